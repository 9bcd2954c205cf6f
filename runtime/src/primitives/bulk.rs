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
    #[inline(always)]
    pub(super) fn run(self, memory: &Memory, [to, from, count]: [u64; 3]) -> Option<()> {
        let stride = u64::from(self.size.bytes());
        let bytes = count.checked_mul(stride)?;
        let lead = if self.is_descending { from.wrapping_sub(to) } else { to.wrapping_sub(from) };
        // The loop differs from `memmove` only if it reads what it has written.
        if lead == 0 || lead >= bytes {
            return memory.copy((self.to, to), (self.from, from), bytes);
        }
        self.repeat(memory, [to, from, count], lead)
    }

    /// Copies to a target that is `lead` bytes ahead of the source, and overlaps it.
    fn repeat(self, memory: &Memory, [to, from, count]: [u64; 3], lead: u64) -> Option<()> {
        let stride = u64::from(self.size.bytes());
        let bytes = count * stride;
        if lead < stride {
            // Each element overlaps the one that it is read from.
            return (0..count).try_for_each(|step| {
                let offset = stride * if self.is_descending { count - 1 - step } else { step };
                let value = memory.load(self.from, from.wrapping_add(offset), self.size)?;
                memory.store(self.to, to.wrapping_add(offset), self.size, value)
            });
        }
        // The first `lead` bytes repeat, as in an LZ77 match. Each copy doubles what can be read.
        let mut done = 0;
        while done < bytes {
            let more = (lead + done).min(bytes - done);
            let (target, source) = if self.is_descending {
                (to + (bytes - done - more), from + (bytes - more))
            } else {
                (to + done, from)
            };
            memory.copy((self.to, target), (self.from, source), more)?;
            done += more;
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overlapping_copy_does_what_its_loop_does() {
        let original: Vec<u8> = (0..=255).collect();
        for size in Size::ALL {
            let stride = size.bytes() as usize;
            let count = 96 / stride;
            for (is_descending, to) in
                [false, true].into_iter().flat_map(|way| (0..160).map(move |to| (way, to)))
            {
                let from = 80;
                let mut expected = original.clone();
                for step in 0..count {
                    let offset = stride * if is_descending { count - 1 - step } else { step };
                    expected.copy_within(from + offset..from + offset + stride, to + offset);
                }
                let mut bytes = original.clone();
                let memory = Memory::for_relocation(&mut [], &mut bytes, &[], &[]);
                let copy = CopyLoop { to: Space::Data, from: Space::Data, size, is_descending };
                assert_eq!(
                    copy.run(&memory, [to, from, count].map(|value| value as u64)),
                    Some(())
                );
                drop(memory);
                assert_eq!(bytes, expected, "{copy:?} to {to}");
            }
        }
    }
}
