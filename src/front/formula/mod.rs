//! Diablo's relocation formulas: tiny stack programs that compute a value, patch it into the bytes
//! at a site, and check that it fitted.
//!
//! `R00 A00 + P - \ l * w \ s0000 $` computes target plus addend minus place, reads and drops the
//! four bytes at the site, writes the value over them, and reports success. There are conditions
//! but no loops. `docs/formulas.md` defines the language.

mod depth;
mod lower;
mod parse;

use std::fmt;

pub(crate) use lower::{PatchSite, lower};

use crate::ir::{BinaryOp, Size};
use crate::options::Width;
use crate::source::{Diagnostic, Pos, Sources, Span};

/// A value that the caller supplies, such as `P` or `R00`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct InputName {
    letter: u8,
    index: u8,
}

impl InputName {
    const PLAIN: &[u8] = b"Pg";
    const INDEXED: &[u8] = b"RZSATUuM";

    /// Takes the full names and the short ones `A`, `M`, `t` and `r`.
    pub fn parse(name: &str) -> Option<Self> {
        let (letter, index) = match *name.as_bytes() {
            [letter @ (b'P' | b'g' | b'A' | b'M')] => (letter, 0),
            [b't'] => (b'T', 0),
            [b'r'] => (b'T', 1),
            [letter, tens @ b'0'..=b'9', units @ b'0'..=b'9']
                if Self::INDEXED.contains(&letter) =>
            {
                (letter, (tens - b'0') * 10 + units - b'0')
            }
            _ => return None,
        };
        Some(Self { letter, index })
    }
}

impl fmt::Display for InputName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", char::from(self.letter))?;
        if Self::PLAIN.contains(&self.letter) { Ok(()) } else { write!(f, "{:02}", self.index) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Input(InputName),
    /// 1 if the input is not zero.
    Flag(InputName),
    /// `M` and `m`: replaces the top value by the input's `Flag`, or by 0 if there is no input.
    ReplaceByFlag(Option<InputName>),
    Constant(u64),
    Binary(BinaryOp),
    SubtractReversed,
    Divide,
    /// Gives 0 for a count of the width or more.
    Shift(BinaryOp),
    Invert,
    SignExtend(u8),
    Copy,
    Drop,
    Swap,
    TopToBottom,
    BottomToTop,
    If,
    Else,
    EndIf,
    Load(Size),
    /// A store steps back over what was loaded, unless nothing before it can have moved the cursor.
    Store {
        size: Size,
        steps_back: bool,
    },
    Seek,
    StoreLeb128(u8),
    Separator,
    End,
}

/// A formula whose syntax has been checked.
#[derive(Debug)]
pub(crate) struct ParsedFormula {
    source: Sources,
    pub width: Width,
    pub operators: Vec<(Operator, Span)>,
}

impl ParsedFormula {
    pub fn text(&self) -> &str {
        str::from_utf8(&self.source.files()[0].text).unwrap_or_default()
    }

    /// The inputs that it names, in order of first mention.
    pub fn inputs(&self) -> Vec<InputName> {
        let mut seen = rustc_hash::FxHashSet::default();
        let named = self.operators.iter().filter_map(|&(operator, _)| match operator {
            Operator::Input(name) | Operator::Flag(name) | Operator::ReplaceByFlag(Some(name)) => {
                Some(name)
            }
            _ => None,
        });
        named.filter(|&name| seen.insert(name)).collect()
    }

    /// The most stack that a run can use.
    pub fn stack_bytes(&self) -> usize {
        self.operators.len() * self.width.bytes()
    }

    fn span(&self, pos: Pos) -> Span {
        let index = self.operators.partition_point(|(_, span)| span.start < pos);
        self.operators.get(index).map_or(Span { start: Pos(0), len: 0 }, |&(_, span)| span)
    }

    /// The text of the operator at `pos`.
    pub fn operator_text(&self, pos: Pos) -> &str {
        let Span { start: Pos(start), len } = self.span(pos);
        &self.text()[start as usize..][..len as usize]
    }

    /// A message that points at the operator at `pos`.
    pub fn diagnostic(&self, pos: Pos, message: String) -> Diagnostic {
        self.source.diagnostic(self.span(pos), message)
    }
}
