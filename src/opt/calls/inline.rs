//! Inlining, which is where most of the speed comes from.
//!
//! The hottest calls are inlined first, until the caller has no room left to grow.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::recursion::{base_case, is_recursive};
use super::splice::{CallPosition, inline_calls};
use crate::ir::{FuncId, Function, Op};
use crate::opt::flow::FlowGraph;

/// Callees up to this size are hardly bigger than their calls, so they are inlined even at cold
/// sites, while the caller has room to grow.
pub(in crate::opt) const SMALL: usize = 24;
/// Callees up to this size are inlined even when the caller has no room left.
const TINY: usize = 4;
/// The largest callee that is inlined where it may be hot, and where it is known to be.
const MEDIUM: usize = 64;
pub(in crate::opt) const LARGEST: usize = 400;
/// A callee that runs more instructions than this per call gains little from inlining.
const LONG_RUNNING: f64 = 400.0;
/// A call that is made in fewer than this share of its function's runs is not hot.
const SELDOM: f64 = 0.05;
/// How much one function may grow, beyond doubling.
const GROWTH: usize = 1000;
/// How deep calls are followed, and how deep inlined code may nest.
pub(in crate::opt) const MAX_DEPTH: usize = 64;

/// Where the inliner finds the functions that are called.
pub(in crate::opt) trait Callees {
    /// `None` if the function is not to be had, or is too much work to look at.
    fn candidate(&mut self, id: FuncId) -> Option<Arc<InlineCandidate>>;

    /// How often it has been called, if calls are counted.
    fn calls(&self, id: FuncId) -> Option<u64>;
}

/// An optimised function, with its own callees already inlined.
pub(in crate::opt) struct InlineCandidate {
    pub function: Function,
    /// How many calls had been counted when it was made.
    pub calls: Option<u64>,
    size: usize,
    /// How many instructions a call runs.
    work: f64,
    can_be_inlined: bool,
    /// For a recursive function: its base case, for partial inlining.
    base_case: Option<Function>,
}

pub(in crate::opt) fn run(function: &mut Function, callees: &mut dyn Callees) -> bool {
    let mut room = function.size() + GROWTH;
    let mut chosen = FxHashMap::default();
    for (site, callee, frequency) in hottest_calls(function) {
        let Some(body) = callees.candidate(callee) else { continue };
        let threshold = body.threshold(frequency, callees.calls(callee)).min(room.max(TINY));
        if body.can_be_inlined && body.size <= threshold {
            room = room.saturating_sub(body.size);
            chosen.insert(site, body);
        } else if let Some(base_case) = &body.base_case
            && frequency > SELDOM
            && base_case.size() <= room
        {
            room -= base_case.size();
            chosen.insert(site, body);
        }
    }
    inline_calls(function, |_, site| {
        chosen.get(&site).map(|body| body.base_case.as_ref().unwrap_or(&body.function))
    })
}

impl InlineCandidate {
    pub fn new(function: Function, calls: Option<u64>) -> Self {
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
        let is_shallow = nesting(&function) < MAX_DEPTH;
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
