//! Starts helper threads where they can run at once.

use std::io;
use std::os::unix::thread::JoinHandleExt;
use std::thread::{Builder, JoinHandle};

use cairn_runtime::affordable;

/// Under `ulimit -v`, a thread's stack and its allocator's arena must fit too.
pub(crate) const ADDRESS_SPACE_PER_THREAD: usize = 32 << 20;

/// How many threads the address space has room for, the caller's included.
pub(crate) fn affordable_threads() -> usize {
    affordable(usize::MAX) / ADDRESS_SPACE_PER_THREAD
}

/// Spawns a thread that keeps off the caller's present core, if there is another.
///
/// A scheduler that packs work onto few cores, as in many virtual machines, otherwise lets the two
/// take turns on one core for tens of milliseconds. That is the whole of a short run or link.
pub(crate) fn spawn_elsewhere(
    builder: Builder,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    // The thread waits until its affinity is set. If it had already exited,
    // `pthread_setaffinity_np` would act on the caller instead.
    let (placed, is_placed) = std::sync::mpsc::channel::<()>();
    let thread = builder.spawn(move || {
        let _ = is_placed.recv();
        work();
    })?;
    // SAFETY: an empty set is all zeros, each call is given the set's true size, and the thread is alive.
    unsafe {
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        let size = size_of_val(&cores);
        let present = libc::sched_getcpu();
        if libc::sched_getaffinity(0, size, &mut cores) == 0
            && libc::CPU_COUNT(&cores) > 1
            && (0..libc::CPU_SETSIZE).contains(&present)
        {
            libc::CPU_CLR(present as usize, &mut cores);
            libc::pthread_setaffinity_np(thread.as_pthread_t(), size, &cores);
        }
    }
    drop(placed);
    Ok(thread)
}
