//! Guest memory: a few address spaces, every access to which is checked.
//!
//! A guest address means nothing to the host until a [`Window`] has translated it, and there is no
//! unchecked way in, not even for the operand stack. Front ends therefore cannot endanger the host
//! by a wrong analysis: the worst that they can cause is a wrong trap.

use std::cell::Cell;
use std::ffi::CStr;
use std::marker::PhantomData;
use std::ops::Range;
use std::{fmt, io, ptr};

use crate::Mapping;

/// The address just above an empty stack that is a space of its own. Stacks grow down.
pub const STACK_TOP: u32 = 0xfff0_0000;

/// Mapped bytes above [`STACK_TOP`], so that cells can be fetched ahead of the underflow check.
pub const STACK_SLACK: u32 = 0x1000;

/// A view of guest memory with its own addresses and rights.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Space {
    /// The operand stack.
    Stack,
    /// What the guest may write.
    Data,
    /// What the guest may read: `Data` and the constants below it.
    Readable,
    /// Relocation records.
    Records,
    /// A table that only translated code can name: the one that relocation records index, or the one
    /// that tells which function is at an address.
    Symbols,
}

impl Space {
    /// In the order of their numbers.
    pub const ALL: [Self; 5] =
        [Self::Stack, Self::Data, Self::Readable, Self::Records, Self::Symbols];

    /// Whether stores are allowed.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::Stack | Self::Data)
    }
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Stack => "stack",
            Self::Data => "data",
            Self::Readable => "readable",
            Self::Records => "records",
            Self::Symbols => "symbols",
        })
    }
}

/// The width of an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Size {
    B1,
    B2,
    B4,
    B8,
}

impl Size {
    /// The narrowest first.
    pub const ALL: [Self; 4] = [Self::B1, Self::B2, Self::B4, Self::B8];

    /// The width in bytes.
    pub const fn bytes(self) -> u32 {
        1 << self as u32
    }
}

/// A run of guest addresses and the host bytes behind it. Compiled code reads these fields.
#[derive(Debug)]
#[repr(C)]
pub struct Window {
    /// The host address of guest address `start`.
    pub base: *mut u8,
    /// The first guest address.
    pub start: u64,
    /// By [`Size`]: an access fits if `address - start`, wrapping, is below this.
    pub limits: [Cell<u64>; 4],
}

impl Window {
    fn new(base: *const u8, start: u64, len: usize) -> Self {
        let window = Self { base: base.cast_mut(), start, limits: Default::default() };
        window.resize(len as u64);
        window
    }

    fn resize(&self, len: u64) {
        for (log, limit) in self.limits.iter().enumerate() {
            limit.set(len.saturating_sub((1 << log) - 1));
        }
    }

    /// The number of bytes in the window.
    #[inline]
    pub fn size(&self) -> u64 {
        self.limits[0].get()
    }

    /// The host address of an access that lies wholly inside the window.
    #[inline(always)]
    pub fn locate(&self, address: u64, size: Size) -> Option<*mut u8> {
        let offset = address.wrapping_sub(self.start);
        (offset < self.limits[size as usize].get()).then(|| self.base.wrapping_add(offset as usize))
    }
}

impl Default for Window {
    fn default() -> Self {
        Self::new(ptr::null(), 0, 0)
    }
}

/// All the memory of one guest.
///
/// Invariant: each window lies within a mapping that this value owns or a slice that it borrows
/// for `'a`, and the windows of writable spaces lie within memory that nothing else can reach.
#[derive(Debug, Default)]
pub struct Memory<'a> {
    /// By [`Space`].
    windows: [Window; 5],
    /// How far `Data` may grow, or 0 when its size is fixed.
    heap_capacity: u64,
    /// In a flat memory, whose windows never grow: where the heap ends so far.
    heap_end: Option<Cell<u64>>,
    has_guard_pages: bool,
    mappings: Vec<Mapping>,
    borrowed: PhantomData<&'a mut [u8]>,
}

impl<'a> Memory<'a> {
    /// Memory with only a stack of `stack_bytes`.
    pub fn with_stack(stack_bytes: usize) -> io::Result<Self> {
        let mut memory = Self::default();
        let stack_bytes = stack_bytes.min(STACK_TOP as usize / 2) & !7;
        let len = stack_bytes + STACK_SLACK as usize;
        let base = memory.own(Mapping::low(len)?);
        memory.windows[Space::Stack as usize] =
            Window::new(base, u64::from(STACK_TOP) - stack_bytes as u64, len);
        Ok(memory)
    }

    /// Memory for one batch of relocations, all of it borrowed. Each space starts at address 0,
    /// except the stack.
    pub fn for_relocation(
        stack: &'a mut [u8],
        bytes: &'a mut [u8],
        records: &'a [u8],
        symbols: &'a [u8],
    ) -> Self {
        let mut memory = Self::default();
        let stack_start = u64::from(STACK_TOP).saturating_sub(stack.len() as u64);
        let mut map = |space: Space, window| memory.windows[space as usize] = window;
        map(Space::Stack, Window::new(stack.as_mut_ptr(), stack_start, stack.len()));
        map(Space::Data, Window::new(bytes.as_mut_ptr(), 0, bytes.len()));
        map(Space::Records, Window::new(records.as_ptr(), 0, records.len()));
        map(Space::Symbols, Window::new(symbols.as_ptr(), 0, symbols.len()));
        memory
    }

    /// Maps `Data` at `start`: first `contents`, then room to grow by `spare`.
    pub fn map_heap(&mut self, start: u32, contents: &[u8], spare: usize) -> io::Result<()> {
        let room = (u32::MAX - start) as usize;
        let capacity = contents.len().saturating_add(spare).min(room);
        let mut mapping = Mapping::low(capacity)?;
        mapping
            .get_mut(..contents.len())
            .ok_or(io::ErrorKind::OutOfMemory)?
            .copy_from_slice(contents);
        let base = self.own(mapping);
        self.windows[Space::Data as usize] = Window::new(base, start.into(), contents.len());
        self.heap_capacity = capacity as u64;
        Ok(())
    }

    /// One flat address space at `start`, as on real hardware. Stores cannot reach the bytes of
    /// `image` before its `stack`. Data lies after that, so one test covers all that is writable.
    /// The heap takes the rest of the image, from `heap` on.
    pub fn flat(start: u32, image: Mapping, stack: Range<usize>, heap: usize) -> Self {
        let mut memory = Self::default();
        let len = image.len();
        assert!(stack.start <= stack.end && stack.end <= heap && heap <= len);
        assert!(len <= (u32::MAX - start) as usize);
        let base = memory.own(image);
        // SAFETY: from here on, the image is reached only through the windows.
        memory.has_guard_pages = unsafe { memory.mappings[0].guard_constants(start, stack.start) };
        memory.heap_end = Some(Cell::new(u64::from(start) + heap as u64));
        for (space, range) in
            [(Space::Readable, 0..len), (Space::Data, stack.start..len), (Space::Stack, stack)]
        {
            let first = u64::from(start) + range.start as u64;
            memory.windows[space as usize] =
                Window::new(base.wrapping_add(range.start), first, range.len());
        }
        memory
    }

    /// Makes `table` the contents of `Symbols`, from address 0 on.
    pub fn map_symbols(&mut self, table: Mapping) {
        let len = table.len();
        self.windows[Space::Symbols as usize] = Window::new(self.own(table), 0, len);
    }

    fn own(&mut self, mut mapping: Mapping) -> *mut u8 {
        let base = mapping.as_mut_ptr();
        self.mappings.push(mapping);
        base
    }

    /// Extends the heap by `bytes` and gives their address, if there is room.
    pub(crate) fn grow_data(&self, bytes: u64) -> Option<u64> {
        let window = self.window(Space::Data);
        if let Some(end) = &self.heap_end {
            let room = window.start + window.size() - end.get();
            return (bytes <= room).then(|| end.replace(end.get() + bytes));
        }
        let old = window.size();
        window.resize(old.checked_add(bytes).filter(|&new| new <= self.heap_capacity)?);
        Some(window.start + old)
    }

    /// Whether the hardware checks `Readable` and `Data`. A load or a store at any 32-bit address,
    /// give or take [`GUARD_BYTES`](crate::GUARD_BYTES), then faults if its space would refuse it.
    pub fn has_guard_pages(&self) -> bool {
        self.has_guard_pages
    }

    /// Whether the window of `space` can get longer while the guest runs.
    pub fn can_grow(&self, space: Space) -> bool {
        space == Space::Data && self.heap_capacity != 0
    }

    /// The most bytes that the window of `space` will ever have.
    pub fn largest_size(&self, space: Space) -> u64 {
        if self.can_grow(space) { self.heap_capacity } else { self.window(space).size() }
    }

    /// Whether all these bytes are inside `space`.
    #[inline]
    pub fn holds(&self, space: Space, address: u64, bytes: u64) -> bool {
        let window = self.window(space);
        address
            .wrapping_sub(window.start)
            .checked_add(bytes)
            .is_some_and(|end| end <= window.size())
    }

    /// The host's bytes behind a part of a writable space, if it is inside.
    #[inline]
    pub(crate) fn cells(&self, space: Space, address: u64, bytes: u64) -> Option<&[Cell<u8>]> {
        let window = self.window(space);
        let start = window.base.wrapping_add(address.wrapping_sub(window.start) as usize);
        // SAFETY: the bytes are inside a window, which lives as long as `self`, and all other access
        // to them is through raw pointers on this thread.
        let cells = || unsafe { std::slice::from_raw_parts(start.cast(), bytes as usize) };
        (space.is_writable() && bytes > 0 && self.holds(space, address, bytes)).then(cells)
    }

    /// Copies bytes as `memmove` does, if both sides are inside their spaces.
    #[inline(always)]
    pub(crate) fn copy(&self, to: (Space, u64), from: (Space, u64), bytes: u64) -> Option<()> {
        let target = self.cells(to.0, to.1, bytes)?;
        let source = self
            .window(from.0)
            .locate(from.1, Size::B1)
            .filter(|_| self.holds(from.0, from.1, bytes))?;
        // SAFETY: both sides are inside windows, the target's is writable, and `copy` allows an overlap.
        unsafe { ptr::copy(source, target.as_ptr().cast_mut().cast(), target.len()) };
        Some(())
    }

    /// The window of `space`. It ends at or below 2^32, unless it starts at 0.
    #[inline(always)]
    pub fn window(&self, space: Space) -> &Window {
        &self.windows[space as usize]
    }

    /// The lowest address of the stack.
    pub fn stack_floor(&self) -> u32 {
        self.window(Space::Stack).start as u32
    }

    /// Whether every address of `inner` is, and will stay, one of `outer` with the same bytes behind it.
    pub fn is_within(&self, inner: Space, outer: Space) -> bool {
        let [small, large] = [inner, outer].map(|space| self.window(space));
        let same_bytes = large.locate(small.start, Size::B1) == Some(small.base);
        same_bytes
            && small.start + small.size() <= large.start + large.size()
            && !self.can_grow(inner)
    }

    /// Reads a little-endian value, zero-extended.
    #[inline(always)]
    pub fn load(&self, space: Space, address: u64, size: Size) -> Option<u64> {
        let host = self.window(space).locate(address, size)?;
        let mut bytes = [0; 8];
        // SAFETY: `locate` put all `size` bytes inside a window, which the invariant makes readable.
        unsafe { ptr::copy_nonoverlapping(host, bytes.as_mut_ptr(), size.bytes() as usize) };
        Some(u64::from_le_bytes(bytes))
    }

    /// Writes the low bytes of `value`, little-endian.
    #[inline(always)]
    pub fn store(&self, space: Space, address: u64, size: Size, value: u64) -> Option<()> {
        let host = self.window(space).locate(address, size).filter(|_| space.is_writable())?;
        // SAFETY: the bytes are inside a window of a writable space, and no reference to them exists.
        unsafe {
            ptr::copy_nonoverlapping(value.to_le_bytes().as_ptr(), host, size.bytes() as usize)
        };
        Some(())
    }

    /// Copies `bytes` into guest memory. On failure, gives the first address that was refused.
    pub fn write(&self, space: Space, address: u64, bytes: &[u8]) -> Result<(), u64> {
        (address..)
            .zip(bytes)
            .try_for_each(|(at, &byte)| self.store(space, at, Size::B1, byte.into()).ok_or(at))
    }

    /// Clears a part of `Data` that the heap has handed out.
    pub(crate) fn clear(&self, range: Range<u64>) {
        let window = self.window(Space::Data);
        let offset = range.start - window.start;
        let len = range.end - range.start;
        assert!(offset <= window.size() && len <= window.size() - offset, "block outside the heap");
        // SAFETY: the assertion puts the range inside a window of a writable space.
        unsafe { window.base.add(offset as usize).write_bytes(0, len as usize) };
    }

    /// The bytes from `address` up to a zero. On failure, gives the address that was unreadable.
    pub fn string(&self, space: Space, address: u64) -> Result<Vec<u8>, u64> {
        let mut text = Vec::new();
        self.append_string(space, address, &mut text).map(|()| text)
    }

    /// Like [`string`](Self::string), but adds the bytes to `text`.
    #[inline]
    pub(crate) fn append_string(
        &self,
        space: Space,
        address: u64,
        text: &mut Vec<u8>,
    ) -> Result<(), u64> {
        let window = self.window(space);
        let start = window.locate(address, Size::B1).ok_or(address)?;
        let end = window.start + window.size();
        // SAFETY: the bytes from `start` to the end of its window are readable, and nothing writes them
        // while the slice lives.
        let rest = unsafe { std::slice::from_raw_parts(start, (end - address) as usize) };
        // A program that prints a character at a time should not pay for a search and a copy.
        if let [only @ 1..=u8::MAX, 0, ..] = *rest {
            text.push(only);
            return Ok(());
        }
        let string = CStr::from_bytes_until_nul(rest).map_err(|_| end)?;
        text.extend_from_slice(string.to_bytes());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_access_must_lie_wholly_inside_its_window() {
        let mut bytes = [1, 2, 3, 4, 5];
        let memory = Memory::for_relocation(&mut [], &mut bytes, &[9], &[]);
        assert_eq!(memory.load(Space::Data, 1, Size::B4), Some(0x0504_0302));
        assert_eq!(memory.load(Space::Data, 2, Size::B4), None);
        assert_eq!(memory.load(Space::Data, 0, Size::B8), None);
        assert_eq!(memory.load(Space::Data, u64::MAX, Size::B2), None);
        assert_eq!(memory.store(Space::Records, 0, Size::B1, 0), None);
    }

    #[test]
    fn a_flat_image_keeps_stores_out_of_its_constants() {
        let memory = Memory::flat(0x1000, Mapping::new(32).unwrap(), 8..16, 32);
        assert_eq!(memory.store(Space::Data, 0x1007, Size::B1, 1), None);
        assert_eq!(memory.store(Space::Data, 0x1008, Size::B8, 7), Some(()));
        assert_eq!(memory.load(Space::Readable, 0x1007, Size::B2), Some(0x700));
        assert_eq!(memory.load(Space::Stack, 0x1008, Size::B8), Some(7));
        assert_eq!(memory.load(Space::Stack, 0x1010, Size::B1), None);
        assert!(memory.is_within(Space::Stack, Space::Readable));
        assert!(!memory.is_within(Space::Readable, Space::Data));
    }
}
