//! Stacker's allocation, input and `DUMP` words.

use crate::{Context, Io, STACK_TOP, Size, Space, Stop, TrapKind};

/// The longest word that `<s` takes, so that endless input cannot exhaust the host's memory.
const LONGEST_WORD: usize = 64 << 20;

pub(super) fn allocate(context: &Context, bytes: u64) -> Result<u64, Stop> {
    if (bytes as i64) < 0 {
        return Err(Stop::Trap(TrapKind::BadAllocationSize, bytes));
    }
    let block = context.heap.borrow_mut().allocate(&context.memory, bytes);
    block.ok_or(Stop::Trap(TrapKind::HeapExhausted, bytes))
}

pub(super) fn free(context: &Context, address: u64) -> Result<(), Stop> {
    if address == 0 || context.heap.borrow_mut().free(address) {
        Ok(())
    } else {
        Err(Stop::Trap(TrapKind::BadFree, address))
    }
}

/// C's `isspace`, which unlike Rust's includes the vertical tab.
#[inline]
fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

#[inline]
fn skip_space(io: &mut Io) -> Result<(), Stop> {
    while io.read_if(is_space)?.is_some() {}
    Ok(())
}

/// Reads an optional sign and digits, and leaves whatever follows. The value wraps.
pub(super) fn scan_number(io: &mut Io) -> Result<u64, Stop> {
    skip_space(io)?;
    if io.peek()?.is_none() {
        return Ok(0);
    }
    let negative = io.read_if(|byte| matches!(byte, b'+' | b'-'))? == Some(b'-');
    let mut value = None;
    while let Some(digit) = io.read_if(|byte| byte.is_ascii_digit())? {
        value = Some(value.unwrap_or(0u64).wrapping_mul(10).wrapping_add((digit - b'0').into()));
    }
    let value = value.ok_or(Stop::Trap(TrapKind::BadNumber, 0))?;
    Ok(if negative { value.wrapping_neg() } else { value })
}

#[inline]
pub(super) fn scan_byte(io: &mut Io) -> Result<u64, Stop> {
    skip_space(io)?;
    Ok(io.read_if(|_| true)?.map_or(u64::MAX, u64::from))
}

pub(super) fn scan_word(context: &Context) -> Result<u64, Stop> {
    let mut io = context.io.borrow_mut();
    skip_space(&mut io)?;
    let mut word = Vec::new();
    while let Some(byte) = io.read_if(|byte| !is_space(byte))? {
        if word.len() == LONGEST_WORD {
            return Err(Stop::Trap(TrapKind::HeapExhausted, word.len() as u64));
        }
        word.push(byte);
    }
    let block = allocate(context, word.len() as u64 + 1)?;
    let written = context.memory.write(Space::Data, block, &word);
    written.map(|()| block).map_err(|at| Stop::Trap(TrapKind::BadStore, at))
}

pub(super) fn dump(context: &Context, top: u64, cell: Size) -> Result<(), Stop> {
    let mut io = context.io.borrow_mut();
    io.write(b"Stack Dump:\n")?;
    let stride = u64::from(cell.bytes());
    let unused_bits = 64 - 8 * cell.bytes();
    for index in (1..u64::from(STACK_TOP).saturating_sub(top) / stride).rev() {
        let address = u64::from(STACK_TOP) - (index + 1) * stride;
        let bits = context.memory.load(Space::Stack, address, cell);
        let bits = bits.ok_or(Stop::Trap(TrapKind::StackOverflow, 0))?;
        let value = (bits << unused_bits) as i64 >> unused_bits;
        io.write(format!("#{index:03}: {value}\n").as_bytes())?;
    }
    Ok(())
}
