//! Zeroed memory that costs nothing until it is touched.

use std::io;
use std::ops::{Deref, DerefMut};

use memmap2::{MmapMut, MmapOptions};

const HUGE_PAGE: usize = 2 << 20;

/// A private, zero-filled reservation of address space.
#[derive(Debug)]
pub struct Mapping(MmapMut);

impl Mapping {
    /// Reserves `len` bytes.
    pub fn new(len: usize) -> io::Result<Self> {
        MmapOptions::new().len(len).no_reserve_swap().map_anon().map(Self)
    }

    /// Reserves `len` bytes that are all about to be written. Huge pages make that several times
    /// faster, since one page fault then does the work of 512.
    pub fn dense(len: usize) -> io::Result<Self> {
        let mapping = Self::new(len)?;
        #[cfg(target_os = "linux")]
        if len >= HUGE_PAGE {
            // Only a hint: a kernel without huge pages refuses it, and nothing is lost.
            let _ = mapping.0.advise(memmap2::Advice::HugePage);
        }
        Ok(mapping)
    }
}

impl Deref for Mapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Mapping {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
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
