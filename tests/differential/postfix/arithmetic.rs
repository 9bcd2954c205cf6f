//! What Postfix computes from values alone.

use cairn::TrapKind;

/// Every NaN that arithmetic or a conversion gives.
const DOUBLE_NAN: u64 = 0xfff8_0000_0000_0000;
const FLOAT_NAN: u32 = 0xffc0_0000;

pub fn compare(name: &str, a: u32, b: u32) -> bool {
    let order = if name.starts_with('U') { a.cmp(&b) } else { (a as i32).cmp(&(b as i32)) };
    match name.trim_start_matches('U') {
        "EQ" => order.is_eq(),
        "NE" => order.is_ne(),
        "LT" => order.is_lt(),
        "LE" => order.is_le(),
        "GT" => order.is_gt(),
        "GE" => order.is_ge(),
        _ => panic!("the generator wrote `{name}`"),
    }
}

pub fn integer(mnemonic: &str, a: u32, b: u32) -> Result<u32, TrapKind> {
    Ok(match mnemonic {
        "ADD" => a.wrapping_add(b),
        "SUB" => a.wrapping_sub(b),
        "MUL" => a.wrapping_mul(b),
        "AND" => a & b,
        "OR" => a | b,
        "XOR" => a ^ b,
        "DIV" | "MOD" | "UDIV" | "UMOD" if b == 0 => return Err(TrapKind::DivisionByZero),
        "DIV" => (a as i32).checked_div(b as i32).ok_or(TrapKind::DivisionOverflow)? as u32,
        "MOD" => (a as i32).checked_rem(b as i32).ok_or(TrapKind::DivisionOverflow)? as u32,
        "UDIV" => a / b,
        "UMOD" => a % b,
        "SHTL" => a << (b % 32),
        "SHTRU" => a >> (b % 32),
        "SHTRS" => (a as i32 >> (b % 32)) as u32,
        "ROTL" => a.rotate_left(b % 32),
        "ROTR" => a.rotate_right(b % 32),
        _ => compare(mnemonic, a, b).into(),
    })
}

pub fn double_bits(value: f64) -> u64 {
    if value.is_nan() { DOUBLE_NAN } else { value.to_bits() }
}

pub fn float_bits(value: f32) -> u32 {
    if value.is_nan() { FLOAT_NAN } else { value.to_bits() }
}

pub fn nearest_integer(value: f64) -> u32 {
    let rounded = value.round_ties_even();
    let fits = (f64::from(i32::MIN)..=f64::from(i32::MAX)).contains(&rounded);
    (if fits { rounded as i32 } else { i32::MIN }) as u32
}

/// What `printd` writes. Its steps are not defined where a power of ten would be subnormal.
pub fn printed(value: f64) -> Option<String> {
    let (sign, magnitude) = (if value < 0.0 { "-" } else { "" }, value.abs());
    match magnitude {
        0.0 => return Some("0".into()),
        f64::INFINITY => return Some(format!("{sign}0E309")),
        _ if value.is_nan() => return Some("0E-324".into()),
        ..1e-307 => return None,
        _ => {}
    }
    let (mut unit, mut exponent) = if magnitude >= 1.0 { (1.0f64, 0i32) } else { (0.1, -1) };
    while magnitude >= 1.0 && unit.mul_add(10.0, -magnitude) <= 0.0 {
        (unit, exponent) = (unit * 10.0, exponent + 1);
    }
    while magnitude < 1.0 && unit > magnitude {
        (unit, exponent) = (unit / 10.0, exponent - 1);
    }
    let (mut rest, mut digits) = (magnitude / unit, Vec::new());
    while digits.len() < 7 && rest != 0.0 {
        digits.push(rest as u8);
        rest = rest.fract() * 10.0;
    }
    let dropped = if rest >= 5.0 { 9 } else { 0 };
    while digits.len() > 1 && digits.last() == Some(&dropped) {
        digits.pop();
    }
    if rest >= 5.0 && digits == [9] {
        (digits[0], exponent) = (1, exponent + 1);
    } else if rest >= 5.0 {
        *digits.last_mut()? += 1;
    }
    let mut text: String = digits.iter().map(|digit| char::from(b'0' + digit)).collect();
    if digits.len() > 1 {
        text.insert(1, '.');
    }
    let power = match exponent.abs() {
        0 => return Some(format!("{sign}{text}")),
        10 => ":".into(),
        100 => ":0".into(),
        power => power.to_string(),
    };
    Some(format!("{sign}{text}E{}{power}", if exponent < 0 { "-" } else { "" }))
}
