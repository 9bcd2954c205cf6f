//! Zeroed memory that costs nothing until it is touched.

use std::ops::{Deref, DerefMut, Range};
use std::{io, ptr, slice};

pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// A guarded mapping faults this far beyond both ends of the 32-bit address space too, so a smaller
/// offset can be added to an address without wrapping.
pub const GUARD_BYTES: u32 = 64 << 10;

/// A private, zero-filled reservation of address space.
#[derive(Debug)]
pub struct Mapping {
    start: *mut u8,
    len: usize,
    /// This is present if the mapping is [guarded](Self::guarded).
    surroundings: Option<AddressSpace>,
}

#[derive(Debug)]
struct AddressSpace {
    /// The host addresses that are reserved, the mapping's own included.
    reserved: Range<usize>,
    /// The host address of the guest's address 0.
    origin: usize,
}

// SAFETY: it owns its bytes as a `Box` does.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Reserves `len` bytes.
    pub fn new(len: usize) -> io::Result<Self> {
        Self::near(0, len)
    }

    /// The kernel takes `hint` as the address if that is free, and otherwise chooses one.
    fn near(hint: usize, len: usize) -> io::Result<Self> {
        let rights = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: without `MAP_FIXED`, this replaces no other mapping.
        match unsafe {
            libc::mmap(ptr::without_provenance_mut(hint), len.max(1), rights, flags, -1, 0)
        } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            start => Ok(Self { start: start.cast(), len, surroundings: None }),
        }
    }

    /// Reserves `len` bytes that start below 2 GiB, if there is room. x86 code can then have the
    /// address as a displacement, which leaves one more register for the program.
    pub fn low(len: usize) -> io::Result<Self> {
        const STEP: usize = 256 << 20;
        for hint in (STEP..1 << 31).step_by(STEP) {
            let mapping = Self::near(hint, len)?;
            if mapping.start.addr() == hint {
                return Ok(mapping);
            }
        }
        Self::new(len)
    }

    /// Reserves a whole 32-bit address space, in which only `len` bytes from address `start` on do not
    /// fault. `None` if those are not whole pages, or if the host has no room.
    pub fn guarded(start: u32, len: usize) -> Option<Self> {
        let [start, guard] = [start, GUARD_BYTES].map(|bytes| bytes as usize);
        let space = usize::try_from(1u64 << 32).ok()?;
        let is_in_place = guard <= start && start + len <= space - guard;
        if !is_in_place || !(start | len).is_multiple_of(page_size()) || has_address_space_limit() {
            return None;
        }
        // At host address 0, the guest's pointers need no translation. The kernel lets nobody map the
        // lowest pages, so they need not be reserved.
        let mut lowest = 0;
        let (reserved, origin) = loop {
            match reserve(Some(lowest), space + guard - lowest) {
                Ok(reserved) => break (reserved, 0),
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied && lowest < guard => {
                    lowest += page_size();
                }
                Err(_) => {
                    let reserved = reserve(None, space + 2 * guard).ok()?;
                    break (reserved.clone(), reserved.start + guard);
                }
            }
        };
        let start = ptr::with_exposed_provenance_mut(origin + start);
        let mapping = Self { start, len, surroundings: Some(AddressSpace { reserved, origin }) };
        let rights = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the pages are a part of the new reservation.
        (unsafe { libc::mprotect(start.cast(), len, rights) } == 0).then_some(mapping)
    }

    /// Makes the first `bytes` fault when they are written. Tells whether that has worked, and the
    /// mapping is guarded at the guest's address `start`.
    ///
    /// # Safety
    /// The mapping must not be dereferenced mutably afterwards.
    pub(crate) unsafe fn guard_constants(&self, start: u32, bytes: usize) -> bool {
        self.surroundings.as_ref().is_some_and(|space| space.origin + start as usize == self.start.addr())
            && bytes <= self.len
            && bytes.is_multiple_of(page_size())
            // SAFETY: the pages are the mapping's own.
            && unsafe { libc::mprotect(self.start.cast(), bytes, libc::PROT_READ) } == 0
    }

    /// Reserves `len` bytes for a stack. Its lowest page faults, so that nothing can run off its end.
    pub fn stack(len: usize) -> io::Result<Stack> {
        let mapping = Self::new(len)?;
        // SAFETY: the page is the mapping's own, and a `Stack` gives no reference to it.
        match unsafe { libc::mprotect(mapping.start.cast(), page_size(), libc::PROT_NONE) } {
            0 => Ok(Stack(mapping)),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Reserves `len` bytes that are all about to be written. Huge pages make that several times
    /// faster, since one page fault then does the work of 512.
    pub fn dense(len: usize) -> io::Result<Self> {
        let mapping = Self::new(len)?;
        mapping.prefer_huge_pages(0);
        Ok(mapping)
    }

    /// Asks for huge pages from the byte `offset` on.
    pub fn prefer_huge_pages(&self, offset: usize) {
        let offset = offset.next_multiple_of(page_size());
        #[cfg(target_os = "linux")]
        if self.len >= offset + HUGE_PAGE {
            // SAFETY: the advice changes no contents. A kernel without huge pages just refuses it.
            unsafe {
                libc::madvise(self.start.add(offset).cast(), self.len - offset, libc::MADV_HUGEPAGE)
            };
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let (start, len) = match &self.surroundings {
            Some(AddressSpace { reserved, .. }) => {
                (ptr::with_exposed_provenance_mut(reserved.start), reserved.len())
            }
            None => (self.start, self.len.max(1)),
        };
        // SAFETY: this is what was reserved for the mapping, and nothing borrows it any more.
        unsafe { libc::munmap(start.cast(), len) };
    }
}

/// Reserves `len` addresses that fault, at `wanted` or else anywhere.
#[cfg(target_os = "linux")]
fn reserve(wanted: Option<usize>, len: usize) -> io::Result<Range<usize>> {
    let mut flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    if wanted.is_some() {
        flags |= libc::MAP_FIXED_NOREPLACE;
    }
    let hint = ptr::without_provenance_mut(wanted.unwrap_or(0));
    // SAFETY: these flags replace no other mapping.
    let start = unsafe { libc::mmap(hint, len, libc::PROT_NONE, flags, -1, 0) };
    if start == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    let address = start.expose_provenance();
    if wanted.is_some_and(|wanted| wanted != address) {
        // An old kernel takes the address as a mere hint.
        // SAFETY: nothing else knows of the reservation.
        unsafe { libc::munmap(start, len) };
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    Ok(address..address + len)
}

#[cfg(not(target_os = "linux"))]
fn reserve(_: Option<usize>, _: usize) -> io::Result<Range<usize>> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Under `ulimit -v`, guard pages would take room that the program may need.
fn has_address_space_limit() -> bool {
    affordable(1 << 30) < 1 << 30
}

impl Deref for Mapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are mapped and initialised for as long as `self` lives.
        unsafe { slice::from_raw_parts(self.start, self.len) }
    }
}

impl DerefMut for Mapping {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`, and the borrow is exclusive.
        unsafe { slice::from_raw_parts_mut(self.start, self.len) }
    }
}

/// A mapping with a guard page.
#[derive(Debug)]
pub struct Stack(Mapping);

impl Stack {
    /// Its lowest address, and its size.
    pub fn bounds(&self) -> (*mut u8, usize) {
        (self.0.start, self.0.len)
    }
}

/// The size of the host's pages.
pub fn page_size() -> usize {
    // SAFETY: `sysconf` only reads.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// How much of `wanted` one reservation may take under `ulimit -v`.
///
/// A run makes five large reservations. Giving each at most a twelfth of the limit leaves over
/// half of it to the allocator, which aborts the process when it runs dry.
pub fn affordable(wanted: usize) -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `getrlimit` only writes the struct that it is given.
    let known = unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) } == 0;
    let share = usize::try_from(limit.rlim_cur / 12).unwrap_or(usize::MAX) & !0xffff;
    if known { wanted.min(share) } else { wanted }
}
