//! The passes, in order. Each is two steps: itself, and then the tidying after it.

use super::calls::inline::{self, Callees};
use super::calls::{recursion, signature};
use super::{Library, branches, cleanup, loops, memory, scalar, simplify, ssa};
use crate::ir::{Function, Layout, verify_ssa};

#[derive(Clone, Copy)]
pub(super) enum Transform {
    /// Looks at one function, and tells whether it has changed it.
    Local(fn(&mut Function, &Layout) -> bool),
    /// The same, for a pass that has nothing to do in a function without loops.
    OnLoops(fn(&mut Function, &Layout) -> bool),
    /// The same, and also looks at the function's callees.
    Interprocedural(fn(&mut Function, &mut dyn Callees) -> bool),
    /// May make the function a worker, and then gives the wrapper that takes its place.
    Split(fn(&mut Function) -> Option<Function>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PassStage {
    /// These run once, on a function as its front end made it.
    First,
    /// These run on every function, before its size is judged for inlining.
    Early,
    /// These run on a routine that calls itself. The early passes follow any that changes it.
    Recursive,
    /// These run on what is about to be compiled.
    Late,
}

/// What follows a pass that has changed the function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tidying {
    Simplify,
    /// The pass leaves dead code, but nothing new to fold.
    Cleanup,
    /// The pass simplifies between its own rounds, or `simplify` would undo its work.
    Nothing,
}

pub(super) struct Pass {
    pub name: &'static str,
    pub stage: PassStage,
    pub transform: Transform,
    pub tidying: Tidying,
}

#[rustfmt::skip]
pub(super) const PASSES: &[Pass] = {
    use PassStage::{Early, First, Late, Recursive};
    use Tidying::{Cleanup, Nothing, Simplify};
    use Transform::{Interprocedural, Local, OnLoops, Split};

    const fn pass(name: &'static str, stage: PassStage, tidying: Tidying, transform: Transform) -> Pass {
        Pass { name, stage, transform, tidying }
    }

    &[
        pass("ssa",         First,     Simplify, Local(ssa::convert)),
        pass("inline",      First,     Simplify, Interprocedural(inline::run)),
        pass("thread",      Early,     Nothing,  Local(branches::thread::run)),
        pass("narrow",      Early,     Simplify, Local(scalar::narrow::run)),
        pass("addresses",   Early,     Simplify, Local(memory::addresses::run)),
        pass("bytes",       Early,     Simplify, Local(memory::bytes::run)),
        pass("forward",     Early,     Nothing,  Local(memory::forward::run)),
        pass("probes",      Early,     Cleanup,  Local(memory::probes::run)),
        pass("linear",      Early,     Nothing,  Local(scalar::linear::run)),
        pass("signature",   Recursive, Simplify, Split(signature::trim)),
        pass("recursion",   Recursive, Simplify, Local(recursion::unroll)),
        pass("bits",        Late,      Simplify, Local(scalar::bits::run)),
        pass("rotate",      Late,      Simplify, OnLoops(loops::rotate::run)),
        pass("thread-2",    Late,      Nothing,  Local(branches::thread::run)),
        pass("rotate-2",    Late,      Simplify, OnLoops(loops::rotate::again)),
        pass("derive",      Late,      Simplify, OnLoops(loops::derive::run)),
        pass("copies",      Late,      Simplify, OnLoops(loops::copies::run)),
        pass("unroll",      Late,      Simplify, OnLoops(loops::unroll::run)),
        pass("promote",     Late,      Simplify, OnLoops(loops::promote::in_outer_loops)),
        pass("forward-2",   Late,      Nothing,  Local(memory::forward::run)),
        pass("ranges",      Late,      Simplify, OnLoops(simplify::through_loops)),
        pass("select",      Late,      Simplify, Local(branches::select::run)),
        pass("truncate",    Late,      Simplify, Local(scalar::truncate::run)),
        pass("hoist",       Late,      Simplify, OnLoops(loops::hoist::run)),
        pass("addresses-2", Late,      Simplify, Local(memory::addresses::run)),
        pass("hoist-2",     Late,      Simplify, OnLoops(loops::hoist::run)),
        pass("promote-2",   Late,      Simplify, OnLoops(loops::promote::in_inner_loops)),
        pass("probes-2",    Late,      Cleanup,  Local(memory::probes::run)),
        pass("version",     Late,      Simplify, OnLoops(loops::version::run)),
        pass("bulk",        Late,      Simplify, OnLoops(loops::bulk::run)),
        pass("forward-3",   Late,      Nothing,  Local(memory::forward::run)),
        pass("select-2",    Late,      Simplify, OnLoops(branches::select::run)),
        pass("index",       Late,      Simplify, OnLoops(loops::index::run)),
        pass("divide",      Late,      Simplify, Local(scalar::divide::run)),
        pass("hoist-3",     Late,      Simplify, OnLoops(loops::hoist::run)),
        pass("implicit",    Late,      Nothing,  Local(memory::implicit::run)),
        pass("checks",      Late,      Simplify, Local(memory::checks::run)),
        pass("switch",      Late,      Cleanup,  Local(branches::switch::run)),
        pass("constants",   Late,      Nothing,  OnLoops(loops::hoist::constants)),
        pass("layout",      Late,      Nothing,  Local(branches::layout::run)),
    ]
};

pub(crate) const ALL_STEPS: usize = 2 * PASSES.len();

/// Each pass, and after each, `simplify`.
pub fn step_names() -> impl Iterator<Item = &'static str> {
    PASSES.iter().flat_map(|pass| [pass.name, "simplify"])
}

/// Runs passes on one function.
pub(super) struct Pipeline<'a> {
    layout: &'a Layout,
    /// How many steps to run. The rest are skipped.
    steps: usize,
    /// Without these, nothing is inlined.
    callees: Option<&'a mut dyn Callees>,
    library: Option<&'a dyn Library>,
    /// The wrapper that a pass has split from the function.
    pub wrapper: Option<Function>,
}

impl<'a> Pipeline<'a> {
    pub fn new(layout: &'a Layout, steps: usize, callees: Option<&'a mut dyn Callees>) -> Self {
        Self { layout, steps, callees, library: None, wrapper: None }
    }

    /// Gives `library` a [pause](Library::pause) after each pass that changes something.
    pub fn pausing(self, library: &'a dyn Library) -> Self {
        Self { library: Some(library), ..self }
    }

    pub fn run(&mut self, stage: PassStage, function: &mut Function) {
        for (index, pass) in PASSES.iter().enumerate() {
            if pass.stage == stage && self.apply(index, function) && stage == PassStage::Recursive {
                self.run(PassStage::Early, function);
            }
        }
    }

    /// Runs the pass with this index, and tells whether it has changed the function.
    pub fn apply(&mut self, index: usize, function: &mut Function) -> bool {
        let Pass { transform, tidying, .. } = PASSES[index];
        let step = 2 * index;
        if step >= self.steps {
            return false;
        }
        let has_changed = match transform {
            Transform::Local(run) => run(function, self.layout),
            Transform::OnLoops(run) => may_have_loops(function) && run(function, self.layout),
            Transform::Interprocedural(run) => {
                self.callees.as_deref_mut().is_some_and(|callees| run(function, callees))
            }
            Transform::Split(run) => {
                self.wrapper = run(function);
                self.wrapper.is_some()
            }
        };
        check(function, step);
        if has_changed && step + 1 < self.steps {
            match tidying {
                Tidying::Simplify => _ = simplify::run(function, self.layout),
                Tidying::Cleanup => _ = cleanup::run(function),
                Tidying::Nothing => {}
            }
            check(function, step + 1);
        }
        if has_changed && let Some(library) = self.library {
            library.pause();
        }
        has_changed
    }
}

/// In any order of the blocks, a loop has an edge that goes backwards.
fn may_have_loops(function: &Function) -> bool {
    function.block_ids().any(|id| function[id].exit.successors().any(|next| next <= id))
}

fn check(function: &Function, step: usize) {
    if cfg!(any(test, debug_assertions))
        && let Err(broken) = verify_ssa(function)
    {
        panic!("invalid IR from step {step}, at `{}`: {broken}", PASSES[step / 2].name);
    }
}
