//! The optimiser: converts a function to SSA form, and runs the passes that `pipeline` lists.
//!
//! No pass changes what a program prints or where it traps. A trap ends a program, so what its
//! memory holds by then cannot be seen, and stores may move past one. A formula is the
//! exception: its caller sees the stores made before a trap, so they keep their place.

mod branches;
mod callees;
mod calls;
mod cleanup;
mod flow;
mod loops;
mod memory;
mod phis;
mod pipeline;
mod scalar;
mod simplify;
mod ssa;
#[cfg(test)]
mod tests;

pub(crate) use callees::Library;
use callees::{Candidates, Descent};
use calls::recursion::is_recursive;
pub(crate) use pipeline::ALL_STEPS;
pub use pipeline::step_names;
use pipeline::{PassStage, Pipeline};

use crate::ir::{FuncId, Function, Layout};

/// Prepares the functions of one program for code generation.
pub(crate) struct Optimizer {
    /// `None` if nothing is to be inlined.
    candidates: Option<Candidates>,
    steps: usize,
}

impl Optimizer {
    /// The optimiser stops after the first `steps` of those in [`step_names`].
    pub fn new(inline: bool, steps: usize) -> Self {
        Self { candidates: inline.then(Candidates::default), steps }
    }

    /// Another optimiser with the same settings.
    pub fn without_cache(&self) -> Self {
        Self::new(self.candidates.is_some(), self.steps)
    }

    /// Returns the optimised routine, or a wrapper and then its worker if `signature` split it.
    pub fn routine(&mut self, library: &dyn Library, layout: &Layout, id: FuncId) -> Vec<Function> {
        let Some(candidates) = &mut self.candidates else {
            return vec![optimize_alone(library.function(id), layout, self.steps)];
        };
        let mut function = Descent::new(candidates, library, layout, self.steps).routine(id);
        let mut pipeline = Pipeline::new(layout, self.steps, None).pausing(library);
        if is_recursive(&function) {
            pipeline.run(PassStage::Recursive, &mut function);
        }
        let mut functions: Vec<_> = pipeline.wrapper.take().into_iter().chain([function]).collect();
        for function in &mut functions {
            pipeline.run(PassStage::Late, function);
        }
        functions
    }

    /// Optimises a part cut out of a routine, such as a loop for on-stack replacement (OSR).
    pub fn fragment(
        &mut self,
        library: &dyn Library,
        layout: &Layout,
        mut function: Function,
    ) -> Function {
        let Some(candidates) = &mut self.candidates else {
            return optimize_alone(function, layout, self.steps);
        };
        Descent::new(candidates, library, layout, self.steps).expand(&mut function);
        Pipeline::new(layout, self.steps, None)
            .pausing(library)
            .run(PassStage::Late, &mut function);
        function
    }
}

/// Runs every pass but the interprocedural ones.
pub(crate) fn optimize_alone(mut function: Function, layout: &Layout, steps: usize) -> Function {
    for stage in [PassStage::First, PassStage::Early, PassStage::Late] {
        Pipeline::new(layout, steps, None).run(stage, &mut function);
    }
    function
}

/// Runs only the few passes that take less time than they save the code generator, or nearly so. The
/// result is about as large as the function was, and takes a fraction of the time to compile.
pub(crate) fn baseline(mut function: Function, layout: &Layout) -> Function {
    ssa::repair(&mut function);
    simplify::run(&mut function, layout);
    memory::implicit::without_probes(&mut function, layout);
    branches::switch::run(&mut function, layout);
    branches::layout::run(&mut function, layout);
    function
}
