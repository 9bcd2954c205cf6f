//! Assembly written with `-g`, from which some of the x86 code has been cut.
//!
//! Each operation is still there as a comment, so the comments are the program. The code is consulted
//! only for what they leave out: a segment's name, a string's bytes, and a jump's operand order.

use std::iter::Peekable;
use std::ops::Range;

use super::{Argument, ParsedFile, Reader, Statement, x86_line};
use crate::front::postfix::names::{self, Mnemonic, Segment};
use crate::front::postfix::op::{Datum, Op};
use crate::ir::Size;
use crate::source::{Diagnostic, Error};

/// Mnemonics whose comment may have no code under it: they emit none, or expand into other
/// instructions whose comments come first.
const MAY_BE_BARE: [&[u8]; 7] = [b"NIL", b"DOUBLE", b"FLOAT", b"DUP64", b"DDUP", b"INCR", b"DECR"];

/// Whether an operation's comment has no code under it.
pub(super) fn lacks_code(reader: Reader) -> bool {
    let mut awaits_code = false;
    for line in reader.lines() {
        if let Some(name) = comment_name(reader, line.clone()).map(|name| reader.text(name))
            && names::mnemonic(name).is_some_and(|it| !matches!(it, Mnemonic::Remark))
        {
            if awaits_code {
                return true;
            }
            awaits_code = !MAY_BE_BARE.contains(&name);
        } else if awaits_code {
            awaits_code = matches!(reader.text(line).trim_ascii_start(), [] | [b';', ..]);
        }
    }
    awaits_code
}

pub(super) fn read(reader: Reader<'_>) -> Result<ParsedFile<'_>, Error> {
    let lines = reader.lines().peekable();
    let mut scan = Scan { reader, lines, statements: Vec::new(), in_code: true, postponed: None };
    while let Some(line) = scan.lines.next() {
        let Some(name) = comment_name(reader, line.clone()) else {
            scan.segment(line)?;
            continue;
        };
        // An unknown word with no code under it is somebody's remark, such as `; TODO`.
        let is_known = names::mnemonic(reader.text(name.clone())).is_some();
        if is_known || reader.text(scan.next_code()).starts_with(b"\t") {
            scan.operation(name, line.end)?;
        }
    }
    Ok(reader.listing(scan.statements))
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
        let reader = self.reader;
        let mut mnemonic = self.reader.mnemonic(name.clone())?;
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

fn string(reader: Reader, line: Range<usize>) -> Result<Vec<u8>, Diagnostic> {
    x86_line::string_in(reader.text(line.clone()))
        .ok_or_else(|| reader.mistake(line, "expected the `db` line of a string, ending in 0"))
}
