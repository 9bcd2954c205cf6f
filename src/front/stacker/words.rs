//! The built-in words: one table gives their spellings and what kind of thing each does.

use crate::ir::{BinaryOp, Cond, DivideOp};

/// Below, `t` is the top cell and `s` the one under it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Word {
    Constant(i8),
    /// Replaces this many cells by those listed, where 0 is the deepest.
    Shuffle(&'static (usize, &'static [usize])),
    /// `t op s`
    Arithmetic(BinaryOp),
    /// `s op t`
    Shift(BinaryOp),
    /// `t op constant`
    WithConstant(BinaryOp, i8),
    /// `t op s`
    Divide(DivideOp),
    /// `t cond s`, as -1 or 0.
    Compare(Cond),
    /// `t` if `t cond s`, else `s`.
    Choose(Cond),
    Scale,
    Negate,
    Absolute,
    Pick,
    Roll,
    Select,
    Malloc,
    Free,
    Get,
    Put,
    PrintNumber,
    PrintByte,
    PrintString,
    Emit(u8),
    ReadNumber,
    ReadByte,
    ReadString,
    Dump,
    If,
    Else,
    EndIf,
    While,
    End,
    Recurse,
    Return,
    Exit,
}

/// Each entry's spellings are separated by spaces.
const WORDS: &[(&str, Word)] = &[
    ("TRUE ON", Word::Constant(-1)),
    ("FALSE OFF", Word::Constant(0)),
    ("DROP", Word::Shuffle(&(1, &[]))),
    ("DROP2", Word::Shuffle(&(2, &[]))),
    ("NIP", Word::Shuffle(&(2, &[1]))),
    ("NIP2", Word::Shuffle(&(4, &[2, 3]))),
    ("DUP", Word::Shuffle(&(1, &[0, 0]))),
    ("DUP2", Word::Shuffle(&(2, &[0, 1, 0, 1]))),
    ("SWAP", Word::Shuffle(&(2, &[1, 0]))),
    ("SWAP2", Word::Shuffle(&(4, &[2, 3, 0, 1]))),
    ("OVER", Word::Shuffle(&(2, &[0, 1, 0]))),
    ("OVER2", Word::Shuffle(&(4, &[0, 1, 2, 3, 0, 1]))),
    ("ROT", Word::Shuffle(&(3, &[1, 2, 0]))),
    ("ROT2", Word::Shuffle(&(6, &[2, 3, 4, 5, 0, 1]))),
    ("RROT", Word::Shuffle(&(3, &[2, 0, 1]))),
    ("RROT2", Word::Shuffle(&(6, &[4, 5, 0, 1, 2, 3]))),
    ("TUCK", Word::Shuffle(&(2, &[1, 0, 1]))),
    ("TUCK2", Word::Shuffle(&(4, &[2, 3, 0, 1, 2, 3]))),
    ("+", Word::Arithmetic(BinaryOp::Add)),
    ("-", Word::Arithmetic(BinaryOp::Sub)),
    ("*", Word::Arithmetic(BinaryOp::Mul)),
    ("AND", Word::Arithmetic(BinaryOp::And)),
    ("OR", Word::Arithmetic(BinaryOp::Or)),
    ("XOR", Word::Arithmetic(BinaryOp::Xor)),
    ("<<", Word::Shift(BinaryOp::Shl)),
    (">>", Word::Shift(BinaryOp::ShrS)),
    ("++", Word::WithConstant(BinaryOp::Add, 1)),
    ("--", Word::WithConstant(BinaryOp::Add, -1)),
    ("NOT", Word::WithConstant(BinaryOp::Xor, -1)),
    ("/", Word::Divide(DivideOp::DivS)),
    ("MOD", Word::Divide(DivideOp::RemS)),
    ("< LT", Word::Compare(Cond::Lt)),
    ("> GT", Word::Compare(Cond::Gt)),
    ("<= LE", Word::Compare(Cond::Le)),
    (">= GE", Word::Compare(Cond::Ge)),
    ("= EQ", Word::Compare(Cond::Eq)),
    ("<> NE", Word::Compare(Cond::Ne)),
    ("MIN", Word::Choose(Cond::Lt)),
    ("MAX", Word::Choose(Cond::Gt)),
    ("*/", Word::Scale),
    ("NEG", Word::Negate),
    ("ABS", Word::Absolute),
    ("PICK", Word::Pick),
    ("ROLL", Word::Roll),
    ("SELECT", Word::Select),
    ("MALLOC", Word::Malloc),
    ("FREE", Word::Free),
    ("GET", Word::Get),
    ("PUT", Word::Put),
    (">d", Word::PrintNumber),
    (">c", Word::PrintByte),
    (">s", Word::PrintString),
    ("SPACE", Word::Emit(b' ')),
    ("TAB", Word::Emit(b'\t')),
    ("CR", Word::Emit(b'\n')),
    ("<d", Word::ReadNumber),
    ("<c", Word::ReadByte),
    ("<s", Word::ReadString),
    ("DUMP", Word::Dump),
    ("IF", Word::If),
    ("ELSE", Word::Else),
    ("ENDIF", Word::EndIf),
    ("WHILE", Word::While),
    ("END", Word::End),
    ("RECURSE", Word::Recurse),
    ("RETURN", Word::Return),
    ("EXIT", Word::Exit),
];

pub(super) fn spellings() -> impl Iterator<Item = (&'static str, Word)> {
    WORDS.iter().flat_map(|&(names, word)| names.split(' ').map(move |name| (name, word)))
}

impl Word {
    /// Cells taken and cells left, for a word that always takes and leaves the same number. For
    /// `PICK`, `ROLL` and `SELECT` this covers only the operands.
    pub fn arity(self) -> (usize, usize) {
        use Word::*;
        match self {
            Shuffle(&(inputs, outputs)) => (inputs, outputs.len()),
            Constant(_) | ReadNumber | ReadByte | ReadString => (0, 1),
            Arithmetic(_) | Shift(_) | Divide(_) | Compare(_) | Choose(_) | Select => (2, 1),
            WithConstant(..) | Negate | Absolute | Malloc | Pick => (1, 1),
            PrintNumber | PrintByte | PrintString | While => (1, 1),
            Scale | Put => (3, 1),
            Get => (2, 2),
            Roll | Free | If | Exit => (1, 0),
            Emit(_) | Dump | Else | EndIf | End | Recurse | Return => (0, 0),
        }
    }
}
