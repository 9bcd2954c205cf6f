//! Inlining, which is where most of the speed comes from.
//!
//! It works bottom-up: a callee is improved before its size is judged, so a chain of small words
//! folds into one expression. Every step has a size budget, which keeps compile time linear.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::recursion::{base_case, is_recursive};
use crate::ir::{Block, BlockId, Call, Exit, FuncId, Function, Op, Origin, Reg};
use crate::opt::flow::Flow;
use crate::opt::pipeline::{Pipeline, Stage};

/// Callees up to this size are always inlined; they are hardly bigger than their calls.
const SMALL: usize = 24;
/// And these even when the caller has grown as far as it may.
const TINY: usize = 4;
/// The largest callee that is inlined where it may be hot, and where it is known to be.
const MEDIUM: usize = 64;
const LARGEST: usize = 400;
/// A callee that runs more instructions than this in each call hardly notices the call.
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

/// An improved function with its callees inlined.
struct Body {
    function: Function,
    size: usize,
    /// How many instructions a call runs.
    work: f64,
    can_be_inlined: bool,
    /// Of a recursive function: a test for its base case, to inline in its place.
    shortcut: Option<Function>,
    /// How many calls had been counted when it was made.
    calls: Option<u64>,
}

#[derive(Default)]
pub(in crate::opt) struct Inliner {
    /// `None` while one is under way.
    bodies: FxHashMap<FuncId, Option<Arc<Body>>>,
    effort_left: usize,
}

/// What stays the same during one request.
#[derive(Clone, Copy)]
struct Job<'a> {
    library: &'a dyn Library,
    pipeline: &'a Pipeline<'a>,
}

impl Inliner {
    pub fn routine(&mut self, library: &dyn Library, pipeline: &Pipeline, id: FuncId) -> Function {
        self.effort_left = EFFORT;
        // What was made as a callee may have lacked counts, or callees of its own.
        if library.calls(id).is_some() {
            self.bodies.remove(&id);
        }
        let body = self.body(Job { library, pipeline }, id, 0);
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
        self.expand(Job { library, pipeline }, function, 0);
    }

    fn body(&mut self, job: Job, id: FuncId, depth: usize) -> Option<Arc<Body>> {
        let calls = job.library.calls(id);
        // With far more counts to go by, it is worth making again.
        let is_stale = |body: &Body| body.calls < calls.map(|calls| calls / 16);
        if let Some(known) = self.bodies.get(&id).filter(|it| !it.as_deref().is_some_and(is_stale))
        {
            return known.clone();
        }
        if depth > DEEPEST {
            return None;
        }
        if depth > 0 {
            // However much has been looked at, a tiny callee is still worth a look.
            let size = job.library.size(id)?;
            if size > 4 * LARGEST || size > SMALL && self.effort_left == 0 {
                return None;
            }
            self.effort_left = self.effort_left.saturating_sub(size);
        }
        self.bodies.insert(id, None);
        let mut function = job.library.function(id);
        self.expand(job, &mut function, depth);
        let body = Some(Arc::new(Body::new(function, calls)));
        self.bodies.insert(id, body.clone());
        body
    }

    fn expand(&mut self, job: Job, function: &mut Function, depth: usize) {
        job.pipeline.run(Stage::Ssa, function);
        job.pipeline.run_as("inline", function, |function| {
            let mut room = function.size() + GROWTH;
            let mut chosen = FxHashMap::default();
            for (site, callee, frequency) in hottest_calls(function) {
                let Some(body) = self.body(job, callee, depth + 1) else { continue };
                if body.can_be_inlined
                    && body.size
                        <= body.allowance(frequency, job.library.calls(callee)).min(room.max(TINY))
                {
                    room = room.saturating_sub(body.size);
                    chosen.insert(site, body);
                } else if let Some(shortcut) =
                    body.shortcut.as_ref().filter(|it| frequency > SELDOM && it.size() <= room)
                {
                    room -= shortcut.size();
                    chosen.insert(site, body);
                }
            }
            inline_calls(function, |_, site| {
                chosen.get(&site).map(|body| body.shortcut.as_ref().unwrap_or(&body.function))
            })
        });
        job.pipeline.run(Stage::Early, function);
    }
}

impl Body {
    fn new(function: Function, calls: Option<u64>) -> Self {
        let work = match &function.blocks[..] {
            [only] => only.size() as f64,
            blocks => {
                let frequencies = Flow::new(&function).frequencies(&function);
                blocks
                    .iter()
                    .zip(frequencies)
                    .map(|(block, frequency)| block.size() as f64 * frequency)
                    .sum()
            }
        };
        let is_shallow = nesting(&function) < DEEPEST;
        let can_be_inlined = is_shallow && !is_recursive(&function);
        let shortcut = (is_shallow && !can_be_inlined).then(|| base_case(&function)).flatten();
        Self { size: function.size(), work, can_be_inlined, shortcut, calls, function }
    }

    /// The size up to which it is worth inlining at a call that runs so often in each run of the caller.
    fn allowance(&self, frequency: f64, calls: Option<u64>) -> usize {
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

/// A call's block, and its index there.
type Site = (BlockId, usize);

/// Each call that is not cold, with its callee and its frequency.
fn hottest_calls(function: &Function) -> Vec<(Site, FuncId, f64)> {
    if function.calls().next().is_none() {
        return Vec::new();
    }
    let frequencies = Flow::new(function).frequencies(function);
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

/// Replaces each call that is not cold, and for which `choose` gives a body, by that body. Tells
/// whether there was one.
pub(in crate::opt) fn inline_calls<'a>(
    function: &mut Function,
    choose: impl Fn(&Call, Site) -> Option<&'a Function>,
) -> bool {
    let block_count = function.blocks.len();
    for original in function.block_ids() {
        let insts = std::mem::take(&mut function[original].insts);
        let mut current = original;
        for (at, inst) in insts.into_iter().enumerate() {
            match &inst.op {
                Op::Call(call)
                    if !call.cold
                        && let Some(body) = choose(call, (original, at)) =>
                {
                    current = splice(function, current, call, &inst.origin, body);
                }
                _ => function[current].insts.push(inst),
            }
        }
    }
    let has_changed = function.blocks.len() > block_count;
    if has_changed {
        // A callee may never return, and then the rest of its caller's block cannot be reached.
        function.remove_unreachable_blocks();
    }
    has_changed
}

/// Ends the block `at` with a copy of `callee`, and gives the block in which the caller goes on.
fn splice(
    function: &mut Function,
    at: BlockId,
    call: &Call,
    site: &Origin,
    callee: &Function,
) -> BlockId {
    assert_eq!(function.signature_of(call), callee.signature(), "a call must match its callee");
    let after = function.split_block(at, function[at].insts.len());
    function[after].params = call.results.clone();
    let first_reg = function.reg_types.len() as u32;
    let first_block = function.blocks.len() as u32;
    function.reg_types.extend(&callee.reg_types);
    function[at].exit = Exit::Jump(BlockId(first_block), call.args.clone());
    for (id, block) in callee.block_ids().zip(&callee.blocks) {
        let params = if id == BlockId::ENTRY { &callee.params } else { &block.params };
        let mut block = Block { params: params.clone(), ..block.clone() };
        block.rename_registers(|reg| *reg = Reg(reg.0 + first_reg));
        block.exit.retarget(|target| BlockId(target.0 + first_block));
        block.origins_mut(|origin| *origin = nest(site, callee.id, origin));
        if let Exit::Return(values) = &mut block.exit {
            block.exit = Exit::Jump(after, std::mem::take(values));
        }
        function.push_block(block);
    }
    after
}

/// The origin of an instruction of `callee` that is inlined at a call from `site`.
fn nest(site: &Origin, callee: FuncId, inner: &Origin) -> Origin {
    let inlined = match site.inlined.as_deref() {
        Some((between, deeper)) => (*between, nest(deeper, callee, inner)),
        None => (callee, inner.clone()),
    };
    Origin { pos: site.pos, inlined: Some(Arc::new(inlined)) }
}
