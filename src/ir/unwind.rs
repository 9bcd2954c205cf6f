//! How a run of IR ends early, whichever engine was running it.
//!
//! The frame that stops records why. Every frame on the way out, interpreted or compiled, then adds
//! its own place and returns [`Stopped`], so the call chain costs nothing until it is needed.

use std::cell::{Cell, RefCell};

use cairn_runtime::Stop;

use super::{FuncId, Origin};
use crate::source::Pos;

/// How many of the innermost frames are kept. Runaway recursion leaves millions.
pub(crate) const KEPT_FRAMES: usize = 256;

/// The guest has stopped, and the [`Unwind`] says why.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stopped;

#[derive(Default)]
pub(crate) struct Unwind {
    stop: Cell<Option<Stop>>,
    frames: RefCell<Vec<(FuncId, Pos)>>,
}

impl Unwind {
    pub fn begin(&self, stop: Stop) {
        self.stop.set(Some(stop));
    }

    /// Whether further frames would be dropped.
    pub fn is_full(&self) -> bool {
        self.frames.borrow().len() > KEPT_FRAMES
    }

    /// Records that `function` is left at the instruction from `origin`.
    pub fn leave(&self, function: FuncId, origin: &Origin) -> Stopped {
        if self.is_full() {
            return Stopped;
        }
        let mut frames = self.frames.borrow_mut();
        let left: Vec<_> = origin.frames(function).filter(|&(_, pos)| pos != Pos::NONE).collect();
        for (function, pos) in left.into_iter().rev() {
            match frames.last_mut() {
                Some((callee, _)) if callee.is_continuation() => *callee = function,
                _ => frames.push((function, pos)),
            }
        }
        Stopped
    }

    /// The cause and the frames, innermost first.
    pub fn finish(self) -> Option<(Stop, Vec<(FuncId, Pos)>)> {
        let mut frames = self.frames.into_inner();
        frames.truncate(KEPT_FRAMES);
        Some((self.stop.into_inner()?, frames))
    }
}
