//! Numbers to text and back, exactly as the Postfix course's libraries do it.
//!
//! None of it is correctly rounded, so the standard library is no use: the digits depend on doing
//! the same steps in the same order.

use super::Library;

/// No double has more digits than this before the remainder is zero.
const MOST_DIGITS: usize = 1100;

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    text.strip_prefix(b"-").map_or((false, text), |digits| (true, digits))
}

fn without_spaces(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ').count()..]
}

/// A number in scientific form, before it is written out.
pub(super) struct Scientific {
    is_negative: bool,
    /// A digit can come out as ten, which prints as a colon.
    digits: Vec<u8>,
    exponent: i32,
    /// Whether what the digits leave out is a half or more.
    pub rounds_up: bool,
}

impl Library {
    /// `atoi`. The RTS's version treats every byte as a digit.
    pub(super) fn parse_integer(self, text: &[u8]) -> i32 {
        let is_macro = self == Self::Macro;
        let (is_negative, digits) = split_sign(if is_macro { text } else { without_spaces(text) });
        let digits = digits.iter().take_while(|byte| !is_macro || byte.is_ascii_digit());
        let value = digits.fold(0i32, |value, &byte| {
            value.wrapping_mul(10).wrapping_add(i32::from(byte as i8) - 48)
        });
        if is_negative { value.wrapping_neg() } else { value }
    }

    /// `atod`
    pub(super) fn parse_double(self, text: &[u8]) -> f64 {
        let (is_negative, mut rest) = split_sign(without_spaces(text));
        let mut value = 0.0;
        let mut power = 0i32;
        let mut in_fraction = false;
        while let [byte, more @ ..] = rest {
            match byte {
                b'.' if !in_fraction => in_fraction = true,
                b'0'..=b'9' => {
                    value = self.sum(self.product(value, 10.0), f64::from(byte - b'0'));
                    power -= i32::from(in_fraction);
                }
                _ => break,
            }
            rest = more;
        }
        if let [b'e' | b'E', exponent @ ..] = rest {
            power = power.wrapping_add(self.parse_integer(exponent));
        }
        // By 700 steps any value has become zero or as large as it gets, and stays so.
        for _ in 0..power.unsigned_abs().min(700) {
            value = if power > 0 { self.product(value, 10.0) } else { self.quotient(value, 10.0) };
        }
        if is_negative { -value } else { value }
    }

    /// With at most `precision` significant digits.
    pub(super) fn scientific(self, value: f64, precision: usize) -> Scientific {
        let special = |exponent| (vec![0], exponent, false);
        let (digits, exponent, rounds_up) = match value.abs() {
            0.0 => special(0),
            f64::INFINITY => special(309),
            magnitude if magnitude.is_nan() => special(-324),
            magnitude => self.significant_digits(magnitude, precision.min(MOST_DIGITS)),
        };
        Scientific { is_negative: value < 0.0, digits, exponent, rounds_up }
    }

    fn significant_digits(self, magnitude: f64, precision: usize) -> (Vec<u8>, i32, bool) {
        let (mut unit, mut exponent) = if magnitude >= 1.0 { (1.0f64, 0) } else { (0.1, -1) };
        let has_room = |unit: f64| match self {
            Self::Rts6 => unit * 10.0 <= magnitude,
            // The x87 compares the product before it is rounded.
            Self::Rts5 | Self::Macro => unit.mul_add(10.0, -magnitude) <= 0.0,
        };
        while magnitude >= 1.0 && has_room(unit) {
            unit = self.product(unit, 10.0);
            exponent += 1;
        }
        while magnitude < 1.0 && unit > magnitude {
            unit = self.quotient(unit, 10.0);
            exponent -= 1;
        }
        let mut digits = Vec::new();
        let mut rest = self.quotient(magnitude, unit);
        while digits.len() < precision && rest != 0.0 {
            // Only the smallest subnormals, whose unit has become zero, exceed ten.
            digits.push(rest.min(10.0) as u8);
            rest = self.product(rest - rest.trunc(), 10.0);
        }
        let rounds_up = rest >= 5.0;
        while digits.len() > 1 && digits.last() == Some(&if rounds_up { 9 } else { 0 }) {
            digits.pop();
        }
        match &mut digits[..] {
            [lone @ 9] if rounds_up => (*lone, exponent) = (1, exponent + 1),
            [.., last] if rounds_up => *last += 1,
            _ => {}
        }
        (digits, exponent, rounds_up)
    }

    /// What `printd` prints, such as `-1.0875E1`.
    pub(super) fn printed(self, value: f64) -> Vec<u8> {
        let number = self.scientific(value, 7);
        [number.significand(), number.exponent(self)].concat()
    }
}

impl Scientific {
    pub fn has_digits(&self) -> bool {
        !self.digits.is_empty()
    }

    pub fn significand(&self) -> Vec<u8> {
        let mut text = Vec::from_iter(self.is_negative.then_some(b'-'));
        for (index, digit) in self.digits.iter().enumerate() {
            text.extend((index == 1).then_some(b'.'));
            text.push(b'0' + digit);
        }
        text
    }

    pub fn exponent(&self, library: Library) -> Vec<u8> {
        let digits = match self.exponent.abs() {
            0 => return Vec::new(),
            10 if library != Library::Rts6 => ":".into(),
            100 if library != Library::Rts6 => ":0".into(),
            other => other.to_string(),
        };
        format!("E{}{digits}", if self.exponent < 0 { "-" } else { "" }).into()
    }
}
