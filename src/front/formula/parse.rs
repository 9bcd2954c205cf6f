//! From a formula's text to its operators.

use std::ops::Range;

use super::{InputName, Operator, ParsedFormula};
use crate::ir::{BinaryOp, Size};
use crate::options::Width;
use crate::source::{Diagnostic, Error, ErrorKind, Sources};

const LONGEST_FORMULA: usize = 128 << 10;

/// A mistake, and the bytes of the text that it is in.
struct SyntaxError {
    at: Range<usize>,
    message: String,
    help: Option<String>,
    kind: ErrorKind,
}

fn mistake<T>(
    at: Range<usize>,
    message: impl Into<String>,
    help: Option<&str>,
) -> Result<T, SyntaxError> {
    Err(SyntaxError {
        at,
        message: message.into(),
        help: help.map(Into::into),
        kind: ErrorKind::Malformed,
    })
}

impl ParsedFormula {
    pub fn new(text: &str, width: Width) -> Result<Self, Error> {
        Self::with_errors(text, width, None)
    }

    /// Parses a formula that is part of a file. `locate` makes a diagnostic for a range of `text`.
    pub fn with_errors(
        text: &str,
        width: Width,
        locate: Option<&dyn Fn(Range<usize>, String) -> Diagnostic>,
    ) -> Result<Self, Error> {
        let source = Sources::single("formula", text.as_bytes());
        let file = &source.files()[0];
        let operators = parse(text, width).map_err(|SyntaxError { at, message, help, kind }| {
            let problem = match locate {
                Some(locate) => locate(at, message),
                None => source.diagnostic(file.span(at), message),
            };
            help.into_iter().fold(problem, Diagnostic::help).error(kind)
        })?;
        let operators =
            operators.into_iter().map(|(operator, at)| (operator, file.span(at))).collect();
        Ok(Self { source, width, operators })
    }
}

fn parse(text: &str, width: Width) -> Result<Vec<(Operator, Range<usize>)>, SyntaxError> {
    if text.len() > LONGEST_FORMULA {
        let message = format!("the formula is longer than {LONGEST_FORMULA} characters");
        return Err(SyntaxError { at: 0..1, message, help: None, kind: ErrorKind::Limit });
    }
    let mut operators: Vec<(Operator, Range<usize>)> = Vec::new();
    // Each open `?`, and whether its `:` has been seen.
    let mut open: Vec<(usize, bool)> = Vec::new();
    let mut at = 0;
    let mut separators = 0;
    let mut cursor_may_have_moved = false;
    while let Some(skipped) = text[at..].find(|c: char| !c.is_ascii_whitespace()) {
        let start = at + skipped;
        if let Some((Operator::End, _)) = operators.last() {
            return mistake(start..text.len(), "text after the closing `$`", None);
        }
        let (mut operator, len) = operator(text, start, width)?;
        at = start + len;
        match (&mut operator, open.last_mut()) {
            (Operator::If, _) => open.push((start, false)),
            (Operator::Else, Some((_, seen @ false))) => *seen = true,
            (Operator::Else, Some(_)) => {
                return mistake(start..at, "a second `:` in one condition", None);
            }
            (Operator::EndIf, Some(_)) => _ = open.pop(),
            (Operator::Else | Operator::EndIf, None) => {
                return mistake(start..at, format!("`{}` without a `?`", &text[start..at]), None);
            }
            (Operator::Separator | Operator::End, Some(&mut (question, _))) => {
                let message = format!("this `?` has no `!` before the `{}`", &text[start..=start]);
                return mistake(
                    question..question + 1,
                    message,
                    Some("a condition must end within its part"),
                );
            }
            (Operator::Separator, None) if separators == 2 => {
                return mistake(
                    start..at,
                    "a third separator",
                    Some("the parts are: compute \\ write \\ check $"),
                );
            }
            (Operator::Separator, None) => separators += 1,
            (Operator::Load(_) | Operator::Seek, _) => cursor_may_have_moved = true,
            (Operator::Store { steps_back, .. }, _) => *steps_back = cursor_may_have_moved,
            _ => {}
        }
        operators.push((operator, start..at));
    }
    match operators.last() {
        Some((Operator::End, _)) => Ok(operators),
        _ => mistake(
            at..at,
            "the formula does not end with `$`",
            Some("in a shell, put it in single quotes"),
        ),
    }
}

/// The operator at `start`, and its length.
fn operator(text: &str, start: usize, width: Width) -> Result<(Operator, usize), SyntaxError> {
    let rest = &text[start..];
    let first = rest.chars().next().unwrap_or_default();
    let digits = |count: usize, radix: u32| {
        let found = rest[1..].chars().take(count).take_while(|c| c.is_digit(radix)).count();
        match u64::from_str_radix(&rest[1..=found], radix) {
            Ok(value) if found == count => Ok(value),
            _ => {
                let kind = if radix == 16 { "hex" } else { "decimal" };
                let plural = if count == 1 { "" } else { "s" };
                let padded = format!("write `{first}{:0>count$}`", &rest[1..=found]);
                mistake(
                    start..start + 1 + found,
                    format!("`{first}` takes {count} {kind} digit{plural}"),
                    Some(&padded),
                )
            }
        }
    };
    let named = |len: usize| InputName::parse(&rest[..len]).expect("the name of an input");
    let is_indexed = || rest[1..].starts_with(|c: char| c.is_ascii_digit());
    let store = |size| Operator::Store { size, steps_back: false };
    let simple = match first {
        'I' | 'W' if width == Width::W32 => {
            let help = if first == 'I' { "use `i`" } else { "use `w`" };
            return mistake(
                start..start + 1,
                format!("`{first}` needs a width of 64 bits"),
                Some(help),
            );
        }
        's' => return Ok((Operator::Constant(digits(4, 16)?), 5)),
        'i' => return Ok((Operator::Constant(digits(8, 16)?), 9)),
        'I' => return Ok((Operator::Constant(digits(16, 16)?), 17)),
        '#' => return Ok((Operator::SignExtend(digits(2, 16)? as u8), 3)),
        'e' => return Ok((Operator::StoreLeb128(digits(1, 10)? as u8), 2)),
        '\\' => return Ok((Operator::Separator, rest.len() - rest.trim_start_matches('\\').len())),
        'A' if !is_indexed() => Operator::Input(named(1)),
        'T' if !is_indexed() => {
            return refuse(start, first, "write `t` or `T00` for the offset into target 0");
        }
        'R' | 'Z' | 'S' | 'A' | 'T' => {
            return digits(2, 10).map(|_| (Operator::Input(named(3)), 3));
        }
        'U' | 'u' => return digits(2, 10).map(|_| (Operator::Flag(named(3)), 3)),
        'P' | 'g' | 't' | 'r' => Operator::Input(named(1)),
        'M' => Operator::ReplaceByFlag(Some(named(1))),
        'm' => Operator::ReplaceByFlag(None),
        '+' => Operator::Binary(BinaryOp::Add),
        '-' => Operator::Binary(BinaryOp::Sub),
        '&' => Operator::Binary(BinaryOp::And),
        '|' => Operator::Binary(BinaryOp::Or),
        '^' => Operator::Binary(BinaryOp::Xor),
        '_' => Operator::SubtractReversed,
        '/' => Operator::Divide,
        '<' => Operator::Shift(BinaryOp::Shl),
        '>' => Operator::Shift(BinaryOp::ShrU),
        '~' => Operator::Invert,
        '=' => Operator::Copy,
        '*' => Operator::Drop,
        '%' => Operator::Swap,
        '{' => Operator::TopToBottom,
        '}' => Operator::BottomToTop,
        '?' => Operator::If,
        ':' => Operator::Else,
        '!' => Operator::EndIf,
        'k' => Operator::Load(Size::B2),
        'l' => Operator::Load(Size::B4),
        'L' => Operator::Load(Size::B8),
        'v' => store(Size::B2),
        'w' => store(Size::B4),
        'W' => store(Size::B8),
        '@' => Operator::Seek,
        '$' => Operator::End,
        'd' => return refuse(start, first, "write `u00s0001^` to test that a symbol is defined"),
        'N' => {
            return refuse(
                start,
                first,
                "it needs Diablo's section names; pass the answer as an input",
            );
        }
        'f' => {
            return refuse(
                start,
                first,
                "it evaluates another relocation; pass that value as an input",
            );
        }
        'O' => return refuse(start, first, "pass the section's address as another `Rnn`"),
        'G' | 'p' | 'q' => {
            return refuse(start, first, "pass the slot's address as an `Snn` or `Rnn`");
        }
        'E' => return refuse(start, first, "it is a retired load; use `l`"),
        'K' => return refuse(start, first, "it is a retired load; use `k`"),
        'F' | 'H' => {
            return refuse(
                start,
                first,
                "it occurs in stale formulas, and Diablo does not run it either",
            );
        }
        '0'..='9' => return bare_number(start, rest),
        _ => {
            return mistake(
                start..start + first.len_utf8(),
                format!("unknown operator `{first}`"),
                None,
            );
        }
    };
    Ok((simple, 1))
}

fn bare_number<T>(start: usize, rest: &str) -> Result<T, SyntaxError> {
    let number = rest.split(|c: char| !c.is_ascii_alphanumeric()).next().unwrap_or(rest);
    let value = match number.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => number.parse(),
    };
    let help = match value {
        Ok(value @ ..=0xffff) => format!("write `s{value:04x}`"),
        Ok(value @ ..=0xffff_ffff) => format!("write `i{value:08x}`"),
        Ok(value) => format!("write `I{value:016x}`"),
        Err(_) => "write `s` and 4 hex digits, `i` and 8, or `I` and 16".into(),
    };
    let message = format!("`{number}` is not an operator; a constant is a letter and hex digits");
    mistake(start..start + number.len(), message, Some(&help))
}

fn refuse<T>(start: usize, operator: char, help: &'static str) -> Result<T, SyntaxError> {
    let message = format!("Diablo's operator `{operator}` is not supported");
    Err(SyntaxError {
        at: start..start + 1,
        message,
        help: Some(help.into()),
        kind: ErrorKind::Unsupported,
    })
}
