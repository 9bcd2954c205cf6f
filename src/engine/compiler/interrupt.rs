//! Runs the optimiser so that more urgent jobs can be done between two of its passes.

use std::cell::RefCell;

use super::{Inputs, JobCompiler};
use crate::ir::{FuncId, Function};
use crate::opt::{Library, Optimizer};

impl JobCompiler {
    pub(super) fn optimize<T>(
        &mut self,
        inputs: Inputs,
        work: impl FnOnce(&mut Optimizer, &dyn Library) -> T,
    ) -> T {
        let spare = self.optimizer.without_cache();
        let mut optimizer = std::mem::replace(&mut self.optimizer, spare);
        let result = work(&mut optimizer, &Interruptible { inputs, compiler: RefCell::new(self) });
        self.optimizer = optimizer;
        result
    }
}

/// The job's routines, as the optimiser sees them.
struct Interruptible<'a> {
    inputs: Inputs<'a>,
    compiler: RefCell<&'a mut JobCompiler>,
}

impl Library for Interruptible<'_> {
    fn function(&self, id: FuncId) -> Function {
        self.inputs.source.function(id)
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        self.inputs.source.size(id)
    }

    fn calls(&self, id: FuncId) -> Option<u64> {
        self.inputs.source.calls(id)
    }

    fn pause(&self) {
        if let Some(interrupt) = self.inputs.interrupt {
            interrupt(&mut self.compiler.borrow_mut());
        }
    }
}
