//! The syntax of pf2asm, the course's assembler for hand-written Postfix: free-form tokens,
//! comments, quoted strings and constant expressions.

use std::ops::Range;

use super::{Argument, ParsedFile, Reader, Statement, Takes, real};
use crate::front::postfix::names::{self, Mnemonic};
use crate::source::{Diagnostic, Error};

pub(super) struct Tokens<'a> {
    pub reader: Reader<'a>,
    /// The token to come, which is empty at the end of the file.
    pub ahead: Range<usize>,
    last_end: usize,
}

pub(super) fn read(reader: Reader<'_>) -> Result<ParsedFile<'_>, Error> {
    let mut statements = Vec::new();
    let mut tokens = Tokens { reader, ahead: 0..0, last_end: 0 };
    tokens.advance()?;
    while !tokens.ahead.is_empty() {
        let name = tokens.advance()?;
        let mnemonic = reader.mnemonic(name.clone())?;
        let takes = Takes::of(mnemonic);
        let first = tokens.ahead.clone();
        let argument = tokens.argument(takes)?;
        let operand =
            if tokens.last_end > first.start { first.start..tokens.last_end } else { first };
        let argument =
            argument.ok_or_else(|| reader.wrong_operand(name.clone(), operand, takes))?;
        if matches!(mnemonic, Mnemonic::Global) && tokens.eat(b",")? {
            let kind = tokens.advance()?;
            if !is_name(reader.text(kind.clone())) {
                return Err(reader
                    .mistake(kind, "expected a type, such as `FUNC` or `OBJ`")
                    .into());
            }
        }
        statements.push(Statement {
            mnemonic,
            argument,
            span: reader.file.span(name.start..tokens.last_end),
        });
    }
    Ok(reader.listing(statements))
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'$' | b'@' | 0x80..)
}

fn is_name(token: &[u8]) -> bool {
    matches!(*token, [first, ..] if is_name_byte(first)) || matches!(token, [b':', _, ..])
}

impl<'a> Tokens<'a> {
    pub fn peek(&self) -> &'a [u8] {
        self.reader.text(self.ahead.clone())
    }

    pub fn eat(&mut self, wanted: &[u8]) -> Result<bool, Diagnostic> {
        if self.peek() == wanted { self.advance().map(|_| true) } else { Ok(false) }
    }

    /// Takes the next token.
    pub fn advance(&mut self) -> Result<Range<usize>, Diagnostic> {
        let text = &self.reader.file.text[..];
        let mut at = self.ahead.end;
        let len = loop {
            let rest = text[at..].trim_ascii_start();
            at = text.len() - rest.len();
            let unclosed =
                |what| self.reader.mistake(at..at + 1, format!("this {what} is never closed"));
            match rest {
                [b';', ..] => at += memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                [b'/', b'*', inside @ ..] => {
                    at += 4 + memchr::memmem::find(inside, b"*/")
                        .ok_or_else(|| unclosed("comment"))?
                }
                [b'"', inside @ ..] => {
                    let mut escaped = false;
                    let closes = |&byte: &u8| {
                        let was_escaped = escaped;
                        escaped = !escaped && byte == b'\\';
                        !was_escaped && byte == b'"'
                    };
                    break 2 + inside.iter().position(closes).ok_or_else(|| unclosed("string"))?;
                }
                [b'<' | b'>' | b'=' | b'!', b'=', ..] => break 2,
                _ => break word_length(rest).max(1).min(rest.len()),
            }
        };
        self.last_end = self.ahead.end;
        Ok(std::mem::replace(&mut self.ahead, at..at + len))
    }

    /// `None` if what follows is not of the right kind.
    fn argument(&mut self, takes: Takes) -> Result<Option<Argument<'a>>, Diagnostic> {
        let text = self.peek();
        let is_name = is_name(text);
        let is_on_same_line =
            || !self.reader.text(self.last_end..self.ahead.start).contains(&b'\n');
        let argument = match (takes, text) {
            (Takes::OptionalName, _)
                if is_name && is_on_same_line() && names::mnemonic(text).is_none() =>
            {
                Some(Argument::Text(text.into()))
            }
            (Takes::Nothing | Takes::OptionalName | Takes::Anything, _) => {
                return Ok(Some(Argument::None));
            }
            (Takes::Name, _) if is_name => Some(Argument::Text(text.into())),
            (Takes::String, [b'"', ..]) => Some(Argument::Text(self.unescape().into())),
            (Takes::Integer, [b'"', ..]) => {
                Some(Argument::Integer(self.unescape().first().map_or(0, |&byte| byte.into())))
            }
            (Takes::Integer, _) => return Ok(Some(Argument::Integer(self.expression(0)?))),
            (Takes::Long, _) => return Ok(Some(Argument::Long(self.expression(0)?.into()))),
            (Takes::Real, _) => {
                let negative = self.eat(b"-")?;
                real(self.peek()).map(|value| Argument::Real(if negative { -value } else { value }))
            }
            (Takes::Name | Takes::String, _) => None,
        };
        self.advance().map(|_| argument)
    }

    /// The contents of the string ahead.
    fn unescape(&self) -> Vec<u8> {
        let mut bytes = self.reader.text(self.ahead.start + 1..self.ahead.end - 1).iter().copied();
        let next = || match bytes.next()? {
            b'\\' => bytes.next().map(|escaped| match escaped {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                same => same,
            }),
            plain => Some(plain),
        };
        std::iter::from_fn(next).collect()
    }
}

/// The length of a name or a number. A real's exponent may have a sign.
fn word_length(text: &[u8]) -> usize {
    // A name may have colons, but the one in `1 ? 2:3` is an operator.
    let has_colons = !matches!(text, [b'0'..=b'9', ..] | [b':', b'0'..=b'9', ..]);
    let is_part = |&&byte: &&u8| is_name_byte(byte) || byte == b':' && has_colons;
    let run = |from: usize| from + text[from..].iter().take_while(is_part).count();
    let len = run(0);
    let awaits_exponent =
        matches!(text[..len], [.., b'e' | b'E']) && real(&text[..len - 1]).is_some();
    if awaits_exponent && matches!(text.get(len), Some(b'+' | b'-')) { run(len + 1) } else { len }
}
