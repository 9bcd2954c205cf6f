//! Reporting each source instruction as it is reached.

const SHOWN_CELLS: u64 = 16;

/// Called before each traced instruction.
pub type Tracer<'a> = Box<dyn FnMut(&Traced) + 'a>;

/// An instruction that is about to run.
pub struct Traced<'a> {
    /// Its position, as its front end counts them.
    pub position: u32,
    /// Whether it is a part of compiled code.
    pub is_native: bool,
    pub(crate) depth: u64,
    /// Gives the cell that is so far below the top.
    pub(crate) load: &'a dyn Fn(u64) -> Option<u64>,
}

impl Traced<'_> {
    /// The top few cells of the stack, the deepest first.
    pub fn cells(&self) -> Vec<u64> {
        (0..self.depth.min(SHOWN_CELLS)).rev().filter_map(self.load).collect()
    }

    /// Whether there are deeper cells than those.
    pub fn is_truncated(&self) -> bool {
        self.depth > SHOWN_CELLS
    }
}
