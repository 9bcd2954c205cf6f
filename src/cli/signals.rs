//! The two signals that cairn ignores, so that a closed pipe and `ulimit -f` are ordinary errors.

use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const IGNORED: [c_int; 2] = [libc::SIGPIPE, libc::SIGXFSZ];

/// What the parent left for each of [`IGNORED`]: the default action, or none.
static INHERITED: [AtomicUsize; 2] = [const { AtomicUsize::new(libc::SIG_DFL) }; 2];

/// Rust's runtime ignores `SIGPIPE` before `main` and forgets the old action, so this runs earlier.
#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = ignore;

extern "C" fn ignore() {
    for (signal, inherited) in IGNORED.into_iter().zip(&INHERITED) {
        // SAFETY: ignoring a signal installs no handler.
        inherited.store(unsafe { libc::signal(signal, libc::SIG_IGN) }, Relaxed);
    }
}

/// Calls `exec` with the signals as cairn's parent left them, since a new program inherits them.
pub fn as_inherited<T>(exec: impl FnOnce() -> T) -> T {
    for (signal, inherited) in IGNORED.into_iter().zip(&INHERITED) {
        // SAFETY: the action is one that this signal has had in this process.
        unsafe { libc::signal(signal, inherited.load(Relaxed)) };
    }
    let failure = exec();
    ignore();
    failure
}
