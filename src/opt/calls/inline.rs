//! Inlining, which is where most of the speed comes from.
//!
//! The hottest calls are inlined first, until the caller has no room left to grow.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::recursion::{base_case, is_recursive};
use super::splice::{CallPosition, inline_calls};
use crate::ir::{Exit, FuncId, Function, Op};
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
/// A loop with a constant count up to this is short, whatever its profile says.
const MAX_SHORT_COUNT: u64 = 256;
/// A call that is made in fewer than this share of its function's runs is not hot.
const SELDOM: f64 = 0.05;
/// Nor is one that is made this much less often than the function's hottest block runs. A path that the
/// profile has never seen has a probability just below this.
const NEGLIGIBLE: f64 = 0.0025;
/// How much one function may grow, beyond doubling.
const GROWTH: usize = 1000;
/// How deep calls are followed, and how deep inlined code may nest.
pub(in crate::opt) const MAX_DEPTH: usize = 64;

/// Where the inliner finds the functions that are called.
pub(in crate::opt) trait Callees {
    /// `None` if the function is not to be had, or is too much work to look at. That is so if it
    /// has no hope of shrinking to `limit` instructions.
    fn candidate(&mut self, id: FuncId, limit: usize) -> Option<Arc<InlineCandidate>>;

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
    for CallSite { site, callee, frequency, share, may_pass_count } in hottest_calls(function) {
        let threshold = threshold(frequency, share, callees.calls(callee)).min(room.max(TINY));
        let Some(body) = callees.candidate(callee, threshold) else { continue };
        let fits = body.can_be_inlined && body.size <= threshold;
        let form = if fits && body.work <= LONG_RUNNING {
            Form::Whole
        } else if fits && may_pass_count && body.size <= MEDIUM {
            Form::Unprofiled(without_profile(&body.function))
        } else if let Some(base_case) = &body.base_case
            && frequency > SELDOM
            && base_case.size() <= room
        {
            Form::BaseCase
        } else {
            continue;
        };
        room = room.saturating_sub(form.of(&body).size());
        chosen.insert(site, (body, form));
    }
    inline_calls(function, |_, site| chosen.get(&site).map(|(body, form)| form.of(body)))
}

/// What is put in the place of a call.
enum Form {
    Whole,
    /// A routine such as `memcpy` has one profile for all its callers. That it runs long for some says
    /// nothing about a call with a small constant count.
    Unprofiled(Function),
    BaseCase,
}

impl Form {
    fn of<'a>(&'a self, body: &'a InlineCandidate) -> &'a Function {
        match self {
            Self::Whole => &body.function,
            Self::Unprofiled(function) => function,
            Self::BaseCase => {
                body.base_case.as_ref().expect("this form is chosen only if there is one")
            }
        }
    }
}

fn without_profile(function: &Function) -> Function {
    let mut copy = function.clone();
    for block in &mut copy.blocks {
        // Odds of 0 or 1 are not counted, but mark a guard.
        if let Exit::Branch { odds, .. } = &mut block.exit {
            odds.take_if(|&mut odds| 0.0 < odds && odds < 1.0);
        }
    }
    copy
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
}

/// The size of the largest callee to inline at a site, for a callee that has had so many `calls`.
fn threshold(frequency: f64, share: f64, calls: Option<u64>) -> usize {
    let is_in_loop = frequency > 1.5;
    match calls {
        _ if frequency == 0.0 => SMALL,
        Some(0) if frequency < SELDOM => SMALL,
        Some(_) if frequency < SELDOM && share < NEGLIGIBLE => SMALL,
        Some(_) if share < NEGLIGIBLE => MEDIUM,
        Some(100..) if frequency >= SELDOM => LARGEST,
        Some(1..) | None if is_in_loop => LARGEST,
        _ => MEDIUM,
    }
}

struct CallSite {
    site: CallPosition,
    callee: FuncId,
    /// How often it runs in one call of its function, and for each run of the hottest block.
    frequency: f64,
    share: f64,
    /// Whether an argument is a constant that could be the trip count of a short loop.
    may_pass_count: bool,
}

/// Each call that is not cold, the hottest first.
fn hottest_calls(function: &Function) -> Vec<CallSite> {
    if function.calls().next().is_none() {
        return Vec::new();
    }
    let frequencies = FlowGraph::new(function).frequencies(function);
    let highest = frequencies.iter().copied().fold(1.0, f64::max);
    let mut calls = Vec::new();
    for id in function.block_ids() {
        let frequency = frequencies[id.index()];
        for (at, inst) in function[id].insts.iter().enumerate() {
            if let Op::Call(call) = &inst.op
                && !call.cold
            {
                calls.push(CallSite {
                    site: (id, at),
                    callee: call.callee,
                    frequency,
                    share: frequency / highest,
                    may_pass_count: call
                        .args
                        .iter()
                        .any(|arg| matches!(arg.constant(), Some(2..=MAX_SHORT_COUNT))),
                });
            }
        }
    }
    calls.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
    calls
}

fn nesting(function: &Function) -> usize {
    let origins = function
        .blocks
        .iter()
        .flat_map(|block| block.insts.iter().map(|inst| &inst.origin).chain([&block.exit_origin]));
    origins.map(|origin| origin.frames(function.id).count()).max().unwrap_or(0)
}
