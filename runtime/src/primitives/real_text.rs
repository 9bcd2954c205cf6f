//! Numbers to text and back, exactly as the Postfix course's library does it.
//!
//! None of it is correctly rounded, so the standard library is no use: the digits depend on doing
//! the same steps in the same order.

/// Skips spaces and one minus sign.
fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    let rest = &text[text.iter().take_while(|&&byte| byte == b' ').count()..];
    rest.strip_prefix(b"-").map_or((false, rest), |digits| (true, digits))
}

/// `atoi`, which takes every byte for a digit.
pub(super) fn parse_integer(text: &[u8]) -> i32 {
    let (negative, digits) = split_sign(text);
    let value = digits
        .iter()
        .fold(0i32, |value, &byte| value.wrapping_mul(10).wrapping_add(i32::from(byte as i8) - 48));
    if negative { value.wrapping_neg() } else { value }
}

/// `atod`
pub(super) fn parse(text: &[u8]) -> f64 {
    let (negative, mut rest) = split_sign(text);
    let (mut value, mut power, mut in_fraction) = (0.0f64, 0i32, false);
    while let [byte, more @ ..] = rest {
        match byte {
            b'.' if !in_fraction => in_fraction = true,
            b'0'..=b'9' => {
                (value, power) =
                    (value * 10.0 + f64::from(byte - b'0'), power - i32::from(in_fraction))
            }
            _ => break,
        }
        rest = more;
    }
    if let [b'e' | b'E', exponent @ ..] = rest {
        power = power.wrapping_add(parse_integer(exponent));
    }
    // By 700 steps any value has become zero or infinite, and stays so.
    for _ in 0..power.unsigned_abs().min(700) {
        value = if power > 0 { value * 10.0 } else { value / 10.0 };
    }
    if negative { -value } else { value }
}

/// Scientific form with at most `precision` significant digits, such as `-1.0875E1`.
pub(super) fn format(value: f64, precision: i32) -> Vec<u8> {
    let mut text = if value < 0.0 { b"-".to_vec() } else { Vec::new() };
    let (digits, exponent) = match value.abs() {
        0.0 => (vec![0], 0),
        f64::INFINITY => (vec![0], 309),
        magnitude if magnitude.is_nan() => (vec![0], -324),
        magnitude => significant_digits(magnitude, precision.clamp(1, 64) as usize),
    };
    for (index, digit) in digits.into_iter().enumerate() {
        text.extend((index == 1).then_some(b'.'));
        // A digit can come out as ten, which prints as a colon.
        text.push(b'0' + digit);
    }
    if exponent != 0 {
        text.extend(if exponent < 0 { &b"E-"[..] } else { b"E" });
        match exponent.abs() {
            10 => text.push(b':'),
            100 => text.extend(b":0"),
            other => text.extend(other.to_string().bytes()),
        }
    }
    text
}

fn significant_digits(magnitude: f64, precision: usize) -> (Vec<u8>, i32) {
    let (mut unit, mut exponent) = if magnitude >= 1.0 { (1.0f64, 0) } else { (0.1, -1) };
    // The x87 compares the product before it is rounded.
    while magnitude >= 1.0 && unit.mul_add(10.0, -magnitude) <= 0.0 {
        (unit, exponent) = (unit * 10.0, exponent + 1);
    }
    while magnitude < 1.0 && unit > magnitude {
        (unit, exponent) = (unit / 10.0, exponent - 1);
    }
    let (mut digits, mut rest) = (Vec::new(), magnitude / unit);
    while digits.len() < precision && rest != 0.0 {
        // Only the smallest subnormals, whose unit has become zero, exceed ten.
        digits.push(rest.min(10.0) as u8);
        rest = (rest - rest.trunc()) * 10.0;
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
    (digits, exponent)
}
