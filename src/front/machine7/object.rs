//! The object file: validating one, and writing one.

use super::instruction::{Instruction, Opcode, PRINT};
use crate::options::Width;
use crate::source::{Diagnostic, Error, ErrorKind, looks_like_text};

/// Positions are 32-bit word addresses.
const MOST_WORDS: usize = u32::MAX as usize;

/// Where the table of relocation entries starts.
const TABLE: usize = 2;

/// Bytes seen as little-endian words.
#[derive(Clone, Copy)]
pub(crate) struct Words<'a> {
    bytes: &'a [u8],
    width: Width,
}

impl<'a> Words<'a> {
    pub fn new(bytes: &'a [u8], width: Width) -> Self {
        Self { bytes, width }
    }

    pub fn get(self, address: usize) -> u64 {
        match self.width {
            Width::W32 => u32::from_le_bytes(self.bytes.as_chunks().0[address]).into(),
            Width::W64 => u64::from_le_bytes(self.bytes.as_chunks().0[address]),
        }
    }
}

/// The layout of a valid object, in word addresses.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Object {
    pub width: Width,
    pub main: usize,
    pub body: usize,
    pub end: usize,
}

/// What is wrong, and with which word.
type Flaw = (usize, String);

impl Object {
    /// The addresses of the relocation entries.
    pub fn table(&self) -> std::ops::Range<usize> {
        TABLE..self.body
    }

    pub fn place(file: &str, address: usize) -> String {
        format!("{file}, word {address:#x}")
    }

    /// Checks everything about a file that can be checked without running it.
    pub fn validate(name: &str, bytes: &[u8], width: Width) -> Result<Self, Error> {
        if bytes.len() / width.bytes() > MOST_WORDS {
            return Err(Diagnostic::new(format!("more than {MOST_WORDS} words"))
                .at(name)
                .error(ErrorKind::Limit));
        }
        check(bytes, width, false).map_err(|(address, message)| {
            if looks_like_text(bytes) {
                let problem = Diagnostic::new("this is text, and not a Machine #7 object").at(name);
                return problem.help("if it is source, name it `.m7s` or pass `--lang m7s`").into();
            }
            let problem = Diagnostic::new(message).at(Self::place(name, address));
            let other = if width == Width::W64 { Width::W32 } else { Width::W64 };
            let readings = [(other, false), (width, true), (other, true)];
            match readings.into_iter().find(|&(width, swapped)| check(bytes, width, swapped).is_ok()) {
                Some((width, false)) => {
                    problem.help(format!("the file is valid with {0}-bit words: use `--word {0}`", width.bits()))
                }
                Some((width, true)) => problem.help(format!(
                    "the file is valid with big-endian {}-bit words; cairn reads little-endian ones, so swap the byte order",
                    width.bits()
                )),
                None => problem,
            }
            .into()
        })
    }

    /// The file for a body whose calls and `main` are indices into it. The operands must fit.
    pub fn encode(body: &[Instruction], main: usize, width: Width) -> Vec<u8> {
        let is_call = |instruction: &Instruction| instruction.opcode == Opcode::Call;
        let start = Self::body_start(body);
        let entries = (start..)
            .zip(body)
            .filter(|(_, instruction)| is_call(instruction))
            .map(|(address, _)| address as u64);
        let instructions = body
            .iter()
            .map(|each| each.encode(width) + if is_call(each) { start as u64 } else { 0 });
        let mut bytes = Vec::with_capacity((start + body.len()) * width.bytes());
        for word in [(start + main) as u64, (start - TABLE) as u64]
            .into_iter()
            .chain(entries)
            .chain(instructions)
        {
            bytes.extend_from_slice(&word.to_le_bytes()[..width.bytes()]);
        }
        bytes
    }

    /// The address that `body` will have in its file.
    pub fn body_start(body: &[Instruction]) -> usize {
        TABLE + body.iter().filter(|instruction| instruction.opcode == Opcode::Call).count()
    }
}

fn check(bytes: &[u8], width: Width, swapped: bool) -> Result<Object, Flaw> {
    if !bytes.len().is_multiple_of(width.bytes()) {
        let message = format!(
            "the file's {} bytes are not a whole number of {}-bit words",
            bytes.len(),
            width.bits()
        );
        return Err((bytes.len() / width.bytes(), message));
    }
    // Monomorphised for each width and byte order, because the loops visit every word.
    match (width, swapped) {
        (Width::W32, false) => {
            check_words(bytes.as_chunks().0, |word| u32::from_le_bytes(word).into())
        }
        (Width::W32, true) => {
            check_words(bytes.as_chunks().0, |word| u32::from_be_bytes(word).into())
        }
        (Width::W64, false) => check_words(bytes.as_chunks().0, u64::from_le_bytes),
        (Width::W64, true) => check_words(bytes.as_chunks().0, u64::from_be_bytes),
    }
}

fn check_words<const BYTES: usize>(
    words: &[[u8; BYTES]],
    read: impl Fn([u8; BYTES]) -> u64,
) -> Result<Object, Flaw> {
    let width = if BYTES == 4 { Width::W32 } else { Width::W64 };
    let end = words.len();
    let split = |address: usize| Instruction::split(read(words[address]), width);
    let [main, count, ..] = *words else {
        return Err((end, "the file ends before main's address and the table's size".into()));
    };
    let main = read(main);
    let count = read(count);
    if count > (end - TABLE) as u64 {
        return Err((
            1,
            format!("a table of {count} entries is longer than the file, which has {end} words"),
        ));
    }
    let body = TABLE + count as usize;
    if body == end {
        return Err((end, "the file has no body".into()));
    }
    let in_body = |address: u64| address.wrapping_sub(body as u64) < (end - body) as u64;
    let outside = |what: &str, address: u64| {
        format!("{what} {address:#x} is outside the body, {body:#x} to {:#x}", end - 1)
    };
    if !in_body(main) {
        return Err((0, outside("main's address", main)));
    }

    // Branch-free (`&`, not `&&`), because a branch on the opcode would often be mispredicted.
    let is_sound = |(code, operand): (u8, u64)| {
        (usize::from(code.wrapping_sub(1)) < Opcode::ALL.len())
            & ((code != Opcode::PCall as u8) | (operand == PRINT))
            & ((code != Opcode::Call as u8) | in_body(operand))
    };
    let mut calls = 0;
    let mut all_sound = true;
    for parts in words[body..].iter().map(|&word| Instruction::split(read(word), width)) {
        calls += u64::from(parts.0 == Opcode::Call as u8);
        all_sound &= is_sound(parts);
    }
    if let Some(address) =
        (!all_sound).then(|| (body..end).find(|&address| !is_sound(split(address)))).flatten()
    {
        let message = match split(address) {
            (code, target) if code == Opcode::Call as u8 => outside("call target", target),
            (code, id) if code == Opcode::PCall as u8 => {
                format!("unknown primitive {id}; the only one is {PRINT}, `print`")
            }
            (code, _) => format!(
                "unknown opcode {code} in the word {:#0digits$x}; opcodes go from 1 to {}",
                read(words[address]),
                Opcode::ALL.len(),
                digits = 2 + 2 * BYTES
            ),
        };
        return Err((address, message));
    }
    if split(end - 1).0 != Opcode::Ret as u8 {
        return Err((end - 1, "the body's last word is not `RET`".into()));
    }

    let mut listed = vec![0u64; end.div_ceil(64)];
    let bit = |address: usize| (address / 64, 1 << (address % 64));
    for (address, entry) in (TABLE..).zip(words[TABLE..body].iter().map(|&word| read(word))) {
        if !in_body(entry) {
            return Err((address, outside("relocation entry", entry)));
        }
        let (index, mask) = bit(entry as usize);
        if split(entry as usize).0 != Opcode::Call as u8 {
            return Err((
                address,
                format!("relocation entry {entry:#x} is not the address of a `CALL`"),
            ));
        }
        if listed[index] & mask != 0 {
            return Err((address, format!("relocation entry {entry:#x} is listed twice")));
        }
        listed[index] |= mask;
    }
    let is_unlisted = |&address: &usize| {
        split(address).0 == Opcode::Call as u8 && listed[bit(address).0] & bit(address).1 == 0
    };
    match (calls != count).then(|| (body..end).find(is_unlisted)).flatten() {
        Some(address) => Err((address, "this `CALL` has no relocation entry".into())),
        None => Ok(Object { width, main: main as usize, body, end }),
    }
}
