//! The memory that compiled code lives in, which `cranelift-jit` gets through [`Provider`].
//!
//! The crate's own providers leak the code unless it is freed by hand, and panic on a host that
//! forbids executable memory. Here the mapping goes when its last user does, and a refusal is an
//! error, after which the program is interpreted.
//!
//! Code fills the mapping from the bottom, and writable data from the top. No page is ever both
//! writable and executable, so each batch of code starts on a page of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{io, ptr};

use cairn_runtime::{Mapping, affordable, page_size};
use cranelift_jit::{BranchProtection, JITMemoryKind, JITMemoryProvider};
use cranelift_module::{ModuleError, ModuleResult};
use wasmtime_internal_jit_icache_coherence::clear_cache;

/// A relative call or address reaches every part of an arena of this size.
const MAX_BYTES: usize = 1 << 30;

/// One thread adds to the arena, while another may be running what is there already.
pub(super) struct Arena {
    /// The mapping is kept only for its lifetime. Its bytes are reached through `start`.
    _mapping: Mapping,
    start: usize,
    end: usize,
    /// The lowest address of the writable data.
    data_start: AtomicUsize,
}

impl Arena {
    pub fn new(bytes: usize) -> io::Result<Self> {
        let bytes = affordable(bytes.min(MAX_BYTES)).next_multiple_of(page_size());
        let mut mapping = Mapping::new(bytes)?;
        let start = mapping.as_mut_ptr().expose_provenance();
        let end = start + bytes;
        Ok(Self { _mapping: mapping, start, end, data_start: end.into() })
    }

    pub fn has_code_at(&self, address: usize) -> bool {
        (self.start..self.data_start.load(Relaxed)).contains(&address)
    }

    /// Writes the address of some code into a word of the arena's data.
    pub fn bind(&self, cell: usize, code: usize) {
        let data = self.data_start.load(Relaxed)..self.end;
        assert!(data.contains(&cell) && cell.is_multiple_of(size_of::<usize>()), "not a cell");
        assert!(self.has_code_at(code), "the code is another program's");
        // SAFETY: the word is aligned and in the arena's writable part. Once it has been defined,
        // only this store and the loads of compiled code touch it.
        unsafe { AtomicUsize::from_ptr(ptr::with_exposed_provenance_mut(cell)) }
            .store(code, Relaxed);
    }

    /// Makes the calling thread see code that another thread may have written. AArch64 needs an
    /// `isb` for that, and RISC-V a `fence.i` on this thread's hart. x86 needs nothing.
    pub fn synchronize(&self) {
        // SAFETY: the address is mapped. With no bytes to flush, only the barrier is left.
        let flushed = unsafe { clear_cache(ptr::with_exposed_provenance(self.start), 0) };
        flushed.expect("the same call succeeded when the code was placed");
    }
}

/// Hands out an arena's memory in order.
pub(super) struct Provider {
    arena: Arc<Arena>,
    /// The pages below this address are executable, and never change again.
    sealed: usize,
    code_end: usize,
}

impl Provider {
    pub fn new(arena: Arc<Arena>) -> Self {
        Self { sealed: arena.start, code_end: arena.start, arena }
    }

    fn seal(&mut self) -> io::Result<()> {
        let end = self.code_end.next_multiple_of(page_size());
        let bytes = end - self.sealed;
        if bytes == 0 {
            return Ok(());
        }
        let pages = ptr::with_exposed_provenance_mut(self.sealed);
        // SAFETY: the pages are inside the mapping and hold only the new code, which nothing runs
        // or writes any more.
        unsafe {
            clear_cache(pages, bytes)?;
            if libc::mprotect(pages, bytes, libc::PROT_READ | libc::PROT_EXEC) != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        // If every batch started a page, they would all compete for the same few sets of the cache.
        self.code_end = end + self.code_end % page_size() % (page_size() - page_size() / 4);
        self.sealed = end;
        Ok(())
    }
}

impl JITMemoryProvider for Provider {
    fn allocate(&mut self, size: usize, align: u64, kind: JITMemoryKind) -> io::Result<*mut u8> {
        let align = align as usize;
        let mut code_end = self.code_end;
        let mut data_start = self.arena.data_start.load(Relaxed);
        let address = match kind {
            // Executable pages can be read, so constants go with the code.
            JITMemoryKind::Executable | JITMemoryKind::ReadOnly => {
                let address = code_end.next_multiple_of(align);
                code_end = address + size;
                address
            }
            JITMemoryKind::Writable => {
                data_start = data_start.saturating_sub(size) / align * align;
                data_start
            }
        };
        if code_end.next_multiple_of(page_size()) > data_start {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        self.code_end = code_end;
        self.arena.data_start.store(data_start, Relaxed);
        Ok(ptr::with_exposed_provenance_mut(address))
    }

    /// The code may outlive its compiler, so the arena frees itself when both are gone.
    unsafe fn free_memory(&mut self) {}

    /// Branch protection is never asked for: see the settings in `target`.
    fn finalize(&mut self, _: BranchProtection) -> ModuleResult<()> {
        self.seal().map_err(|err| ModuleError::Allocation { err })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_and_data_never_share_a_page() {
        let page = page_size();
        let arena = Arc::new(Arena::new(3 * page).unwrap());
        let mut provider = Provider::new(arena.clone());
        let first = provider.allocate(10, 64, JITMemoryKind::Executable).unwrap().addr();
        provider.finalize(BranchProtection::None).unwrap();
        let cell = provider.allocate(8, 8, JITMemoryKind::Writable).unwrap().addr();
        let second = provider.allocate(page - 64, 64, JITMemoryKind::Executable).unwrap().addr();
        assert_eq!((second - first, cell - first), (page + 64, 3 * page - 8));
        assert!(provider.allocate(1, 1, JITMemoryKind::Executable).is_err());
        assert!(provider.allocate(page, 8, JITMemoryKind::Writable).is_err());
    }
}
