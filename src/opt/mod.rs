//! The optimiser: converts a function to SSA form, and runs the passes that `pipeline` lists.
//!
//! No pass changes what a program prints or where it traps. A trap ends a program, so what its
//! memory holds by then cannot be seen, and stores may move past one. A formula is the
//! exception: its caller sees the stores made before a trap, so they keep their place.

mod branches;
mod calls;
mod cleanup;
mod flow;
mod loops;
mod memory;
mod pipeline;
mod scalar;
mod simplify;
mod ssa;
#[cfg(test)]
mod tests;

use calls::inline::Inliner;
pub(crate) use calls::inline::Library;
pub(crate) use pipeline::ALL_STEPS;
pub use pipeline::step_names;
use pipeline::{PassStage, Pipeline};

use crate::ir::{FuncId, Function, Layout};

/// Prepares the functions of one program for code generation.
pub(crate) struct Optimizer {
    inliner: Option<Inliner>,
    steps: usize,
}

impl Optimizer {
    /// The optimiser stops after the first `steps` of those in [`step_names`].
    pub fn new(inline: bool, steps: usize) -> Self {
        Self { inliner: inline.then(Inliner::default), steps }
    }

    /// Returns the optimised routine, or a wrapper and then its worker if `signature` split it.
    pub fn routine(&mut self, library: &dyn Library, layout: &Layout, id: FuncId) -> Vec<Function> {
        let pipeline = Pipeline { layout, steps: self.steps };
        let Some(inliner) = &mut self.inliner else {
            return vec![optimize_alone(library.function(id), layout, self.steps)];
        };
        let mut functions =
            calls::recursion::improve(&pipeline, inliner.routine(library, &pipeline, id));
        functions.iter_mut().for_each(|function| pipeline.run(PassStage::Late, function));
        functions
    }

    /// Optimises a part cut out of a routine, such as a loop for on-stack replacement (OSR).
    pub fn fragment(
        &mut self,
        library: &dyn Library,
        layout: &Layout,
        mut function: Function,
    ) -> Function {
        let pipeline = Pipeline { layout, steps: self.steps };
        let Some(inliner) = &mut self.inliner else {
            return optimize_alone(function, layout, self.steps);
        };
        inliner.fragment(library, &pipeline, &mut function);
        pipeline.run(PassStage::Late, &mut function);
        function
    }
}

/// Runs every pass but the interprocedural ones.
pub(crate) fn optimize_alone(mut function: Function, layout: &Layout, steps: usize) -> Function {
    for stage in [PassStage::Ssa, PassStage::Early, PassStage::Late] {
        Pipeline { layout, steps }.run(stage, &mut function);
    }
    function
}
