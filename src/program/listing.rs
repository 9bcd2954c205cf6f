//! Translates routines as far as a [`Stage`], for people to read.

use std::cell::RefCell;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use crate::engine::cannot_compile;
use crate::ir::{FuncId, Function, Layout, Line, Listing, Module, Unwind, confirm};
use crate::jit::{CompileError, Compiler, Format, Jit};
use crate::opt::{ALL_STEPS, Library, Optimizer};
use crate::options::{Options, Stage};
use crate::source::{Error, Pos, printable};

/// With no run to learn from, any callee may be hot.
struct Unprofiled<'a> {
    module: &'a dyn Module,
    /// Memoised, since finding a size translates the routine, and it may have many callers.
    sizes: RefCell<FxHashMap<FuncId, usize>>,
}

impl Library for Unprofiled<'_> {
    fn function(&self, id: FuncId) -> Function {
        self.module.function(id)
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        if !id.is_translated() {
            return None;
        }
        Some(*self.sizes.borrow_mut().entry(id).or_insert_with(|| self.module.function(id).size()))
    }

    fn calls(&self, _: FuncId) -> Option<u64> {
        None
    }
}

pub(super) struct Lister<'a, 'io> {
    library: Unprofiled<'a>,
    context: &'a Context<'io>,
    unwind: &'a Unwind,
    layout: Layout,
    optimizer: Optimizer,
    runs_every_pass: bool,
    jit: Option<Result<(Jit<'a, 'io>, Compiler), CompileError>>,
}

impl<'a, 'io> Lister<'a, 'io> {
    pub fn new(
        module: &'a dyn Module,
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        options: &Options,
    ) -> Self {
        let steps = options.optimizer_steps.unwrap_or(ALL_STEPS);
        Self {
            library: Unprofiled { module, sizes: RefCell::default() },
            context,
            unwind,
            layout: Layout::of(&context.memory),
            optimizer: Optimizer::new(options.inline, steps),
            runs_every_pass: steps == ALL_STEPS,
            jit: None,
        }
    }

    /// What a routine has become by `stage`. The optimiser may make two functions of one.
    pub fn functions(&mut self, id: FuncId, stage: Stage) -> Vec<Function> {
        match stage {
            Stage::Ir => vec![self.library.function(id)],
            _ => self.optimizer.routine(&self.library, &self.layout, id),
        }
    }

    pub fn lines(&mut self, mut function: Function, stage: Stage) -> Result<Vec<Line>, Error> {
        let name = |id| printable(&self.library.module.name(id));
        let format = match stage {
            Stage::Clif => Format::Clif,
            Stage::Asm => Format::Assembly,
            _ => {
                if self.runs_every_pass {
                    confirm(&mut function, &self.layout);
                }
                return Ok(Listing { function: &function, name: &name }.lines());
            }
        };
        let name_of = |id| Listing::name_of(id, &name);
        let name = name_of(function.id);
        let jit = self.jit.get_or_insert_with(|| {
            Jit::new(self.context, self.unwind, 0, &self.library.module.call_table())
        });
        let code = (jit.as_mut().map_err(|failure| failure.clone()))
            .and_then(|(_, compiler)| compiler.listing(function, &self.layout, format, &name_of))
            .map_err(|failure| cannot_compile(&format!("`{name}`"), failure))?;
        Ok(std::iter::once(Line { text: format!("{name}:"), pos: Pos::NONE }).chain(code).collect())
    }
}
