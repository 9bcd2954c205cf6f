//! Tunes the allocator, and makes running out of memory an ordinary failure.
//!
//! Rust aborts when an allocation fails, as it can under `ulimit -v`. No estimate of what an input
//! will need covers every case, so the last resort is here.

use std::alloc::{GlobalAlloc, Layout, System};

use crate::failure::REFUSED;

struct ExitWhenFull;

#[global_allocator]
static ALLOCATOR: ExitWhenFull = ExitWhenFull;

/// Has the C library reuse large blocks, and grow its heaps in large steps. In a link or a run, returning memory to
/// the kernel only means faulting it in again, and each call that maps more stalls the other threads.
pub fn keep_freed_memory() {
    #[cfg(target_env = "gnu")]
    for (setting, bytes) in [
        (libc::M_MMAP_THRESHOLD, 32 << 20),
        (libc::M_TRIM_THRESHOLD, 1 << 30),
        (libc::M_TOP_PAD, 4 << 20),
    ] {
        // SAFETY: these are settings that `mallopt` knows, and there is no other thread yet.
        unsafe { libc::mallopt(setting, bytes) };
    }
}

#[inline]
fn or_exit(block: *mut u8) -> *mut u8 {
    const MESSAGE: &str = "error: out of memory\n";
    if block.is_null() {
        // SAFETY: the message is valid for its length, and neither call allocates.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(REFUSED.into());
        }
    }
    block
}

// SAFETY: each method passes its arguments to the system's allocator, and gives what that gave.
unsafe impl GlobalAlloc for ExitWhenFull {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the same.
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}
