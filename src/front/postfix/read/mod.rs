//! The text forms, each read into the same list of statements.

mod assembly;
mod comments;
mod debug;
mod expansions;
mod expression;
mod pf2asm;
mod x86_line;

use std::borrow::Cow;
use std::ops::Range;

pub(super) use assembly::postfix_for;

use super::names::{self, MACRO_DIALECT, Mnemonic, Segment};
use crate::front::parse_unsigned;
use crate::source::{Diagnostic, Error, ErrorKind, SourceFile, Sources, Span, nearest};

/// Which toolkit wrote a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// That of the CDK, the course's kit for compilers in C++.
    Cdk,
    /// That of the macros with which compilers in C print it. `INCR` and `DECR` pop their address,
    /// `D2I` truncates, and the library is another.
    Macro,
}

pub(super) struct ParsedFile<'a> {
    pub statements: Vec<Statement<'a>>,
    pub dialect: Dialect,
}

pub(super) enum Argument<'a> {
    None,
    Integer(i32),
    Long(i64),
    Real(f64),
    /// A name, or a string's contents.
    Text(Cow<'a, [u8]>),
}

pub(super) struct Statement<'a> {
    pub mnemonic: Mnemonic,
    pub argument: Argument<'a>,
    pub span: Span,
}

/// What follows a mnemonic.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Takes {
    Nothing,
    OptionalName,
    Name,
    Integer,
    Long,
    Real,
    String,
    /// The rest of the line, which is ignored.
    Anything,
}

impl Takes {
    fn of(mnemonic: Mnemonic) -> Self {
        match mnemonic {
            Mnemonic::Segment(Segment::Text) => Self::OptionalName,
            Mnemonic::Segment(_) | Mnemonic::Align | Mnemonic::Plain(_) | Mnemonic::Refused(_) => {
                Self::Nothing
            }
            Mnemonic::Label
            | Mnemonic::Global
            | Mnemonic::Extern
            | Mnemonic::Pointer
            | Mnemonic::WithLabel(_) => Self::Name,
            Mnemonic::Integer(_) | Mnemonic::Reserve | Mnemonic::WithNumber(_) => Self::Integer,
            Mnemonic::Real(_) | Mnemonic::PushReal(_) => Self::Real,
            Mnemonic::String => Self::String,
            Mnemonic::Long => Self::Long,
            Mnemonic::Remark => Self::Anything,
        }
    }

    fn describe(self) -> &'static str {
        match self {
            Self::Nothing | Self::Anything => "no operand",
            Self::Long => "an integer of 64 bits",
            Self::OptionalName | Self::Name => "one name",
            Self::Integer => "an integer of 32 bits",
            Self::Real => "a real number",
            Self::String => "a string in quotes",
        }
    }
}

/// One file being read.
#[derive(Clone, Copy)]
struct Reader<'a> {
    sources: &'a Sources,
    file: &'a SourceFile,
}

/// Reads `file` in whichever form its contents show it to be.
pub(super) fn read<'a>(
    sources: &'a Sources,
    file: &'a SourceFile,
) -> Result<ParsedFile<'a>, Error> {
    let reader = Reader { sources, file };
    let lines = || reader.lines().map(|line| &file.text[line]);
    // A string of the debug form can hold anything, so its own `GLOBAL` lines are looked for first.
    let is_debug_global = |line: &[u8]| {
        let code = line.split(|&byte| byte == b';').next().unwrap_or_default();
        let words: Vec<_> =
            code.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).take(4).collect();
        matches!(words[..], [b"GLOBAL" | b"GLOBL", _] | [b"GLOBAL" | b"GLOBL", _, [b':', ..]])
            && !code.contains(&b',')
    };
    let is_assembly = |line: &[u8]| {
        [&b"segment"[..], b"section", b"global", b"extern"]
            .iter()
            .any(|word| line.starts_with(word))
    };
    let has_comma_global = |line: &[u8]| {
        memchr::memmem::find(line, b"GLOB").is_some_and(|at| {
            let is_in_code = !line[..at].iter().any(|byte| b";\"'".contains(byte));
            let is_word = line[..at].last().is_none_or(u8::is_ascii_whitespace);
            is_in_code && is_word && line[at..].contains(&b',')
        })
    };
    if lines().any(|line| line.trim_ascii_start().starts_with(b"GLOB") && is_debug_global(line)) {
        debug::read(reader)
    } else if lines().any(has_comma_global) {
        pf2asm::read(reader)
    } else if lines().any(is_assembly) {
        match assembly::dialect(reader) {
            Dialect::Cdk if comments::lacks_code(reader) => comments::read(reader),
            dialect => assembly::read(reader, dialect),
        }
    } else {
        debug::read(reader).or_else(|error| pf2asm::read(reader).map_err(|_| error))
    }
}

impl<'a> Reader<'a> {
    /// Each line's extent, without its LF.
    fn lines(self) -> impl Iterator<Item = Range<usize>> + Clone + 'a {
        let text = &self.file.text;
        let unfinished = (!text.is_empty() && !text.ends_with(b"\n")).then_some(text.len());
        memchr::memchr_iter(b'\n', text)
            .chain(unfinished)
            .scan(0, |start, end| Some(std::mem::replace(start, end + 1)..end))
    }

    /// Tells the dialect from the mnemonics that `statements` are written with.
    fn listing(self, statements: Vec<Statement<'a>>) -> ParsedFile<'a> {
        let is_macro = |statement: &Statement| {
            let name = self.sources.text(statement.span).split(u8::is_ascii_whitespace).next();
            MACRO_DIALECT.iter().any(|old| Some(old.as_bytes()) == name)
        };
        let dialect = if statements.iter().any(is_macro) { Dialect::Macro } else { Dialect::Cdk };
        ParsedFile { statements, dialect }
    }

    fn text(self, range: Range<usize>) -> &'a [u8] {
        &self.file.text[range]
    }

    fn mistake(self, at: Range<usize>, message: impl Into<String>) -> Diagnostic {
        self.sources.diagnostic(self.file.span(at), message)
    }

    /// The first run of non-blanks in `range`.
    fn word(self, range: Range<usize>) -> Range<usize> {
        let start = range.end - self.text(range.clone()).trim_ascii_start().len();
        start
            ..start
                + self
                    .text(start..range.end)
                    .iter()
                    .take_while(|byte| !byte.is_ascii_whitespace())
                    .count()
    }

    fn mnemonic(self, at: Range<usize>) -> Result<Mnemonic, Error> {
        let text = self.text(at.clone());
        let shown = || String::from_utf8_lossy(&text[..text.len().min(40)]);
        match names::mnemonic(text).or_else(|| names::mnemonic(&text.to_ascii_uppercase())) {
            Some(Mnemonic::Refused(why)) => Err(self
                .mistake(at, format!("`{}` is not supported", shown()))
                .help(why)
                .error(ErrorKind::Unsupported)),
            Some(mnemonic) => Ok(mnemonic),
            None => {
                let similar = nearest(&shown(), names::mnemonics().map(|(name, _)| name));
                Err(self
                    .mistake(at, format!("unknown instruction `{}`", shown()))
                    .suggesting(similar)
                    .into())
            }
        }
    }

    fn wrong_operand(self, name: Range<usize>, at: Range<usize>, takes: Takes) -> Error {
        self.mistake(
            at,
            format!("`{}` takes {}", String::from_utf8_lossy(self.text(name)), takes.describe()),
        )
        .into()
    }

    /// A statement that has a line to itself, as both emitters write them, unless it is a string.
    fn statement(
        self,
        mnemonic: Mnemonic,
        name: Range<usize>,
        line_end: usize,
    ) -> Result<Statement<'a>, Error> {
        let end = memchr::memchr(b';', self.text(name.end..line_end))
            .map_or(line_end, |at| name.end + at);
        let operand = self.word(name.end..end);
        let takes = Takes::of(mnemonic);
        let text = self.text(operand.clone());
        let rest = self.word(operand.end..end);
        let is_global = matches!(mnemonic, Mnemonic::Global);
        let argument = match takes {
            // The type of a global has no effect.
            Takes::Name if is_global && !text.is_empty() => text
                .split(|byte| b",:".contains(byte))
                .next()
                .map(|name| Argument::Text(name.into())),
            Takes::Anything => Some(Argument::None),
            _ if !rest.is_empty() => None,
            Takes::Nothing | Takes::OptionalName if text.is_empty() => Some(Argument::None),
            Takes::Name | Takes::OptionalName if !text.is_empty() => {
                Some(Argument::Text(text.into()))
            }
            Takes::Integer => long(text).and_then(narrow).map(Argument::Integer),
            Takes::Long => long(text).map(Argument::Long),
            Takes::Real => real(text).map(Argument::Real),
            _ => None,
        };
        let last =
            [&rest, &operand].into_iter().find(|part| !part.is_empty()).unwrap_or(&name).clone();
        let argument =
            argument.ok_or_else(|| self.wrong_operand(name.clone(), last.clone(), takes))?;
        Ok(Statement { mnemonic, argument, span: self.file.span(name.start..last.end) })
    }
}

/// A value that fits 32 bits, signed or unsigned.
fn narrow(value: i64) -> Option<i32> {
    (i64::from(i32::MIN)..=u32::MAX.into()).contains(&value).then_some(value as i32)
}

fn long(text: &[u8]) -> Option<i64> {
    let (digits, sign) = match text {
        [b'-', digits @ ..] => (digits, -1),
        [b'+', digits @ ..] | digits => (digits, 1),
    };
    (sign * i128::from(parse_unsigned(digits)?)).try_into().ok()
}

fn real(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok()
}
