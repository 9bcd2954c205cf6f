//! The form that the debug emitters write: one mnemonic per line, and nothing escaped.

use std::borrow::Cow;
use std::ops::Range;

use super::{Argument, Dialect, ParsedFile, Reader, Statement, Takes};
use crate::front::postfix::names::{self, Mnemonic};
use crate::ir::Size;
use crate::source::Error;

pub(super) fn read(reader: Reader<'_>) -> Result<ParsedFile<'_>, Error> {
    let mut statements = Vec::new();
    let mut lines = reader.lines().peekable();
    while let Some(line) = lines.next() {
        let name = reader.word(line.clone());
        if matches!(reader.text(name.clone()), [] | [b';', ..]) {
            continue;
        }
        let mnemonic = reader.mnemonic(name.clone())?;
        // Exactly one blank comes before a raw operand, and all the rest is content.
        let mut raw = (name.end + 1).min(line.end)..line.end;
        let argument = match (mnemonic, reader.text(raw.clone())) {
            (Mnemonic::String, _) => {
                // A newline in a string is written raw, so the string runs on to the next instruction.
                let is_closed = |raw| {
                    reader.text(name.clone()) == b"STR" && unquoted(reader.text(raw)).is_some()
                };
                while !is_closed(raw.clone())
                    && let Some(more) = lines.next_if(|next| {
                        !is_instruction(reader, next.clone(), name.start > line.start)
                    })
                {
                    raw.end = more.end;
                }
                Argument::Text(reader.text(raw).into())
            }
            (Mnemonic::Integer(Size::B1), &[byte]) => Argument::Integer(byte.into()),
            (Mnemonic::Integer(Size::B1), []) if name.end < line.end => {
                Argument::Integer(b'\n'.into())
            }
            _ => {
                statements.push(reader.statement(mnemonic, name, line.end)?);
                continue;
            }
        };
        statements.push(Statement {
            mnemonic,
            argument,
            span: reader.file.span(name.start..line.end),
        });
    }
    let mut listing = reader.listing(statements);
    for Statement { mnemonic, argument, span } in &mut listing.statements {
        if let (Dialect::Macro, Mnemonic::String, Argument::Text(Cow::Borrowed(text))) =
            (listing.dialect, mnemonic, argument)
            && reader.sources.text(*span).starts_with(b"STR")
        {
            *text = unquoted(text).unwrap_or(text);
        }
    }
    Ok(listing)
}

/// The macros put a `STR` in quotes.
fn unquoted(text: &[u8]) -> Option<&[u8]> {
    text.trim_ascii_end().strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// Whether a line that follows a string is an instruction, and not more of the string. The emitter
/// does not indent, so an indented line counts only after a string that was indented too.
fn is_instruction(reader: Reader, line: Range<usize>, may_be_indented: bool) -> bool {
    let name = reader.word(line.clone());
    // A compiler's own comment.
    if name.start > line.start && reader.text(name.clone()).starts_with(b";;") {
        return true;
    }
    let mnemonic = names::mnemonic(reader.text(name.clone()))
        .filter(|_| may_be_indented || name.start == line.start);
    // Words such as `END` are more likely to be text.
    let mnemonic = mnemonic.filter(|it| !matches!(it, Mnemonic::Remark));
    mnemonic.is_some_and(|mnemonic| {
        let is_raw =
            Takes::of(mnemonic) == Takes::String || matches!(mnemonic, Mnemonic::Integer(Size::B1));
        is_raw || reader.statement(mnemonic, name, line.end).is_ok()
    })
}
