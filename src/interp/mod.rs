//! The interpreter: runs cold code, and is the yardstick for compiled code.
//!
//! It takes the IR as the front end made it, with no optimisation, so that comparing engines also
//! checks the optimiser. Each function is encoded once as register bytecode. Dispatch is what
//! costs, so the encoding spends its effort on having fewer instructions: moves are coalesced away,
//! constants ride along as immediates, and a comparison is part of its branch.

mod code;
mod encode;
mod run;
mod slots;

use std::rc::Rc;

pub(crate) use run::Interpreter;

use crate::ir::{BlockId, FuncId, Function, Reg, Stopped};

/// What the interpreter asks of the engine above it.
pub(crate) trait Tiers {
    /// A way into compiled code.
    type Native: Copy;

    fn function(&self, id: FuncId) -> Rc<Function>;

    /// How many calls or loop iterations make code hot. `None` turns counting off.
    fn threshold(&self) -> Option<u32>;

    /// Compiled code for a hot routine. `None` means never.
    fn hot_routine(&self, id: FuncId) -> Option<Self::Native>;

    fn hot_loop(&self, id: FuncId, header: BlockId) -> Option<HotLoop<Self::Native>>;

    /// Runs compiled code, with its arguments at the start of `values`, where its results go too.
    fn enter(&self, native: Self::Native, values: &mut [u64]) -> Result<(), Stopped>;
}

/// One loop of a function, compiled on its own.
pub(crate) struct HotLoop<Native> {
    pub native: Native,
    /// The registers that it takes as arguments.
    pub inputs: Vec<Reg>,
    /// Its first result indexes this list of where to go on, and which registers the rest are for.
    pub exits: Vec<(BlockId, Vec<Reg>)>,
}
