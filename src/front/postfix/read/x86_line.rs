//! Recognises one line of x86 text as one of those that the emitters write.

use rustc_hash::FxHashMap;

use super::{long, real};

/// Which of the known lines a line is, whatever its operand.
pub(super) type Shape = u16;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Operand {
    Integer(i64),
    Real(f64),
    Label(Vec<u8>),
    String(Vec<u8>),
}

/// A line with an operand: the text before and after it, and the letter of its kind.
struct Template {
    prefix: Vec<u8>,
    kind: u8,
    suffix: Vec<u8>,
    shape: Shape,
}

#[derive(Default)]
pub(super) struct Shapes {
    /// By their plain text, with any `{n}` still in it.
    known: FxHashMap<Vec<u8>, Shape>,
    templates: Vec<Template>,
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_.$@#?~-{}\"'".contains(&byte) || !byte.is_ascii()
}

/// Appends `line` up to any comment, with a space only between two words.
fn simplify(line: &[u8], plain: &mut Vec<u8>) {
    let mut is_apart = false;
    let mut quote = None;
    for &byte in line {
        match quote {
            None if byte == b';' => break,
            None if byte.is_ascii_whitespace() => {
                is_apart = true;
                continue;
            }
            None if byte == b'"' || byte == b'\'' => quote = Some(byte),
            Some(open) if byte == open => quote = None,
            _ => {}
        }
        let joins_words = is_word_byte(byte) && plain.last().is_some_and(|&it| is_word_byte(it));
        if std::mem::take(&mut is_apart) && joins_words {
            plain.push(b' ');
        }
        plain.push(byte);
    }
}

impl Shapes {
    pub fn add(&mut self, line: &str) -> Shape {
        let mut plain = Vec::new();
        simplify(line.as_bytes(), &mut plain);
        let next = self.known.len() as Shape;
        let shape = *self.known.entry(plain.clone()).or_insert(next);
        if let Some(at) = memchr::memchr(b'{', &plain).filter(|_| shape == next) {
            let (prefix, suffix) = (plain[..at].into(), plain[at + 3..].into());
            self.templates.push(Template { prefix, kind: plain[at + 1], suffix, shape });
            // `[ebp{n}]` must be tried before `[{l}]`.
            self.templates.sort_by_key(|it| std::cmp::Reverse(it.prefix.len()));
        }
        shape
    }

    /// `plain` is scratch space.
    pub fn recognise(&self, line: &[u8], plain: &mut Vec<u8>) -> Option<(Shape, Option<Operand>)> {
        plain.clear();
        simplify(line, plain);
        if let Some(&shape) = self.known.get(plain).filter(|_| !plain.contains(&b'{')) {
            return Some((shape, None));
        }
        self.templates.iter().find_map(|Template { prefix, kind, suffix, shape }| {
            let text = plain.strip_prefix(&prefix[..])?.strip_suffix(&suffix[..])?;
            let operand = match kind {
                b'n' if prefix.ends_with(b"[ebp") => Operand::Integer(displacement(text)?),
                b'n' => Operand::Integer(long(text)?),
                b'v' => Operand::Real(real(text).filter(|_| text.contains(&b'.'))?),
                b'l' => Operand::Label(label(text, prefix.ends_with(b"."))?.into()),
                _ => Operand::String(string(text)?),
            };
            Some((*shape, Some(operand)))
        })
    }
}

/// Nothing, `+8`, `-4` or `+-4`.
fn displacement(text: &[u8]) -> Option<i64> {
    match text {
        [] => Some(0),
        [b'+', number @ ..] | number @ [b'-', ..] => long(number),
        _ => None,
    }
}

/// A `$` only marks a name as one. A segment's may be a number.
fn label(text: &[u8], is_segment: bool) -> Option<&[u8]> {
    const REGISTERS: [&[u8]; 8] = [b"eax", b"ebx", b"ecx", b"edx", b"esi", b"edi", b"esp", b"ebp"];
    let name = text.strip_prefix(b"$").unwrap_or(text);
    let is_name = name.iter().all(|&byte| is_word_byte(byte) && !b"-{}\"'".contains(&byte))
        && name.first().is_some_and(|first| is_segment || !first.is_ascii_digit());
    (is_name && !REGISTERS.contains(&text)).then_some(name)
}

/// The contents of a whole `db` line.
pub(super) fn string_in(line: &[u8]) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    simplify(line, &mut plain);
    string(plain.strip_prefix(b"db")?.trim_ascii_start())
}

/// The contents of `"it",39,"s",0`, less the terminator.
fn string(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let len = match *rest {
            [quote @ (b'"' | b'\''), ref inside @ ..] => {
                let len = memchr::memchr(quote, inside)?;
                bytes.extend(&inside[..len]);
                len + 2
            }
            _ => {
                let len = memchr::memchr(b',', rest).unwrap_or(rest.len());
                bytes.push(long(&rest[..len]).filter(|value| (-128..256).contains(value))? as u8);
                len
            }
        };
        match &rest[len..] {
            [] => return bytes.pop().filter(|&last| last == 0).map(|_| bytes),
            more => rest = more.strip_prefix(b",")?,
        }
    }
}
