//! The values that flags take. An error says what was expected.

use std::ffi::OsStr;

use super::linker::Address;
use super::settings::BuildId;

pub type Parsed<T> = Result<T, String>;

pub fn utf8(value: &OsStr) -> Parsed<&str> {
    value.to_str().ok_or_else(|| "expected UTF-8 text".into())
}

/// Decimal or `0x` hex, with any underscores ignored.
pub fn number(text: &str) -> Parsed<u64> {
    let digits = text.replace('_', "");
    let hex = digits.strip_prefix("0x").or(digits.strip_prefix("0X"));
    let parsed = hex.map_or_else(|| digits.parse(), |hex| u64::from_str_radix(hex, 16));
    parsed.map_err(|_| "expected a decimal or 0x number of at most 64 bits".into())
}

/// A number of bytes, perhaps with `K`, `M` or `G`.
pub fn size(text: &str, largest_gib: u64) -> Parsed<usize> {
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let shift = ["", "K", "M", "G"]
        .iter()
        .position(|known| unit.trim_end_matches("iB").eq_ignore_ascii_case(known));
    let bytes = shift.and_then(|shift| digits.parse::<u64>().ok()?.checked_mul(1 << (10 * shift)));
    let allowed = bytes.filter(|bytes| (4096..=largest_gib << 30).contains(bytes));
    allowed
        .map(|bytes| bytes as usize)
        .ok_or(format!("expected a size from 4K to {largest_gib}G, such as 256M"))
}

/// As in ld, the `0x` may be left out.
pub fn hex(text: &str) -> Parsed<u64> {
    number(&format!("0x{}", text.to_ascii_lowercase().trim_start_matches("0x")))
}

pub fn assignment<T>(text: &str, value: fn(&str) -> Parsed<T>) -> Parsed<(String, T)> {
    let parts = text.split_once('=').filter(|(name, _)| !name.trim().is_empty());
    let (name, rest) = parts.ok_or("expected a name, `=` and a value")?;
    Ok((name.trim().into(), value(rest)?))
}

/// A number, or a symbol with perhaps `+` or `-` and a number.
pub fn address(text: &str) -> Parsed<Address> {
    let (base, offset) = match text.rfind(['+', '-']).map(|at| text.split_at(at)) {
        Some((base, offset)) => {
            let distance = number(offset[1..].trim())?;
            (base.trim(), if offset.starts_with('-') { distance.wrapping_neg() } else { distance })
        }
        None => (text.trim(), 0),
    };
    match base.chars().next() {
        None if text.is_empty() => Err("expected a number or a symbol".into()),
        None => Ok(Address::Absolute(offset)),
        Some('0'..='9') => Ok(Address::Absolute(number(base)?.wrapping_add(offset))),
        Some(_) => Ok(Address::Symbol(base.into(), offset as i64)),
    }
}

pub fn one_of<T: Copy>(value: &OsStr, choices: &[(&str, T)]) -> Parsed<T> {
    choices.iter().find(|(name, _)| value == *name).map(|&(_, choice)| choice).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("'{name}'")).collect();
        format!("expected one of {}", names.join(", "))
    })
}

pub fn build_id(style: &str) -> Parsed<Option<BuildId>> {
    let given = || {
        let digits: Vec<_> =
            style.strip_prefix("0x")?.chars().filter(|c| !"-:".contains(*c)).collect();
        let byte =
            |pair: &[char]| Some((pair[0].to_digit(16)? << 4 | pair.get(1)?.to_digit(16)?) as u8);
        digits.chunks(2).map(byte).collect::<Option<Vec<_>>>().filter(|bytes| !bytes.is_empty())
    };
    Ok(Some(match style {
        "none" => return Ok(None),
        "" | "sha1" | "tree" => BuildId::Hash(20),
        "md5" => BuildId::Hash(16),
        "fast" => BuildId::Hash(8),
        "uuid" => BuildId::Given(fastrand::u128(..).to_le_bytes().into()),
        _ => BuildId::Given(given().ok_or("expected sha1, md5, fast, uuid, none or 0x and bytes")?),
    }))
}
