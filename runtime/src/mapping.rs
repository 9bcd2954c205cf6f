//! Zeroed memory that costs nothing until it is touched.

use std::ops::{Deref, DerefMut};
use std::{io, ptr, slice};

const HUGE_PAGE: usize = 2 << 20;

/// A private, zero-filled reservation of address space.
#[derive(Debug)]
pub struct Mapping {
    start: *mut u8,
    len: usize,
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
            start => Ok(Self { start: start.cast(), len }),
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
        #[cfg(target_os = "linux")]
        if len >= HUGE_PAGE {
            // SAFETY: the advice changes no contents. A kernel without huge pages just refuses it.
            unsafe { libc::madvise(mapping.start.cast(), len, libc::MADV_HUGEPAGE) };
        }
        Ok(mapping)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `near` made, and nothing borrows it any more.
        unsafe { libc::munmap(self.start.cast(), self.len.max(1)) };
    }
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
