//! The passes, in order. Each is two steps: itself, and then `simplify` if it changed anything.
//!
//! The early passes run again on a routine that `signature` or `recursion` has changed.

use super::{branches, loops, memory, scalar, simplify, ssa};
use crate::ir::{Function, Layout, verify_ssa};

/// Tells whether it has changed the function.
pub(super) type Transform = fn(&mut Function, &Layout) -> bool;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PassStage {
    Ssa,
    /// For every function, before its size is judged for inlining.
    Early,
    /// Interprocedural passes. Their entries are placeholders, which `calls` runs through `run_as`.
    Calls,
    /// For what is about to be compiled.
    Late,
}

pub(super) struct Pass {
    pub name: &'static str,
    pub stage: PassStage,
    pub transform: Transform,
}

const fn pass(name: &'static str, stage: PassStage, transform: Transform) -> Pass {
    Pass { name, stage, transform }
}

#[rustfmt::skip]
pub(super) const PASSES: &[Pass] = &[
    pass("ssa",         PassStage::Ssa,   ssa::convert),
    pass("inline",      PassStage::Calls, |_, _| false),
    pass("thread",      PassStage::Early, branches::thread::run),
    pass("narrow",      PassStage::Early, scalar::narrow::run),
    pass("addresses",   PassStage::Early, memory::addresses::run),
    pass("bytes",       PassStage::Early, memory::bytes::run),
    pass("forward",     PassStage::Early, memory::forward::run),
    pass("probes",      PassStage::Early, memory::probes::run),
    pass("linear",      PassStage::Early, scalar::linear::run),
    pass("signature",   PassStage::Calls, |_, _| false),
    pass("recursion",   PassStage::Calls, |_, _| false),
    pass("rotate",      PassStage::Late,  loops::rotate::run),
    pass("thread-2",    PassStage::Late,  branches::thread::run),
    pass("rotate-2",    PassStage::Late,  loops::rotate::again),
    pass("derive",      PassStage::Late,  loops::derive::run),
    pass("intervals",   PassStage::Late,  branches::intervals::run),
    pass("promote",     PassStage::Late,  loops::promote::in_outer_loops),
    pass("forward-2",   PassStage::Late,  memory::forward::run),
    pass("ranges",      PassStage::Late,  simplify::through_loops),
    pass("select",      PassStage::Late,  branches::select::run),
    pass("hoist",       PassStage::Late,  loops::hoist::run),
    pass("addresses-2", PassStage::Late,  memory::addresses::run),
    pass("hoist-2",     PassStage::Late,  loops::hoist::run),
    pass("promote-2",   PassStage::Late,  loops::promote::in_inner_loops),
    pass("forward-3",   PassStage::Late,  memory::forward::run),
    pass("stores",      PassStage::Late,  memory::stores::run),
    pass("sink",        PassStage::Late,  loops::sink::run),
    pass("probes-2",    PassStage::Late,  memory::probes::run),
    pass("version",     PassStage::Late,  loops::version::run),
    pass("bulk",        PassStage::Late,  loops::bulk::run),
    pass("forward-4",   PassStage::Late,  memory::forward::run),
    pass("index",       PassStage::Late,  loops::index::run),
    pass("divide",      PassStage::Late,  scalar::divide::run),
    pass("hoist-3",     PassStage::Late,  loops::hoist::run),
    pass("checks",      PassStage::Late,  memory::checks::run),
    pass("switch",      PassStage::Late,  branches::switch::run),
    // `simplify` would undo these two.
    pass("constants",   PassStage::Late,  loops::hoist::constants),
    pass("layout",      PassStage::Late,  branches::layout::run),
];

pub(crate) const ALL_STEPS: usize = 2 * PASSES.len();
/// The step after `switch`. No `simplify` follows `constants` or `layout`.
const LAST_SIMPLIFY: usize = ALL_STEPS - 5;

/// Each pass, and after each, `simplify`.
pub fn step_names() -> impl Iterator<Item = &'static str> {
    PASSES.iter().flat_map(|pass| [pass.name, "simplify"])
}

pub(super) struct Pipeline<'a> {
    pub layout: &'a Layout,
    /// How many steps to run. The rest are skipped.
    pub steps: usize,
}

impl Pipeline<'_> {
    pub fn run(&self, stage: PassStage, function: &mut Function) {
        for (index, pass) in PASSES.iter().enumerate().filter(|(_, pass)| pass.stage == stage) {
            self.apply(index, function, |function| (pass.transform)(function, self.layout));
        }
    }

    /// Runs `transform` as the pass of this name.
    pub fn run_as(
        &self,
        name: &str,
        function: &mut Function,
        transform: impl FnOnce(&mut Function) -> bool,
    ) -> bool {
        let index = PASSES.iter().position(|pass| pass.name == name).expect("it is in the list");
        self.apply(index, function, transform)
    }

    fn apply(
        &self,
        index: usize,
        function: &mut Function,
        transform: impl FnOnce(&mut Function) -> bool,
    ) -> bool {
        let step = 2 * index;
        if step >= self.steps {
            return false;
        }
        let has_changed = transform(function);
        check(function, step);
        if has_changed && step + 1 < self.steps && step < LAST_SIMPLIFY {
            simplify::run(function, self.layout);
            check(function, step + 1);
        }
        has_changed
    }
}

fn check(function: &Function, step: usize) {
    if cfg!(any(test, debug_assertions))
        && let Err(broken) = verify_ssa(function)
    {
        panic!("invalid IR from step {step}, at `{}`: {broken}", PASSES[step / 2].name);
    }
}
