//! The shorthands of format 2, each of which stands for ordinary operators.

use super::field::BitFields;
use super::operators::{constant, seek};
use super::text::Text;
use crate::options::{Endian, Width};
use crate::reloc::allowed::Allowed;
use crate::reloc::machine::Machine;
use crate::source::{Diagnostic, nearest};

/// Each shorthand, and what follows it.
const SHORTHANDS: [(&str, &str); 5] = [
    ("put", "SIZE FIELD=BITS..."),
    ("get", "SIZE FIELD=BITS..."),
    ("get-unsigned", "SIZE FIELD=BITS..."),
    ("move", "DISTANCE"),
    ("code", "DISTANCE BYTES"),
];

pub(super) struct Operators {
    pub text: String,
    /// Whether they may touch one byte past their field.
    pub is_bytewise: bool,
}

/// Whether this, in parentheses, is meant as a shorthand and not as a definition's name.
pub(super) fn is_meant(text: &str) -> bool {
    text.contains(char::is_whitespace) || SHORTHANDS.iter().any(|&(name, _)| name == text)
}

pub(super) fn expand(mut text: Text, machine: &Machine) -> Result<Operators, Diagnostic> {
    let name = text.word();
    let plain = |text| Operators { text, is_bytewise: false };
    match name.as_str() {
        "move" => Ok(plain(seek(text.number::<i16>()?.into()))),
        "code" => {
            let at = text.word().number::<i16>()?;
            Ok(plain(store_code(at.into(), &text.code(machine.endian)?, machine.endian)))
        }
        "put" | "get" | "get-unsigned" => {
            let fields = BitFields::parse(text, machine)?;
            let text = match name.as_str() {
                "put" => fields.scatter(),
                name => fields.gather(name == "get"),
            };
            Ok(Operators { text, is_bytewise: fields.is_bytewise() })
        }
        other => {
            let forms = SHORTHANDS.map(|(name, rest)| format!("`({name} {rest})`"));
            Err(name
                .mistake(format!("unknown shorthand `{other}`"))
                .suggesting(nearest(other, SHORTHANDS.map(|(name, _)| name)))
                .note(format!("the shorthands are {} and `(check)`", forms.join(", "))))
        }
    }
}

/// Turns a value into 0 if it is allowed. `None` unless the multiple is a power of two.
pub(super) fn check(allowed: &Allowed, width: Width) -> Option<String> {
    let low_bits = allowed.multiple.is_power_of_two().then(|| u64::from(allowed.multiple - 1))?;
    if allowed.range.as_ref().is_some_and(|range| range.is_empty()) {
        return Some("* s0001".into());
    }
    let largest = u64::MAX >> (64 - width.bits());
    // `low <= x <= high` exactly when the unsigned quotient `(x - low) / span` is 0.
    let in_range = allowed.range.as_ref().and_then(|range| {
        let span = range.end().abs_diff(*range.start()).checked_add(1)?;
        let moved = match *range.start() {
            0 => String::new(),
            low @ ..0 => format!("{} + ", constant(low.unsigned_abs() & largest)),
            low => format!("{} - ", constant(low as u64 & largest)),
        };
        (span <= largest).then(|| match span.is_power_of_two() {
            true => format!("{moved}{} >", constant(span.ilog2().into())),
            false => format!("{moved}{} /", constant(span)),
        })
    });
    Some(match (in_range, low_bits) {
        (None, 0) => "* s0000".into(),
        (None, _) => format!("{} &", constant(low_bits)),
        (Some(in_range), 0) => in_range,
        (Some(in_range), _) => format!("= {} & % {in_range} |", constant(low_bits)),
    })
}

/// Stores `code` at a distance from the cursor, and leaves the cursor where it was.
fn store_code(at: i64, code: &[u8], endian: Endian) -> String {
    let constant = |bytes: &[u8]| {
        let append = |value: u32, &byte| value << 8 | u32::from(byte);
        match endian {
            Endian::Little => bytes.iter().rev().fold(0, append),
            Endian::Big => bytes.iter().fold(0, append),
        }
    };
    if let [byte] = *code {
        // The narrowest store is two bytes, so the next one is written back as it was.
        let keep = constant(&[0, 0xff]);
        let set = constant(&[byte, 0]);
        return format!("{} k s{keep:04x} & s{set:04x} | v {}", seek(at), seek(-at));
    }
    // A store steps back first, so going from the end needs no moves. The last may overlap.
    let mut operators = vec![seek(at + code.len() as i64)];
    let mut end = code.len();
    while end > 0 {
        if end == 1 {
            operators.push(seek(1));
            end = 2;
        }
        let (size, store) = if end >= 4 { (4, 'w') } else { (2, 'v') };
        operators.push(format!("i{:08x} {store}", constant(&code[end - size..end])));
        end -= size;
    }
    operators.push(seek(-at));
    operators.join(" ")
}
