//! Where optimised functions go: to the code generator, or, to check the optimiser, to the evaluator.
//!
//! A backend has two halves. The [`CodeGenerator`] may be on another thread than the [`Runner`].

use std::sync::Arc;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use crate::ir::{Callbacks, Evaluator, FuncId, Function, Layout, Stopped, Unwind, confirm};
use crate::jit::{self, CodeRange, CompileError, Jit, NamedFunction, Role};

pub(super) enum CodeGenerator {
    Native(Box<jit::Compiler>),
    /// Every routine, and those of them that the runner has not been given.
    Evaluated(FxHashMap<FuncId, Arc<Function>>, Vec<Arc<Function>>),
}

pub(super) enum Runner<'a, 'io> {
    Native(Jit<'a, 'io>),
    Evaluated(Evaluator<'a, 'io>, &'a Context<'io>),
}

/// An entry point into generated code.
#[derive(Clone)]
pub(super) enum BackendEntry {
    Native(jit::NativeEntry),
    Evaluated(Arc<Function>),
}

/// What the runner must be given before it enters something new.
pub(super) enum Update {
    Native(jit::PendingLinks),
    Evaluated(Vec<Arc<Function>>),
}

impl CodeGenerator {
    /// As [`jit::Compiler::compile`].
    pub fn compile(
        &mut self,
        batch: Vec<NamedFunction>,
        layout: &Layout,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Vec<CodeRange>, Option<BackendEntry>), CompileError> {
        match self {
            Self::Native(compiler) => {
                let (codes, entry) = compiler.compile(batch, layout, is_cancelled)?;
                Ok((codes, entry.map(BackendEntry::Native)))
            }
            Self::Evaluated(routines, fresh) => {
                let codes = vec![0..0; batch.len()];
                let is_boxed = batch[0].role == Role::Boxed;
                let mut functions =
                    batch.into_iter().map(|NamedFunction { mut function, .. }| {
                        confirm(&mut function, layout);
                        Arc::new(function)
                    });
                let root = if is_boxed { functions.next() } else { None };
                for routine in functions {
                    routines.insert(routine.id, routine.clone());
                    fresh.push(routine);
                }
                Ok((codes, root.map(BackendEntry::Evaluated)))
            }
        }
    }

    /// The entry point of a routine that has been compiled.
    pub fn entry(&mut self, id: FuncId) -> Result<BackendEntry, CompileError> {
        match self {
            Self::Native(compiler) => compiler.entry(id).map(BackendEntry::Native),
            Self::Evaluated(routines, _) => Ok(BackendEntry::Evaluated(routines[&id].clone())),
        }
    }

    pub fn take_update(&mut self) -> Update {
        match self {
            Self::Native(compiler) => Update::Native(compiler.take_pending_links()),
            Self::Evaluated(_, fresh) => Update::Evaluated(std::mem::take(fresh)),
        }
    }
}

impl<'a, 'io> Runner<'a, 'io> {
    pub fn new(
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        stack_limit: usize,
        is_evaluated: bool,
        call_table: &[FuncId],
    ) -> Result<(Self, CodeGenerator), CompileError> {
        if is_evaluated {
            let evaluator = Evaluator::new(context, unwind, stack_limit);
            return Ok((
                Self::Evaluated(evaluator, context),
                CodeGenerator::Evaluated(FxHashMap::default(), Vec::new()),
            ));
        }
        let (jit, compiler) = Jit::new(context, unwind, stack_limit, call_table)?;
        Ok((Self::Native(jit), CodeGenerator::Native(compiler.into())))
    }

    /// `stack_limit` gives the limit for frames of a size.
    pub fn install(&self, update: Update, stack_limit: impl FnOnce(usize) -> usize) {
        match (self, update) {
            (Self::Native(jit), Update::Native(links)) => {
                jit.lower_stack_limit(stack_limit(links.largest_frame));
                jit.install(&links);
            }
            (Self::Evaluated(evaluator, _), Update::Evaluated(routines)) => {
                routines.into_iter().for_each(|routine| evaluator.define(routine));
            }
            _ => unreachable!("the update is another backend's"),
        }
    }

    /// The evaluator reports every tick.
    pub fn sample_after(&self, ticks: u32) {
        if let Self::Native(jit) = self {
            jit.sample_after(ticks);
        }
    }

    pub fn enter(
        &self,
        entry: &BackendEntry,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        match (self, entry) {
            (Self::Native(jit), &BackendEntry::Native(entry)) => {
                jit.enter(entry, callbacks, values)
            }
            (Self::Evaluated(evaluator, context), BackendEntry::Evaluated(function)) => {
                evaluator.run(function, &Layout::of(&context.memory), Some(callbacks), values)
            }
            _ => unreachable!("the entry is another backend's"),
        }
    }
}
