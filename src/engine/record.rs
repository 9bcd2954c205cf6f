//! Keeps the record of what a run has compiled: for its statistics, and for `perf`.

use std::cell::{OnceCell, RefCell};
use std::time::Duration;

use super::jobs::{CompiledFunction, HotSpot};
use super::{Compilation, Stats, cannot_compile, perf_map};
use crate::ir::{BlockId, FuncId, Module, Stopped};
use crate::jit::CompileError;
use crate::options::{Engine, Options};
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
        for compiled in all {
            let (name, reason) = self.describe(&compiled);
            if self.options.perf_map
                && let Err(error) = perf_map::record(&compiled.code, &name)
            {
                let _ = self.failure.set(error);
            }
            stats.compiled.push(Compilation { name, reason, code_bytes: compiled.code.len() });
        }
    }

    /// Its name, and the reason for compiling it.
    fn describe(
        &self,
        &CompiledFunction { spot: HotSpot { id, start }, is_piece, callee, .. }: &CompiledFunction,
    ) -> (String, String) {
        let routine = self.module.name(id);
        let is_jit = self.options.engine == Engine::Jit;
        let (whole, reason) = match start.filter(|&start| start != BlockId::ENTRY) {
            Some(header) => (format!("loop {header} of {routine}"), "hot loop"),
            None => (routine, if is_jit { "first call" } else { "hot routine" }),
        };
        let (name, reason) = match is_piece {
            true => (format!("a piece of {whole}"), if is_jit { "reached" } else { "hot" }),
            false => (whole, reason),
        };
        match callee {
            Some(callee) => (self.module.name(callee), format!("reached from {name}")),
            None => (name, reason.into()),
        }
    }

    /// What cannot be compiled stays interpreted, and is not tried again.
    pub fn refused(&self, id: FuncId, CompileError(cause): CompileError) {
        self.stats.borrow_mut().refused.push(format!("{}: {cause}", self.module.name(id)));
    }

    /// Ends the run, where there is no interpreter to fall back on.
    pub fn fail(&self, id: FuncId, failure: CompileError) -> Stopped {
        let _ = self.failure.set(cannot_compile(&format!("`{}`", self.module.name(id)), failure));
        Stopped
    }

    pub fn finish(self) -> Result<Stats, Error> {
        self.failure.into_inner().map_or(Ok(self.stats.into_inner()), Err)
    }
}
