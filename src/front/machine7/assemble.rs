//! The assembler, for the course's syntax: `routine ID { ... }`, one instruction per line.
//!
//! One addition lets every valid object have a source: `ID:` names a point inside a routine.

use rustc_hash::FxHashMap;

use super::instruction::{Instruction, Opcode, PRINT};
use super::object::Object;
use crate::front::parse_unsigned;
use crate::options::Width;
use crate::source::{Diagnostic, Error, Input, Pos, SourceFile, Sources, Span, nearest};

pub(crate) struct Assembly {
    pub bytes: Vec<u8>,
    pub debug: DebugInfo,
}

/// The way back from an object's addresses to its source.
pub(crate) struct DebugInfo {
    pub sources: Sources,
    body: usize,
    spans: Vec<Span>,
    /// By index into the body, ascending.
    names: Vec<(usize, String)>,
}

impl DebugInfo {
    pub fn span(&self, Pos(address): Pos) -> Span {
        self.spans[address as usize - self.body]
    }

    /// The address of each routine.
    pub fn routines(&self) -> impl Iterator<Item = usize> {
        self.names.iter().map(|(index, _)| self.body + index)
    }

    pub fn routine_name(&self, address: usize) -> Option<&str> {
        let found = self.names.binary_search_by_key(&(address - self.body), |&(index, _)| index);
        Some(&self.names[found.ok()?].1)
    }
}

#[derive(Clone, Copy)]
struct AssemblyToken<'a> {
    text: &'a [u8],
    span: Span,
}

impl AssemblyToken<'_> {
    fn shown(&self) -> String {
        match self.text {
            b"" => "the end of the file".into(),
            b"\n" => "the end of the line".into(),
            text => format!("`{}`", String::from_utf8_lossy(&text[..text.len().min(40)])),
        }
    }

    fn is_word(&self) -> bool {
        self.text.first().is_some_and(|&byte| is_word_byte(byte))
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | 0x80..)
}

struct Assembler<'a> {
    sources: &'a Sources,
    file: &'a SourceFile,
    at: usize,
    width: Width,
    body: Vec<Instruction>,
    spans: Vec<Span>,
    defined: FxHashMap<String, (usize, Span)>,
    calls: Vec<(usize, AssemblyToken<'a>)>,
}

pub(crate) fn assemble(input: &Input, width: Width) -> Result<Assembly, Error> {
    assemble_with(input, width, true)
}

/// Like [`assemble`], but `main` is optional: without it, the first routine is the entry point.
pub(crate) fn assemble_part(input: &Input, width: Width) -> Result<Assembly, Error> {
    assemble_with(input, width, false)
}

fn assemble_with(input: &Input, width: Width, needs_main: bool) -> Result<Assembly, Error> {
    if Object::validate(input.name(), input.bytes(), width).is_ok() {
        let problem = Diagnostic::new("this is an object, and not source text").at(input.name());
        return Err(problem.help("name it `.m7`, or pass `--lang m7`").into());
    }
    let sources = Sources::decode(std::slice::from_ref(input))?;
    let mut assembler = Assembler {
        sources: &sources,
        file: &sources.files()[0],
        at: 0,
        width,
        body: Vec::new(),
        spans: Vec::new(),
        defined: FxHashMap::default(),
        calls: Vec::new(),
    };
    assembler.routines()?;
    let main = assembler.resolve(needs_main)?;
    let Assembler { body, spans, defined, .. } = assembler;
    let mut names: Vec<_> = defined.into_iter().map(|(name, (index, _))| (index, name)).collect();
    names.sort_unstable();
    Ok(Assembly {
        bytes: Object::encode(&body, main, width),
        debug: DebugInfo { sources, body: Object::body_start(&body), spans, names },
    })
}

/// One spelling for each ID: `0x10` is `16`, and `0` is `main`.
fn canonical(id: AssemblyToken) -> String {
    match parse_unsigned(id.text) {
        Some(0) => "main".into(),
        Some(number) => number.to_string(),
        None => String::from_utf8_lossy(id.text).into(),
    }
}

impl<'a> Assembler<'a> {
    /// The next word, newline or other character. At the end of the file it is empty.
    fn next(&mut self) -> AssemblyToken<'a> {
        let text = &self.file.text[..];
        let run = |from: usize, of: fn(u8) -> bool| {
            from + text[from..].iter().take_while(|&&byte| of(byte)).count()
        };
        let mut start = run(self.at, |byte| byte != b'\n' && byte.is_ascii_whitespace());
        if text[start..].starts_with(b"//") {
            start = run(start, |byte| byte != b'\n');
        }
        self.at = run(start, is_word_byte).max(start + 1).min(text.len());
        AssemblyToken { text: &text[start..self.at], span: self.file.span(start..self.at) }
    }

    fn peek(&mut self) -> AssemblyToken<'a> {
        let at = self.at;
        let token = self.next();
        self.at = at;
        token
    }

    fn next_past_newlines(&mut self) -> AssemblyToken<'a> {
        loop {
            let token = self.next();
            if token.text != b"\n" {
                return token;
            }
        }
    }

    fn unexpected(&self, token: AssemblyToken, expected: &str) -> Diagnostic {
        self.sources.diagnostic(token.span, format!("expected {expected}, found {}", token.shown()))
    }

    fn routines(&mut self) -> Result<(), Diagnostic> {
        loop {
            match self.next_past_newlines() {
                AssemblyToken { text: b"", .. } => return Ok(()),
                keyword if keyword.text.eq_ignore_ascii_case(b"routine") => self.routine()?,
                other => return Err(self.unexpected(other, "`routine`")),
            }
        }
    }

    fn routine(&mut self) -> Result<(), Diagnostic> {
        let id = self.next();
        self.define(id)?;
        let brace = self.next_past_newlines();
        if brace.text != b"{" {
            return Err(self.unexpected(brace, "`{`"));
        }
        let mut returns = false;
        loop {
            match self.next_past_newlines() {
                AssemblyToken { text: b"}", .. } if returns => return Ok(()),
                AssemblyToken { text: b"}", span } => {
                    return Err(self.sources.diagnostic(
                        span,
                        format!("routine {} does not end with `ret`", id.shown()),
                    ));
                }
                AssemblyToken { text: b"", .. } => {
                    return Err(self.sources.diagnostic(brace.span, "this `{` is never closed"));
                }
                label if self.peek().text == b":" => {
                    self.next();
                    self.define(label)?;
                    returns = false;
                }
                mnemonic => returns = self.instruction(mnemonic)? == Opcode::Ret,
            }
        }
    }

    fn define(&mut self, id: AssemblyToken) -> Result<(), Diagnostic> {
        if !id.is_word() {
            return Err(self.unexpected(id, "a routine's number or name"));
        }
        let Some((_, first)) = self.defined.insert(canonical(id), (self.body.len(), id.span))
        else {
            return Ok(());
        };
        let problem =
            self.sources.diagnostic(id.span, format!("routine {} is defined twice", id.shown()));
        Err(problem.note(format!("first defined at {}", self.sources.place(first.start))))
    }

    fn instruction(&mut self, mnemonic: AssemblyToken<'a>) -> Result<Opcode, Diagnostic> {
        let known = Opcode::ALL
            .iter()
            .find(|(_, name)| mnemonic.text.eq_ignore_ascii_case(name.as_bytes()));
        let &(opcode, _) = known.ok_or_else(|| {
            let similar =
                nearest(&String::from_utf8_lossy(mnemonic.text), Opcode::ALL.map(|(_, name)| name));
            self.sources
                .diagnostic(mnemonic.span, format!("unknown instruction {}", mnemonic.shown()))
                .suggesting(similar)
        })?;
        let last = if opcode.has_operand() { self.next() } else { mnemonic };
        let operand = if opcode.has_operand() { self.operand(opcode, last)? } else { 0 };
        // The course writes `ret 0` too, since every word has an operand.
        if !opcode.has_operand() && parse_unsigned(self.peek().text) == Some(0) {
            self.next();
        }
        let after = self.peek();
        if !matches!(after.text, b"\n" | b"}" | b"") {
            return Err(self.unexpected(after, "the end of the line"));
        }
        self.body.push(Instruction { opcode, operand });
        self.spans.push(Span {
            len: last.span.start.0 + last.span.len - mnemonic.span.start.0,
            ..mnemonic.span
        });
        Ok(opcode)
    }

    fn operand(&mut self, opcode: Opcode, token: AssemblyToken<'a>) -> Result<u64, Diagnostic> {
        let largest = Instruction::largest_operand(self.width);
        match (opcode, parse_unsigned(token.text)) {
            (Opcode::Call, _) if token.is_word() => {
                self.calls.push((self.body.len(), token));
                Ok(0)
            }
            (Opcode::Call, _) => Err(self.unexpected(token, "a routine's number or name")),
            (Opcode::PCall, Some(PRINT)) => Ok(PRINT),
            (Opcode::PCall, _) => Err(self.unexpected(token, "the only primitive, 255 (`print`)")),
            (_, Some(operand)) if operand <= largest => Ok(operand),
            _ => Err(self.unexpected(token, &format!("an operand from 0 to {largest:#x}"))),
        }
    }

    /// Fills in the calls, and gives main's index.
    fn resolve(&mut self, needs_main: bool) -> Result<usize, Diagnostic> {
        let start = Object::body_start(&self.body);
        let largest = Instruction::largest_operand(self.width);
        for &(index, id) in &self.calls {
            let &(target, _) = self.defined.get(&canonical(id)).ok_or_else(|| {
                let similar = nearest(&canonical(id), self.defined.keys().map(String::as_str));
                self.sources
                    .diagnostic(id.span, format!("no routine {} is defined", id.shown()))
                    .suggesting(similar)
            })?;
            if (start + target) as u64 > largest {
                let message = format!(
                    "the address of {} does not fit an operand, which holds at most {largest:#x}",
                    id.shown()
                );
                return Err(self.sources.diagnostic(id.span, message));
            }
            self.body[index].operand = target as u64;
        }
        let missing = || {
            Diagnostic::new("there is no main routine")
                .at(&self.file.name)
                .help("define `routine 0` or `routine main`")
        };
        let stand_in = (!needs_main && !self.body.is_empty()).then_some(0);
        self.defined.get("main").map(|&(index, _)| index).or(stand_in).ok_or_else(missing)
    }
}
