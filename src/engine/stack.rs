//! Room for call frames. Compiled code recurses on the host's stack, and the caller's may be small, so
//! a run gets one of its own.

use std::io;
use std::panic::{self, AssertUnwindSafe};

use cairn_runtime::{Mapping, affordable};

use crate::jit::STACK_RESERVE;
use crate::source::Error;

/// With the default stack of 64 MiB, this many nested calls fit on every engine.
const PROMISED_CALLS: usize = 100_000;
const DEFAULT_STACK: usize = 64 << 20;
/// What the host's own frames may add to a call, where it passes from one tier to the other.
const HOST_FRAMES: usize = 2048;

/// How many bytes of frames a run may have, in the interpreter and again on the host's stack.
#[derive(Clone, Copy)]
pub(crate) struct FrameRoom {
    /// Runaway recursion is stopped here, unless some function has a large frame.
    pub usual: usize,
    most: usize,
    calls: usize,
}

impl FrameRoom {
    pub fn new(stack_bytes: usize) -> Self {
        let stack_bytes = stack_bytes.clamp(1 << 20, 1 << 30);
        Self {
            usual: affordable(4 * stack_bytes).next_multiple_of(1 << 16),
            most: affordable(16 * stack_bytes).next_multiple_of(1 << 16),
            calls: PROMISED_CALLS * (stack_bytes >> 10) / (DEFAULT_STACK >> 10),
        }
    }

    /// The stack size for a program whose largest frame has this many bytes.
    pub fn for_frames_of(self, bytes: usize) -> usize {
        (self.calls * (bytes + HOST_FRAMES)).clamp(self.usual, self.most)
    }

    /// Reserves the most that may be needed, or the usual where the host refuses that, as it may under
    /// strict overcommit.
    pub fn reserve<T>(&mut self, reserve: impl Fn(usize) -> io::Result<T>) -> Result<T, Error> {
        let reserved = reserve(self.most).or_else(|_| {
            self.most = self.usual;
            reserve(self.usual)
        });
        reserved.map_err(|cause| Error::io("reserve a call stack", &cause))
    }

    /// Runs `body` on a new stack, and tells it the room there and the address of the top.
    pub fn on_new_stack<T>(mut self, body: impl FnOnce(Self, usize) -> T) -> Result<T, Error> {
        let stack = self.reserve(|bytes| Mapping::stack(bytes + STACK_RESERVE))?;
        let (bottom, bytes) = stack.bounds();
        let top = bottom.addr() + bytes;
        let guarded = || panic::catch_unwind(AssertUnwindSafe(|| body(self, top)));
        // SAFETY: the stack is whole pages that nothing else uses, and no panic leaves `guarded`.
        let outcome = unsafe { psm::on_stack(bottom, bytes, guarded) };
        Ok(outcome.unwrap_or_else(|payload| panic::resume_unwind(payload)))
    }
}
