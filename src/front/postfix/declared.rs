//! Facts from the directives that only `cairn check` needs.

use rustc_hash::FxHashSet;

use crate::source::Span;

pub(super) struct Declared {
    /// The address of each `SDOUBLE`.
    pub doubles: FxHashSet<u32>,
    /// The address just past each data segment of each file.
    pub segment_ends: FxHashSet<u32>,
    /// The first instruction of each run that continues a function in a data segment.
    pub strays: Vec<Span>,
}
