//! The memory that compiled code lives in, and the data whose addresses it holds.
//!
//! `cranelift-jit` would do this, but it panics where the host forbids executable memory, and writes a
//! perf map of its own. All that is needed of it is two kinds of relocation.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cairn_runtime::{Mapping, affordable, page_size};
use cranelift_codegen::binemit::Reloc;

use super::host::HostCallSite;

/// One thread adds to it, while another may be running what is there already.
pub(super) struct Arena {
    /// Only for its lifetime: the bytes are reached through `start`.
    _mapping: Mapping,
    start: usize,
    len: usize,
    /// The pages before this offset are executable, and never change again.
    used: AtomicUsize,
    pub sites: boxcar::Vec<HostCallSite>,
    /// Lazy-binding slots, like a GOT's. Each holds the address of a routine that had no code when
    /// its caller was compiled, or 0 while it still has none.
    pub cells: boxcar::Vec<AtomicUsize>,
}

/// A place in a batch that must be given a routine's address.
pub(super) struct Relocation {
    pub offset: usize,
    pub kind: Reloc,
    pub addend: i64,
}

impl Relocation {
    /// `bytes` will be at `start`.
    pub fn apply(&self, bytes: &mut [u8], start: usize, target: usize) {
        let value = (target as i64).wrapping_add(self.addend);
        let field = &mut bytes[self.offset..];
        match self.kind {
            Reloc::Abs8 => field[..8].copy_from_slice(&value.to_le_bytes()),
            Reloc::X86CallPCRel4 => {
                let distance = i32::try_from(value - (start + self.offset) as i64);
                field[..4]
                    .copy_from_slice(&distance.expect("an arena is under 2 GiB").to_le_bytes());
            }
            other => unreachable!("a relocation of kind {other}"),
        }
    }
}

impl Arena {
    pub fn new(bytes: usize) -> io::Result<Self> {
        let mut mapping = Mapping::new(affordable(bytes.min(1 << 30)))?;
        let start = mapping.as_mut_ptr().expose_provenance();
        let len = mapping.len();
        let sites = boxcar::Vec::new();
        let cells = boxcar::Vec::new();
        Ok(Self { _mapping: mapping, start, len, used: AtomicUsize::new(0), sites, cells })
    }

    /// Where the next batch will go.
    pub fn next_address(&self) -> usize {
        self.start + self.used.load(Relaxed)
    }

    pub fn contains(&self, address: usize) -> bool {
        (self.start..self.start + self.len).contains(&address)
    }

    /// Adds a batch of code on pages of its own. No page is ever both writable and executable.
    pub fn append(&self, code: &[u8]) -> io::Result<()> {
        let bytes = code.len().next_multiple_of(page_size());
        let claim = |used: usize| Some(used + bytes).filter(|&end| end <= self.len);
        let offset = self
            .used
            .fetch_update(Relaxed, Relaxed, claim)
            .map_err(|_| io::ErrorKind::OutOfMemory)?;
        let pages = std::ptr::with_exposed_provenance_mut::<u8>(self.start + offset);
        // SAFETY: the pages are inside the mapping, and have just been claimed, so nothing else uses
        // them. The kernel brings instruction caches up to date when it makes a page executable.
        let status = unsafe {
            pages.copy_from_nonoverlapping(code.as_ptr(), code.len());
            libc::mprotect(pages.cast(), bytes, libc::PROT_READ | libc::PROT_EXEC)
        };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}
