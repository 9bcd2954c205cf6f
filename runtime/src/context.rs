//! Everything that one running guest can touch.

use std::cell::{Cell, RefCell};
use std::time::Instant;

use crate::{Heap, Io, Memory, Tracer};

/// The state of one guest.
///
/// Interpreted and compiled frames interleave on the host's stack and all hold the context, so it
/// is only ever shared, and what changes sits in cells.
#[derive(Default)]
pub struct Context<'a> {
    /// Its address spaces.
    pub memory: Memory<'a>,
    /// The blocks allocated in its `Data` space.
    pub heap: RefCell<Heap>,
    /// Its standard streams.
    pub io: RefCell<Io<'a>>,
    /// When it runs out of time.
    pub deadline: Option<Instant>,
    /// Polls since it started, so that only some of them read the clock.
    pub polls: Cell<u32>,
    /// Whether its innermost frame is compiled code.
    pub is_native: Cell<bool>,
    /// Where its trace goes.
    pub tracer: Option<RefCell<Tracer<'a>>>,
}
