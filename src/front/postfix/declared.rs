//! What the directives say that only `check` has a use for.

use rustc_hash::FxHashSet;

use crate::source::Span;

pub(super) struct Declared {
    /// The address of each `SDOUBLE`.
    pub doubles: FxHashSet<u32>,
    /// The address just past each data segment of each file.
    pub segment_ends: FxHashSet<u32>,
    /// Where a function's instructions go on in a data segment.
    pub strays: Vec<Span>,
}
