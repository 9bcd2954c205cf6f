//! Chooses what to compile for a hot loop, so that the work stays in proportion to the program.
//!
//! Nested loops overlap: each that turns hot is compiled with all those inside it, which could take
//! quadratic time. So each routine has an allowance of a few times its size. Once that is spent, an
//! outermost loop is compiled whole, once; and any other loop but an innermost one only when it has
//! been interpreted for as long as compiling it would take.

use rustc_hash::{FxHashMap, FxHashSet};

use super::pieces::{CROSSING, LARGEST_WHOLE};
use super::regions::RegionAnalysis;
use crate::interp::Routine;
use crate::ir::{BlockId, Exit, LoopId};

/// The allowance is this many times a routine's size.
const OVERLAP: usize = 3;
/// Instructions added to the allowance, so that a small routine never runs out.
const FREE: usize = 2000;
/// Compiling an instruction takes about as long as interpreting so many iterations of a small loop.
pub(super) const RUNS_PER_INSTRUCTION: u64 = 500;

/// The OSR decisions for one routine, and what is left of its allowance.
pub(super) struct Policy {
    pub analysis: RegionAnalysis,
    /// Prefix sums, in preorder, of each loop's size without its inner loops. The size of a nest is
    /// then one subtraction.
    sizes_before: Vec<usize>,
    allowance: usize,
    /// By loop.
    outermost: Vec<LoopId>,
    compiled_whole: FxHashSet<LoopId>,
    /// The loop that was compiled for each start. A start that asks again gets the same loop at once, since
    /// it has left its old code early often enough to pay for new code.
    chosen: FxHashMap<BlockId, LoopId>,
}

/// Some blocks, of which the first is where they are entered.
pub(super) struct Selection {
    pub blocks: Vec<BlockId>,
    /// Successors of `blocks` that were left out only because they have not run yet.
    pub unreached: FxHashSet<BlockId>,
}

impl Policy {
    pub fn new(routine: &Routine) -> Self {
        let analysis = RegionAnalysis::new(&routine.function);
        let mut sizes_before = vec![0; analysis.loops.ids().count() + 1];
        for (id, block) in routine.function.block_ids().zip(&routine.function.blocks) {
            if let Some(around) = analysis.loops.innermost(id) {
                sizes_before[around.index() + 1] += block.size();
            }
        }
        (1..sizes_before.len()).for_each(|at| sizes_before[at] += sizes_before[at - 1]);
        let mut outermost: Vec<LoopId> = Vec::new();
        for id in analysis.loops.ids() {
            outermost
                .push(analysis.loops[id].parent.map_or(id, |parent| outermost[parent.index()]));
        }
        Self {
            analysis,
            outermost,
            chosen: FxHashMap::default(),
            sizes_before,
            allowance: OVERLAP * routine.size + FREE,
            compiled_whole: FxHashSet::default(),
        }
    }

    /// The cost of leaving these blocks and entering them again, in interpreted instructions, if each runs once.
    pub fn leaving_cost(&self, routine: &Routine, blocks: &[BlockId]) -> f32 {
        let inside: FxHashSet<_> = blocks.iter().copied().collect();
        let mut cost = 0.0;
        for &from in blocks {
            let exit = &routine.function[from].exit;
            let odds = routine.profile.as_ref().and_then(|profile| profile.odds(from));
            let (Exit::Branch { then, .. }, Some(odds)) = (exit, odds) else { continue };
            for to in exit.successors().filter(|to| !inside.contains(to)) {
                let share = if to == *then { odds } else { 1.0 - odds };
                cost += share * (2 * (CROSSING + self.analysis.live_count(to))) as f32;
            }
        }
        cost
    }

    fn size(&self, id: LoopId) -> usize {
        let inside = self.analysis.loops.inside(id);
        self.sizes_before[inside.end] - self.sizes_before[inside.start]
    }

    /// Chooses the blocks to compile for OSR at `start`, which has run `runs` times. It is a loop
    /// header, or a block where a huge routine is entered or resumed. `Err` gives the number of
    /// runs from which it is worth asking again.
    pub fn select(
        &mut self,
        routine: &Routine,
        start: BlockId,
        runs: u64,
    ) -> Result<Selection, u64> {
        // Only the interpreter can return from its frame.
        if routine.function[start].exit.successors().len() == 0 {
            return Err(u64::MAX);
        }
        let loops = &self.analysis.loops;
        let Some(own) = loops.headed_by(start) else {
            let selection = reached(routine, start, |_| true);
            let size =
                selection.blocks.iter().map(|&id| routine.function[id].size()).sum::<usize>();
            let enough = RUNS_PER_INSTRUCTION * size as u64;
            if start != BlockId::ENTRY && size > self.allowance && runs < enough {
                return Err(enough);
            }
            self.allowance = self.allowance.saturating_sub(size);
            return Ok(selection);
        };
        let size = self.size(own);
        let outermost = self.outermost[own.index()];
        let chosen = if let Some(&before) = self.chosen.get(&start) {
            before
        } else if loops[own].is_reducible && (loops.is_innermost(own) || size <= self.allowance) {
            own
        } else if self.compiled_whole.insert(outermost) {
            outermost
        } else if runs >= RUNS_PER_INSTRUCTION * size as u64 {
            own
        } else {
            return Err(RUNS_PER_INSTRUCTION * size as u64);
        };
        self.chosen.insert(start, chosen);
        self.allowance = self.allowance.saturating_sub(size);
        if self.size(chosen) > LARGEST_WHOLE {
            return Ok(reached(routine, start, |block| loops.contains(chosen, block)));
        }
        let mut blocks = loops.body(chosen, &self.analysis.cfg);
        blocks.sort_by_key(|&block| block != start);
        Ok(Selection { blocks, unreached: FxHashSet::default() })
    }
}

/// Selects the blocks that have run, for a part too large to compile whole. The interpreter does
/// the rest, and every return.
fn reached(routine: &Routine, start: BlockId, is_in_part: impl Fn(BlockId) -> bool) -> Selection {
    let function = &routine.function;
    let has_gone =
        |from, to| routine.profile.as_ref().is_none_or(|it| it.has_gone(function, from, to));
    let mut selection = Selection { blocks: vec![start], unreached: FxHashSet::default() };
    let mut seen = FxHashSet::from_iter([start]);
    let mut next = 0;
    while let Some(&from) = selection.blocks.get(next) {
        let can_be_compiled =
            |&to: &BlockId| is_in_part(to) && function[to].exit.successors().len() > 0;
        for to in function[from].exit.successors().filter(can_be_compiled) {
            if !has_gone(from, to) {
                selection.unreached.insert(to);
            } else if seen.insert(to) {
                selection.blocks.push(to);
            }
        }
        next += 1;
    }
    selection
}
