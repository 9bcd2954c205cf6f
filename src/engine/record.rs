//! Keeps the record of what a run has compiled: for its statistics, and for `perf`.

use std::cell::{OnceCell, RefCell};
use std::time::Duration;

use super::jobs::CompiledFunction;
use super::{Compilation, Stats, cannot_compile};
use crate::ir::{FuncId, Module, Stopped};
use crate::jit::{CompileError, perf_map};
use crate::options::Options;
use crate::source::Error;

pub(super) struct Recorder<'a> {
    module: &'a dyn Module,
    options: &'a Options,
    stats: RefCell<Stats>,
    /// What ended the run, if it was not the guest's doing.
    failure: OnceCell<Error>,
}

impl<'a> Recorder<'a> {
    pub fn new(module: &'a dyn Module, options: &'a Options) -> Self {
        Self { module, options, stats: RefCell::default(), failure: OnceCell::new() }
    }

    pub fn compiled(&self, all: Vec<CompiledFunction>, time: Duration, is_from_background: bool) {
        let mut stats = self.stats.borrow_mut();
        *if is_from_background { &mut stats.background } else { &mut stats.compile } += time;
        for CompiledFunction { name, reason, code } in all {
            if self.options.perf_map
                && let Err(error) = perf_map::record(&code, &name)
            {
                let _ = self.failure.set(error);
            }
            stats.compiled.push(Compilation { name, reason, code_bytes: code.len() });
        }
    }

    /// What cannot be compiled stays interpreted, and is not tried again.
    pub fn refused(&self, id: FuncId, CompileError(cause): CompileError) {
        self.stats.borrow_mut().refused.push(format!("{}: {cause}", self.module.name(id)));
    }

    /// Ends the run, where there is no interpreter to fall back on.
    pub fn fail(&self, id: FuncId, failure: CompileError) -> Stopped {
        let what = if id.is_piece() {
            "a part of a large routine".into()
        } else {
            format!("`{}`", self.module.name(id))
        };
        let _ = self.failure.set(cannot_compile(&what, failure));
        Stopped
    }

    pub fn finish(self) -> Result<Stats, Error> {
        self.failure.into_inner().map_or(Ok(self.stats.into_inner()), Err)
    }
}
