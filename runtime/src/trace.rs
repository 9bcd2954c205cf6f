//! Reporting each source instruction as it is reached.

use crate::{Context, Size, Space, Stop};

const SHOWN_CELLS: u64 = 16;

/// Called before each traced instruction.
pub type Tracer<'a> = Box<dyn FnMut(&Traced) + 'a>;

/// An instruction that is about to run.
pub struct Traced<'a> {
    /// Its position, as its front end counts them.
    pub position: u32,
    /// Whether it is a part of compiled code.
    pub is_native: bool,
    depth: u64,
    /// Gives the cell that is so far below the top.
    load: &'a dyn Fn(u64) -> Option<u64>,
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

/// The stack lies from the address `top` up to `end`.
pub(crate) fn trace(
    context: &Context,
    position: u32,
    top: u64,
    end: u64,
    cell: Size,
) -> Result<(), Stop> {
    let Some(tracer) = &context.tracer else { return Ok(()) };
    // The program's output and its trace should interleave in the order that they happen.
    context.io.borrow_mut().flush()?;
    let stride = u64::from(cell.bytes());
    let load = &|index| context.memory.load(Space::Stack, top + index * stride, cell);
    let depth = end.saturating_sub(top) / stride;
    tracer.borrow_mut()(&Traced { position, is_native: context.is_native.get(), depth, load });
    Ok(())
}
