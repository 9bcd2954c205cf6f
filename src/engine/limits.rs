//! The sizes, in instructions, at which the engine treats a function as large.

#[derive(Clone, Copy)]
pub(super) struct SizeLimits {
    /// Functions up to this size are compiled whole.
    pub whole: usize,
    /// Routines and loops up to this size are always compiled with all their blocks.
    pub unpruned: usize,
    /// A larger function is cut into pieces of about this size.
    pub piece: usize,
}

impl SizeLimits {
    pub fn new(whole: usize) -> Self {
        Self { whole, unpruned: whole / 5, piece: (whole / 8).max(1) }
    }
}
