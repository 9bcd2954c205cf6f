//! The range and alignment that a row declares for its value. The formula's own check decides what
//! passes; `(check)` generates that check from this.

use std::fmt;
use std::ops::RangeInclusive;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Allowed {
    pub range: Option<RangeInclusive<i64>>,
    pub multiple: u32,
}

impl Allowed {
    pub const ANY: Self = Self { range: None, multiple: 1 };

    /// `any`, `s32`, `u16` or `-0x80..0xff`, and then perhaps `/4`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (range, multiple) = text.split_once('/').unwrap_or((text, "1"));
        let bits = |digits: &str| digits.parse::<u32>().ok().filter(|bits| (1..64).contains(bits));
        let range = match range.split_at_checked(1)? {
            _ if range == "any" => None,
            ("s", digits) => Some(bits(digits).map(|n| -1 << (n - 1)..=i64::MAX >> (64 - n))?),
            ("u", digits) => Some(0..=i64::MAX >> (63 - bits(digits)?)),
            _ => {
                let (low, high) = range.split_once("..")?;
                Some(integer(low)?..=integer(high)?)
            }
        };
        Some(Self { range, multiple: multiple.parse().ok().filter(|&multiple| multiple > 0)? })
    }

    pub fn is_in_range(&self, value: i64) -> bool {
        self.range.as_ref().is_none_or(|range| range.contains(&value))
    }

    pub fn is_aligned(&self, value: i64) -> bool {
        value % i64::from(self.multiple) == 0
    }
}

/// A decimal or `0x` number, perhaps negative.
pub(super) fn integer(text: &str) -> Option<i64> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let (digits, radix) = digits.strip_prefix("0x").map_or((digits, 10), |hex| (hex, 16));
    (sign * i128::from(u64::from_str_radix(digits, radix).ok()?)).try_into().ok()
}

pub(super) fn signed_hex(value: i64) -> String {
    format!("{}{:#x}", if value < 0 { "-" } else { "" }, value.unsigned_abs())
}

impl fmt::Display for Allowed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((low, high)) = self.range.clone().map(RangeInclusive::into_inner) else {
            return write!(f, "any multiple of {}", self.multiple);
        };
        write!(f, "{} to {}", signed_hex(low), signed_hex(high))?;
        let bits = high.trailing_ones();
        match low {
            _ if bits != high.count_ones() => {}
            0 => write!(f, " (unsigned {bits} bits)")?,
            _ if low == !high => write!(f, " (signed {} bits)", bits + 1)?,
            _ if low == !high >> 1 => write!(f, " (signed or unsigned {bits} bits)")?,
            _ => {}
        }
        if self.multiple > 1 { write!(f, ", a multiple of {}", self.multiple) } else { Ok(()) }
    }
}
