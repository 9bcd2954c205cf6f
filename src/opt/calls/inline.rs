//! Inlining, which is where most of the speed comes from.
//!
//! It works bottom-up: a callee is improved before its size is judged, so a chain of small words
//! folds into one expression. Every step has a size budget, which keeps compile time linear.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::recursion::{base_case, is_recursive};
use super::splice::{CallPosition, inline_calls};
use crate::ir::{FuncId, Function, Op};
use crate::opt::flow::FlowGraph;
use crate::opt::pipeline::{PassStage, Pipeline};

/// Callees up to this size are hardly bigger than their calls, so they are inlined even at cold
/// sites, while the caller has room to grow.
const SMALL: usize = 24;
/// Callees up to this size are inlined even when the caller has no room left.
const TINY: usize = 4;
/// The largest callee that is inlined where it may be hot, and where it is known to be.
const MEDIUM: usize = 64;
const LARGEST: usize = 400;
/// A callee that runs more instructions than this per call gains little from inlining.
const LONG_RUNNING: f64 = 400.0;
/// A call that is made in fewer than this share of its function's runs is not hot.
const SELDOM: f64 = 0.05;
/// How much one function may grow, beyond doubling.
const GROWTH: usize = 1000;
/// How deep calls are followed, and how deep inlined code may nest.
const DEEPEST: usize = 64;
/// How many instructions of callees may be looked at for one function.
const EFFORT: usize = 20_000;

/// Where the optimiser finds functions.
pub(crate) trait Library {
    /// The function as its front end made it, with the odds of its branches where they are known.
    fn function(&self, id: FuncId) -> Function;

    /// `None` if the function is not to be had.
    fn size(&self, id: FuncId) -> Option<usize>;

    /// How often it has been called, if calls are counted.
    fn calls(&self, id: FuncId) -> Option<u64>;
}

/// An optimised function, with its own callees already inlined.
struct InlineCandidate {
    function: Function,
    size: usize,
    /// How many instructions a call runs.
    work: f64,
    can_be_inlined: bool,
    /// For a recursive function: its base case, for partial inlining.
    base_case: Option<Function>,
    /// How many calls had been counted when it was made.
    calls: Option<u64>,
}

#[derive(Default)]
pub(in crate::opt) struct Inliner {
    /// `None` while a function is being optimised, which stops the descent at a cycle of calls.
    bodies: FxHashMap<FuncId, Option<Arc<InlineCandidate>>>,
    effort_left: usize,
}

/// What stays the same during one request.
#[derive(Clone, Copy)]
struct InlineContext<'a> {
    library: &'a dyn Library,
    pipeline: &'a Pipeline<'a>,
}

impl Inliner {
    pub fn routine(&mut self, library: &dyn Library, pipeline: &Pipeline, id: FuncId) -> Function {
        self.effort_left = EFFORT;
        // A version cached as a callee may have had a poorer profile or less inlining, so start
        // afresh.
        if library.calls(id).is_some() {
            self.bodies.remove(&id);
        }
        let body = self.body(InlineContext { library, pipeline }, id, 0);
        body.expect("no other function is under way").function.clone()
    }

    /// Inlines the calls in a part cut out of a routine.
    pub fn fragment(
        &mut self,
        library: &dyn Library,
        pipeline: &Pipeline,
        function: &mut Function,
    ) {
        self.effort_left = EFFORT;
        self.expand(InlineContext { library, pipeline }, function, 0);
    }

    fn body(
        &mut self,
        context: InlineContext,
        id: FuncId,
        depth: usize,
    ) -> Option<Arc<InlineCandidate>> {
        let calls = context.library.calls(id);
        // Optimise it again once the profile has 16 times as many calls.
        let is_stale = |body: &InlineCandidate| body.calls < calls.map(|calls| calls / 16);
        if let Some(known) = self.bodies.get(&id).filter(|it| !it.as_deref().is_some_and(is_stale))
        {
            return known.clone();
        }
        if depth > DEEPEST {
            return None;
        }
        if depth > 0 {
            // Small callees are considered even after the effort budget is spent.
            let size = context.library.size(id)?;
            if size > 4 * LARGEST || size > SMALL && self.effort_left == 0 {
                return None;
            }
            self.effort_left = self.effort_left.saturating_sub(size);
        }
        self.bodies.insert(id, None);
        let mut function = context.library.function(id);
        self.expand(context, &mut function, depth);
        let body = Some(Arc::new(InlineCandidate::new(function, calls)));
        self.bodies.insert(id, body.clone());
        body
    }

    fn expand(&mut self, context: InlineContext, function: &mut Function, depth: usize) {
        context.pipeline.run(PassStage::Ssa, function);
        context.pipeline.run_as("inline", function, |function| {
            let mut room = function.size() + GROWTH;
            let mut chosen = FxHashMap::default();
            for (site, callee, frequency) in hottest_calls(function) {
                let Some(body) = self.body(context, callee, depth + 1) else { continue };
                if body.can_be_inlined
                    && body.size
                        <= body
                            .threshold(frequency, context.library.calls(callee))
                            .min(room.max(TINY))
                {
                    room = room.saturating_sub(body.size);
                    chosen.insert(site, body);
                } else if let Some(base_case) =
                    body.base_case.as_ref().filter(|it| frequency > SELDOM && it.size() <= room)
                {
                    room -= base_case.size();
                    chosen.insert(site, body);
                }
            }
            inline_calls(function, |_, site| {
                chosen.get(&site).map(|body| body.base_case.as_ref().unwrap_or(&body.function))
            })
        });
        context.pipeline.run(PassStage::Early, function);
    }
}

impl InlineCandidate {
    fn new(function: Function, calls: Option<u64>) -> Self {
        let work = match &function.blocks[..] {
            [only] => only.size() as f64,
            blocks => {
                let frequencies = FlowGraph::new(&function).frequencies(&function);
                blocks
                    .iter()
                    .zip(frequencies)
                    .map(|(block, frequency)| block.size() as f64 * frequency)
                    .sum()
            }
        };
        let is_shallow = nesting(&function) < DEEPEST;
        let can_be_inlined = is_shallow && !is_recursive(&function);
        let base_case = (is_shallow && !can_be_inlined).then(|| base_case(&function)).flatten();
        Self { size: function.size(), work, can_be_inlined, base_case, calls, function }
    }

    /// The inlining threshold for a call site that runs `frequency` times per call of the caller.
    fn threshold(&self, frequency: f64, calls: Option<u64>) -> usize {
        let is_in_loop = frequency > 1.5;
        match calls {
            _ if self.work > LONG_RUNNING => 0,
            _ if frequency == 0.0 => SMALL,
            Some(0) if frequency < SELDOM => SMALL,
            Some(100..) if frequency >= SELDOM => LARGEST,
            Some(1..) | None if is_in_loop => LARGEST,
            _ => MEDIUM,
        }
    }
}

/// Each call that is not cold, with its callee and its frequency, the hottest first.
fn hottest_calls(function: &Function) -> Vec<(CallPosition, FuncId, f64)> {
    if function.calls().next().is_none() {
        return Vec::new();
    }
    let frequencies = FlowGraph::new(function).frequencies(function);
    let mut calls = Vec::new();
    for id in function.block_ids() {
        for (at, inst) in function[id].insts.iter().enumerate() {
            if let Op::Call(call) = &inst.op
                && !call.cold
            {
                calls.push(((id, at), call.callee, frequencies[id.index()]));
            }
        }
    }
    calls.sort_by(|a, b| b.2.total_cmp(&a.2));
    calls
}

fn nesting(function: &Function) -> usize {
    let origins = function
        .blocks
        .iter()
        .flat_map(|block| block.insts.iter().map(|inst| &inst.origin).chain([&block.exit_origin]));
    origins.map(|origin| origin.frames(function.id).count()).max().unwrap_or(0)
}
