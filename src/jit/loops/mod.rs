//! Plans to vectorise or unroll the counted loops that the `version` pass has freed of bounds checks.
//!
//! Either way, a *main loop* goes in front of the original one, and runs several iterations in each trip.
//! It touches only bytes that the original would, and stops at least one iteration early. The original
//! then runs the remainder, and so computes whatever is used afterwards.
//!
//! This folder only plans, and `lower::loops` emits the code. So the IR needs no vector types, and the
//! accesses are confirmed in the simple form in which that can be done.

mod aliases;
mod shapes;
#[cfg(test)]
pub(super) mod tests;
mod unroll;
mod vector;
mod widths;

pub(super) use aliases::{AliasCheck, Stream};
use rustc_hash::FxHashMap;
pub(super) use shapes::{Fold, Reduction, Shape, Shapes};
pub(super) use vector::{VECTOR_BYTES, VectorPlan};
pub(super) use widths::{Widths, lane_operands};

use crate::ir::{BlockId, Cfg, Cond, Exit, Function, Guard, Inst, Layout, Operand, Reg, Type};

/// A loop that is expected to run fewer iterations is not worth the extra code.
const MIN_EXPECTED_ITERATIONS: f32 = 4.0;
/// Nor is one whose body runs less often than this in a call of its function.
const MIN_FREQUENCY: f32 = 0.5;
/// A body with more blocks has too many side exits to gain from unrolling.
const MAX_BLOCKS: usize = 4;

/// A loop without calls, traps or joins, whose number of iterations is known when it starts.
pub(super) struct CountedLoop {
    /// The header comes first. Each block but the last has a side exit, and the last tests the count.
    pub blocks: Vec<BlockId>,
    /// What the back edge passes to the header.
    pub nexts: Vec<Operand>,
    /// The loop ends after the iteration in which these two are equal.
    pub last_when: [Operand; 2],
    /// A parameter of the header that steps as `last_when[0]` does, by 1 or by -1.
    pub counter: Reg,
    pub counts_down: bool,
    /// The shapes of its values. Every load counts as varying, since a store might change what it reads.
    pub shapes: Shapes,
}

pub(super) enum MainLoop {
    Vector(VectorPlan),
    /// So many copies of the body.
    Unrolled(u32),
}

/// The plans for a function whose accesses have been confirmed, by the preheader of each loop.
pub(super) fn plan_loops(
    function: &Function,
    cfg: &Cfg,
    layout: &Layout,
    has_vectors: bool,
) -> FxHashMap<BlockId, (CountedLoop, MainLoop)> {
    let mut plans = FxHashMap::default();
    for &header in &cfg.order {
        let &[first, second] = cfg.predecessors(header) else { continue };
        let (preheader, latch) =
            if cfg.is_back_edge(second, header) { (first, second) } else { (second, first) };
        let iterations = function[header].frequency / function[preheader].frequency;
        if iterations >= MIN_EXPECTED_ITERATIONS
            && function[header].frequency >= MIN_FREQUENCY
            && let Some(counted) = CountedLoop::find(function, cfg, header, latch)
        {
            let vector = has_vectors.then(|| VectorPlan::new(function, &counted, layout)).flatten();
            let unrolled =
                || unroll::copies(function, &counted, iterations).map(MainLoop::Unrolled);
            if let Some(main_loop) = vector.map(MainLoop::Vector).or_else(unrolled) {
                plans.insert(preheader, (counted, main_loop));
            }
        }
    }
    plans
}

impl CountedLoop {
    fn find(function: &Function, cfg: &Cfg, header: BlockId, latch: BlockId) -> Option<Self> {
        let mut blocks = Vec::new();
        let mut block = latch;
        while block != header {
            let &[before] = cfg.predecessors(block) else { return None };
            if blocks.len() == MAX_BLOCKS || !matches!(function[before].exit, Exit::Branch { .. }) {
                return None;
            }
            blocks.insert(0, before);
            block = before;
        }
        let Exit::Branch { test, then, .. } = function[*blocks.last()?].exit else { return None };
        let continues = if then == latch { test } else { test.negated() };
        let insts = || blocks.iter().flat_map(|&id| &function[id].insts);
        if continues.cond != Cond::Ne
            || function.type_of(test.a) != Type::I64
            || !function[latch].insts.is_empty()
            || insts().filter_map(|inst| inst.op.access()).any(|each| each.guard != Guard::Proved)
        {
            return None;
        }
        let phis = &function[header].params;
        let nexts = function[latch].exit.args().to_vec();
        let shapes = Shapes::in_sequence(phis, &nexts, insts())?;
        let (Shape::Linear(step @ (1 | -1)), Shape::Uniform) =
            (shapes.of(test.a), shapes.of(test.b))
        else {
            return None;
        };
        let is_counter = |&phi: &Reg| {
            function.type_of(phi) == Type::I64 && shapes.of(phi) == Shape::Linear(step)
        };
        let counter = phis.iter().copied().find(is_counter)?;
        let last_when = [test.a, test.b];
        Some(Self { blocks, nexts, last_when, counter, counts_down: step < 0, shapes })
    }

    pub fn header(&self) -> BlockId {
        self.blocks[0]
    }

    pub fn insts<'f>(&self, function: &'f Function) -> impl Iterator<Item = &'f Inst> {
        self.blocks.iter().flat_map(|&id| &function[id].insts)
    }
}
