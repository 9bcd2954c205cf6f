//! Where optimised functions go: to the code generator, or, to check the optimiser, to the evaluator.

use std::rc::Rc;

use cairn_runtime::Context;

use crate::ir::{Callbacks, Evaluator, FuncId, Function, Layout, Stopped, Unwind, confirm};
use crate::jit::{CodeRange, Failure, Jit, Native};
use crate::options::Options;

pub(super) enum Backend<'a, 'io> {
    Jit(Box<Jit<'a, 'io>>),
    Evaluator(Evaluator<'a, 'io>, &'a Context<'io>),
}

/// A way into what one backend has taken.
#[derive(Clone)]
pub(super) enum Entry {
    Native(Native),
    Evaluated(Rc<Function>),
}

impl<'a, 'io> Backend<'a, 'io> {
    pub fn new(
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        stack_limit: usize,
        options: &Options,
    ) -> Result<Self, Failure> {
        Ok(match options.optimizer_steps {
            None => Self::Jit(Jit::new(context, unwind, stack_limit)?.into()),
            Some(_) => Self::Evaluator(Evaluator::new(context, unwind, stack_limit), context),
        })
    }

    /// As [`Jit::compile`].
    pub fn compile(
        &self,
        batch: Vec<Function>,
        boxed: bool,
    ) -> Result<(Vec<CodeRange>, Option<Entry>), Failure> {
        match self {
            Self::Jit(jit) => {
                jit.compile(batch, boxed).map(|(codes, native)| (codes, native.map(Entry::Native)))
            }
            Self::Evaluator(evaluator, context) => {
                let layout = Layout::of(&context.memory);
                let codes = vec![0..0; batch.len()];
                let mut functions = batch.into_iter().map(|mut function| {
                    confirm(&mut function, &layout);
                    Rc::new(function)
                });
                let root = if boxed { functions.next() } else { None };
                functions.for_each(|routine| evaluator.define(routine));
                Ok((codes, root.map(Entry::Evaluated)))
            }
        }
    }

    pub fn is_compiled(&self, id: FuncId) -> bool {
        match self {
            Self::Jit(jit) => jit.is_compiled(id),
            Self::Evaluator(evaluator, _) => evaluator.routine(id).is_some(),
        }
    }

    /// The way into a routine that has been compiled.
    pub fn entry(&self, id: FuncId) -> Result<Entry, Failure> {
        match self {
            Self::Jit(jit) => jit.entry(id).map(Entry::Native),
            Self::Evaluator(evaluator, _) => {
                Ok(Entry::Evaluated(evaluator.routine(id).expect("it has been compiled")))
            }
        }
    }

    pub fn enter(
        &self,
        entry: &Entry,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        match (self, entry) {
            (Self::Jit(jit), &Entry::Native(native)) => jit.enter(native, callbacks, values),
            (Self::Evaluator(evaluator, context), Entry::Evaluated(function)) => {
                evaluator.run(function, &Layout::of(&context.memory), Some(callbacks), values)
            }
            _ => unreachable!("the entry is another backend's"),
        }
    }
}
