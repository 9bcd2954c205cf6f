//! A program's memory as it is at the start.

use std::io;
use std::ops::Range;

use cairn_runtime::{Mapping, Memory};

/// The address of the first instruction: far from small integers and from round numbers.
pub(super) const CODE_START: u32 = 0x2804_8000;

/// Natively the rest of the last page is writable, and a real compiler's output relies on it.
pub(super) const SLACK_AFTER_BSS: usize = 4096;

/// A program that uses more data than this gets the rest in huge pages, for fewer page faults and misses
/// of the TLB. A smaller one would only pay for clearing them.
const SMALL_DATA: usize = 1 << 20;

/// A word of data that must be given a label's address: its offset in [`Image::bytes`], and the
/// address. It is also the relocation kernel's record.
pub(crate) type Fixup = [u32; 2];

/// The initial memory. Offsets are from `CODE_START`.
pub(crate) struct Image {
    /// The initialised bytes. The stack is left out of the middle, and `BSS` off the end.
    pub bytes: Vec<u8>,
    pub fixups: Vec<Fixup>,
    pub(super) stack: Range<usize>,
    /// Without the heap.
    pub(super) len: usize,
    /// The address just past `BSS`.
    pub(super) bss_end: u32,
    pub(super) heap_bytes: usize,
}

/// The addresses of what the runtime library keeps in memory.
pub(super) struct LibraryVariables {
    pub errno: u32,
    pub zero: u32,
    pub integer_buffer: u32,
    pub real_buffer: u32,
}

impl Image {
    pub(super) fn stack_addresses(&self) -> Range<u32> {
        CODE_START + self.stack.start as u32..CODE_START + self.stack.end as u32
    }

    /// The address of an offset in `bytes`, or beyond them in `BSS`.
    pub(super) fn address(&self, offset: usize) -> u32 {
        CODE_START + (offset + if offset < self.stack.start { 0 } else { self.stack.len() }) as u32
    }

    /// The address of each word that is fixed up, and what it then holds.
    pub(super) fn pointers(&self) -> impl DoubleEndedIterator<Item = (u32, u32)> {
        self.fixups.iter().map(|&[offset, address]| (self.address(offset as usize), address))
    }

    /// They are at the very end, as far as can be from a store that overruns `BSS`.
    pub(super) fn library_variables(&self) -> LibraryVariables {
        let start = CODE_START + self.len as u32 - 128;
        LibraryVariables {
            errno: start,
            zero: start + 4,
            integer_buffer: start + 16,
            real_buffer: start + 32,
        }
    }

    pub(super) fn map(&self, wants_guard_pages: bool) -> io::Result<Memory<'static>> {
        let room = (u32::MAX - CODE_START) as usize - self.len;
        let len = self.len + self.heap_bytes.min(room);
        let guarded = if wants_guard_pages { Mapping::guarded(CODE_START, len) } else { None };
        let mut mapping = guarded.map_or_else(|| Mapping::low(len), Ok)?;
        mapping.prefer_huge_pages(self.stack.end + SMALL_DATA);
        let (constants, data) = self.bytes.split_at(self.stack.start);
        mapping[..constants.len()].copy_from_slice(constants);
        mapping[self.stack.end..][..data.len()].copy_from_slice(data);
        Ok(Memory::flat(CODE_START, mapping, self.stack.clone(), self.len))
    }
}
