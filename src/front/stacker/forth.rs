//! Advice for what a Forth programmer would write, and Stacker spells otherwise.

use super::token_span;
use crate::source::{Finding, Sources, Span};

/// Words that Stacker does not know, each with its own.
const RENAMED: &[(&str, &str)] = &[
    ("!=", "<>"),
    ("==", "="),
    ("%", "MOD"),
    (".", ">d"),
    ("THEN", "ENDIF"),
    ("REPEAT", "END"),
    ("EMIT", ">c"),
    ("NEGATE", "NEG"),
    ("INVERT", "NOT"),
    ("LSHIFT", "<<"),
    ("RSHIFT", ">>"),
    ("KEY", "<c"),
];

/// Words that have no counterpart, and what to do instead.
const MISSING: &[(&str, &str)] = &[
    (
        "DO LOOP I J LEAVE UNLOOP",
        "Stacker has no counted loop; count down with `10 WHILE ... -- END DROP`",
    ),
    (
        "BEGIN UNTIL AGAIN",
        "the only loop is `WHILE ... END`, which repeats while the top cell is not 0, and does not pop it",
    ),
    ("VARIABLE @ !", "Stacker has no variables; use the stack, or `MALLOC` with `GET` and `PUT`"),
    ("CONSTANT", "define a word that pushes it, as in `: ten 10 ;`"),
    ("?", "write `DUP IF ... ENDIF` for `?DUP`, and a `WHILE` loop for `?DO`"),
    ("\\", "a comment to the end of the line starts with `#`"),
];

/// Words that Stacker reads as two tokens, which then do something else. Each has its spelling here.
const SPLIT: &[(&str, &str)] = &[
    ("2DROP", "DROP2"),
    ("2DUP", "DUP2"),
    ("2SWAP", "SWAP2"),
    ("2OVER", "OVER2"),
    ("2ROT", "ROT2"),
    ("2NIP", "NIP2"),
    ("2TUCK", "TUCK2"),
    ("-ROT", "RROT"),
    ("1-", "--"),
    ("2-", "-2 +"),
    ("2/", "1 >>"),
    ("0<", "0 >"),
    ("0>", "0 <"),
    ("0<=", "0 >="),
    ("0>=", "0 <="),
];

fn look_up(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    let has_name = |names: &str| names.split(' ').any(|it| it.eq_ignore_ascii_case(name));
    table.iter().find(|(names, _)| has_name(names)).map(|&(_, advice)| advice)
}

pub(super) fn renamed(name: &str) -> Option<&'static str> {
    look_up(RENAMED, name).or_else(|| look_up(SPLIT, name))
}

pub(super) fn instead_of(name: &str) -> Option<&'static str> {
    look_up(MISSING, name)
}

/// Whether two tokens with no space between them were probably meant as one word.
pub(super) fn look_like_one(first: &[u8], second: &[u8]) -> bool {
    let is_number = first.last().is_some_and(u8::is_ascii_digit) && first[0].is_ascii_digit();
    let is_word = second.first().is_some_and(u8::is_ascii_alphabetic);
    let is_listed = |&(word, _): &(&str, &str)| word.as_bytes().strip_prefix(first) == Some(second);
    is_number && is_word || SPLIT.iter().any(is_listed)
}

/// `span` covers both tokens.
pub(super) fn split_word(sources: &Sources, span: Span) -> Finding {
    let whole = String::from_utf8_lossy(sources.text(span));
    let (first, second) = whole.split_at(token_span(sources, span.start).len as usize);
    let help = match look_up(SPLIT, &whole) {
        Some(ours) => format!("for Forth's `{whole}`, write `{ours}`"),
        None => "if that is meant, put a space between them".into(),
    };
    let diagnostic =
        sources.diagnostic(span, format!("`{whole}` is two words, `{first}` and `{second}`"));
    Finding::new("split-word", sources.file_and_line(span.start), diagnostic.help(help))
}
