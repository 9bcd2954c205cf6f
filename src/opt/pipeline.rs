//! The passes, in order. Each is two steps: itself, and then `simplify` if it changed anything.

use super::{branches, loops, memory, scalar, simplify, ssa};
use crate::ir::{Function, Layout, verify_ssa};

/// Tells whether it has changed the function.
pub(super) type Transform = fn(&mut Function, &Layout) -> bool;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Ssa,
    /// For every function, before its size is judged for inlining.
    Early,
    /// These need more than one function, so `calls` runs them by name.
    Calls,
    /// For what is about to be compiled.
    Late,
}

pub(super) struct Pass {
    pub name: &'static str,
    pub stage: Stage,
    pub transform: Transform,
}

const fn pass(name: &'static str, stage: Stage, transform: Transform) -> Pass {
    Pass { name, stage, transform }
}

#[rustfmt::skip]
pub(super) const PASSES: &[Pass] = &[
    pass("ssa",         Stage::Ssa,   ssa::convert),
    pass("inline",      Stage::Calls, |_, _| false),
    pass("thread",      Stage::Early, branches::thread::run),
    pass("narrow",      Stage::Early, scalar::narrow::run),
    pass("addresses",   Stage::Early, memory::addresses::run),
    pass("bytes",       Stage::Early, memory::bytes::run),
    pass("forward",     Stage::Early, memory::forward::run),
    pass("probes",      Stage::Early, memory::probes::run),
    pass("linear",      Stage::Early, scalar::linear::run),
    pass("signature",   Stage::Calls, |_, _| false),
    pass("recursion",   Stage::Calls, |_, _| false),
    pass("rotate",      Stage::Late,  loops::rotate::run),
    pass("thread-2",    Stage::Late,  branches::thread::run),
    pass("rotate-2",    Stage::Late,  loops::rotate::again),
    pass("derive",      Stage::Late,  loops::derive::run),
    pass("intervals",   Stage::Late,  branches::intervals::run),
    pass("promote",     Stage::Late,  loops::promote::in_outer_loops),
    pass("forward-2",   Stage::Late,  memory::forward::run),
    pass("ranges",      Stage::Late,  simplify::through_loops),
    pass("select",      Stage::Late,  branches::select::run),
    pass("hoist",       Stage::Late,  loops::hoist::run),
    pass("addresses-2", Stage::Late,  memory::addresses::run),
    pass("hoist-2",     Stage::Late,  loops::hoist::run),
    pass("promote-2",   Stage::Late,  loops::promote::in_inner_loops),
    pass("forward-3",   Stage::Late,  memory::forward::run),
    pass("stores",      Stage::Late,  memory::stores::run),
    pass("sink",        Stage::Late,  loops::sink::run),
    pass("probes-2",    Stage::Late,  memory::probes::run),
    pass("version",     Stage::Late,  loops::version::run),
    pass("bulk",        Stage::Late,  loops::bulk::run),
    pass("forward-4",   Stage::Late,  memory::forward::run),
    pass("index",       Stage::Late,  loops::index::run),
    pass("divide",      Stage::Late,  scalar::divide::run),
    pass("hoist-3",     Stage::Late,  loops::hoist::run),
    pass("checks",      Stage::Late,  memory::checks::run),
    pass("switch",      Stage::Late,  branches::switch::run),
    // `simplify` would undo these two.
    pass("constants",   Stage::Late,  loops::hoist::constants),
    pass("layout",      Stage::Late,  branches::layout::run),
];

pub(crate) const ALL_STEPS: usize = 2 * PASSES.len();
const LAST_SIMPLIFY: usize = ALL_STEPS - 5;

/// Each pass, and after each, `simplify`.
pub fn step_names() -> impl Iterator<Item = &'static str> {
    PASSES.iter().flat_map(|pass| [pass.name, "simplify"])
}

pub(super) struct Pipeline<'a> {
    pub layout: &'a Layout,
    /// Later steps are left out.
    pub steps: usize,
}

impl Pipeline<'_> {
    pub fn run(&self, stage: Stage, function: &mut Function) {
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
