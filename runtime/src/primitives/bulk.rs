//! Fills and copies, which the optimiser puts in the place of loops.

use crate::{Memory, Size, Space};

/// A loop that copies elements one at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct CopyLoop {
    pub to: Space,
    pub from: Space,
    pub size: Size,
    pub is_descending: bool,
}

/// Stores `value` in `count` elements from `address` up. `None` if they are not all inside the space.
pub(super) fn fill(
    memory: &Memory,
    space: Space,
    size: Size,
    [address, count, value]: [u64; 3],
) -> Option<()> {
    let element = &value.to_le_bytes()[..size.bytes() as usize];
    let bytes = count.checked_mul(size.bytes().into())?;
    let cells = memory.cells(space, address, bytes)?;
    if element.iter().all(|&byte| byte == element[0]) {
        cells.iter().for_each(|cell| cell.set(value as u8));
        return Some(());
    }
    memory.store(space, address, size, value)?;
    let mut done = u64::from(size.bytes());
    while done < bytes {
        let more = done.min(bytes - done);
        memory.copy((space, address + done), (space, address), more)?;
        done += more;
    }
    Some(())
}

impl CopyLoop {
    /// `to` and `from` are the lowest addresses, whichever way the loop goes.
    pub(super) fn run(self, memory: &Memory, [to, from, count]: [u64; 3]) -> Option<()> {
        let stride = u64::from(self.size.bytes());
        let bytes = count.checked_mul(stride)?;
        let lead = if self.is_descending { from.wrapping_sub(to) } else { to.wrapping_sub(from) };
        // The loop differs from `memmove` only if it reads what it has written.
        if lead == 0 || lead >= bytes {
            return memory.copy((self.to, to), (self.from, from), bytes);
        }
        (0..count).try_for_each(|step| {
            let offset = stride * if self.is_descending { count - 1 - step } else { step };
            let value = memory.load(self.from, from.wrapping_add(offset), self.size)?;
            memory.store(self.to, to.wrapping_add(offset), self.size, value)
        })
    }
}
