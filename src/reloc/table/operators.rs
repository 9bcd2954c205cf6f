//! Spells the formula operators that shorthands expand to.

/// Pushes `value`, in the shortest form that holds it.
pub(super) fn constant(value: u64) -> String {
    match value {
        ..=0xffff => format!("s{value:04x}"),
        0x1_0000..=0xffff_ffff => format!("i{value:08x}"),
        _ => format!("I{value:016x}"),
    }
}

/// Moves the cursor by `distance` bytes.
pub(super) fn seek(distance: i64) -> String {
    format!("i{:08x} @", distance as u32)
}

/// Shifts the top value left, or right if `distance` is negative.
pub(super) fn shift_left(distance: i32) -> String {
    match distance {
        0 => String::new(),
        1.. => format!("s{distance:04x} < "),
        _ => format!("s{:04x} > ", -distance),
    }
}
