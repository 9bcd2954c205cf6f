//! x86 assembly written with `-g`, in which each operation is a comment above its code.
//!
//! The comments are the program. The code is consulted only for what they leave out: a segment's
//! name, a string's bytes, and the operand order of the two-operand jumps.

use std::iter::Peekable;
use std::ops::Range;

use super::{Argument, Reader, Statement, integer};
use crate::front::postfix::names::{self, Mnemonic, Segment};
use crate::front::postfix::op::{Datum, Op};
use crate::ir::Size;
use crate::source::{Diagnostic, Error, ErrorKind};

pub(super) fn read(reader: Reader<'_>) -> Result<Vec<Statement<'_>>, Error> {
    let lines = reader.lines().peekable();
    let mut scan = Scan { reader, lines, statements: Vec::new(), in_code: true, postponed: None };
    let mut has_comments = false;
    while let Some(line) = scan.lines.next() {
        match comment_name(reader, line.clone()) {
            Some(name) => {
                let is_known = names::mnemonic(reader.text(name.clone())).is_some();
                has_comments |= is_known;
                // An unknown word with no code under it is somebody's remark, such as `; TODO`.
                if is_known || has_comments && reader.text(scan.next_code()).starts_with(b"\t") {
                    scan.operation(name, line.end)?;
                }
            }
            None => scan.segment(line)?,
        }
    }
    if !has_comments {
        let problem = Diagnostic::new(
            "this assembly has no Postfix comments, and cairn does not run x86 code",
        );
        return Err(problem
            .at(&reader.file.name)
            .help("compile it again with `-g`")
            .error(ErrorKind::Unsupported));
    }
    Ok(scan.statements)
}

/// The mnemonic of a line `; OP ...`. Other comments are indented, or not in capitals.
fn comment_name(reader: Reader, line: Range<usize>) -> Option<Range<usize>> {
    let name = reader
        .text(line.clone())
        .starts_with(b"; ")
        .then(|| reader.word(line.start + 2..line.end))?;
    let text = reader.text(name.clone());
    let is_capitals = text.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
    (is_capitals && text.first().is_some_and(u8::is_ascii_uppercase)).then_some(name)
}

struct Scan<'a, Lines: Iterator> {
    reader: Reader<'a>,
    lines: Peekable<Lines>,
    statements: Vec<Statement<'a>>,
    in_code: bool,
    /// A `DOUBLE` whose expansion, which ends in a load, is being skipped.
    postponed: Option<Statement<'a>>,
}

impl<'a, Lines: Iterator<Item = Range<usize>>> Scan<'a, Lines> {
    /// Follows a `segment` line, if this is one.
    fn segment(&mut self, line: Range<usize>) -> Result<(), Error> {
        let keyword = self.reader.word(line.clone());
        if !matches!(self.reader.text(keyword.clone()), b"segment" | b"section") {
            return Ok(());
        }
        let name = self.reader.word(keyword.end..line.end);
        let (segment, argument) = match self.reader.text(name.clone()) {
            b".text" | b".text." => (Segment::Text, Argument::None),
            [b'.', b't', b'e', b'x', b't', b'.', own @ ..] => {
                (Segment::Text, Argument::Text(own.into()))
            }
            b".rodata" | b".rdata" => (Segment::ReadOnly, Argument::None),
            b".data" => (Segment::Data, Argument::None),
            b".bss" => (Segment::Bss, Argument::None),
            b".note.GNU-stack" => return Ok(()),
            _ => return Err(self.reader.mistake(name, "unknown segment").into()),
        };
        self.in_code = segment == Segment::Text;
        self.statements.push(Statement {
            mnemonic: Mnemonic::Segment(segment),
            argument,
            span: self.reader.file.span(line),
        });
        Ok(())
    }

    /// Whether the very next line is a comment with one of these mnemonics, and so a nested one.
    fn next_is(&mut self, names: &[&[u8]]) -> bool {
        let name = self.lines.peek().and_then(|line| comment_name(self.reader, line.clone()));
        name.is_some_and(|name| names.contains(&self.reader.text(name)))
    }

    fn next_code(&mut self) -> Range<usize> {
        self.lines.peek().cloned().unwrap_or_default()
    }

    fn operation(&mut self, name: Range<usize>, line_end: usize) -> Result<(), Error> {
        let (reader, mut mnemonic) = (self.reader, self.reader.mnemonic(name.clone())?);
        if self.postponed.is_some() {
            self.statements.extend(
                self.postponed
                    .take_if(|_| matches!(mnemonic, Mnemonic::Plain(Op::Load(Datum::Double)))),
            );
            return Ok(());
        }
        match mnemonic {
            Mnemonic::Segment(_) => return Ok(()),
            Mnemonic::String => {
                let argument = Argument::Text(string(reader, self.next_code())?.into());
                self.statements.push(Statement {
                    mnemonic,
                    argument,
                    span: reader.file.span(name.start..line_end),
                });
                return Ok(());
            }
            // Its nested `DOUBLE` and `D2F` do the same.
            Mnemonic::PushReal(Size::B4) if self.next_is(&[b"DOUBLE"]) => return Ok(()),
            Mnemonic::PushReal(_) if self.in_code && self.next_is(&[b"RODATA"]) => {
                self.postponed = Some(reader.statement(mnemonic, name, line_end)?);
                return Ok(());
            }
            // Until CDK 15 these compared the other way round, which shows in what they pop first.
            Mnemonic::WithLabel(Op::JumpIf(cond, label))
                if reader.text(self.next_code()).trim_ascii_end().ends_with(b"eax") =>
            {
                mnemonic = Mnemonic::WithLabel(Op::JumpIf(cond.swapped(), label));
            }
            _ => {}
        }
        let statement = reader.statement(mnemonic, name.clone(), line_end)?;
        match reader.text(name) {
            b"DUP64" | b"DDUP" if self.next_is(&[b"SP"]) => self.postponed = Some(statement),
            b"INCR" | b"DECR" if self.next_is(&[b"DUP32", b"DUP"]) => {
                self.lines.next();
                self.statements.push(statement);
            }
            _ => self.statements.push(statement),
        }
        Ok(())
    }
}

/// The contents of `db "it", 39, "s", 0`, less the terminator.
fn string(reader: Reader, line: Range<usize>) -> Result<Vec<u8>, Diagnostic> {
    let decode = || {
        let mut rest = reader.text(line.clone()).trim_ascii().strip_prefix(b"db")?;
        let mut bytes = Vec::new();
        loop {
            rest = rest.trim_ascii_start();
            let len = match *rest {
                [quote @ (b'"' | b'\''), ref inside @ ..] => {
                    let len = memchr::memchr(quote, inside)?;
                    bytes.extend(&inside[..len]);
                    len + 2
                }
                _ => {
                    let len = memchr::memchr(b',', rest).unwrap_or(rest.len());
                    bytes.push(
                        integer(rest[..len].trim_ascii())
                            .filter(|value| (-128..256).contains(value))?
                            as u8,
                    );
                    len
                }
            };
            match rest[len..].trim_ascii_start() {
                [] => return bytes.pop().filter(|&last| last == 0).map(|_| bytes),
                more => rest = more.strip_prefix(b",")?,
            }
        }
    };
    decode().ok_or_else(|| {
        reader.mistake(line.clone(), "expected the `db` line of a string, ending in 0")
    })
}
