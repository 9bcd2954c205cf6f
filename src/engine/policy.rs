//! Chooses what to compile for a hot loop, so that the work stays in proportion to the program.
//!
//! Nested loops overlap: each that turns hot is compiled with all those inside it, which could take
//! quadratic time. So each routine has an allowance of a few times its size. Once that is spent, an
//! outermost loop is compiled whole, once; and any other loop but an innermost one only when it has
//! been interpreted for as long as compiling it would take.

use rustc_hash::{FxHashMap, FxHashSet};

use super::limits::SizeLimits;
use super::prune::pruned_blocks;
use super::regions::{Region, RegionAnalysis, RegionExit};
use super::sampling::{can_be_sampled, sample_loop};
use super::speculate::apply_profile;
use crate::interp::{HotSpot, OsrExit, OsrMap, Routine, Tier};
use crate::ir::{BlockId, FuncId, Function, LoopId};

/// The allowance is this many times a routine's size.
const OVERLAP: usize = 3;
/// Instructions added to the allowance, so that a small routine never runs out.
const FREE: usize = 2000;
/// Compiling an instruction takes about as long as interpreting so many iterations of a small loop.
const RUNS_PER_INSTRUCTION: u64 = 500;

/// The OSR decisions for one routine, and what is left of its allowance.
pub(super) struct Policy {
    analysis: RegionAnalysis,
    /// Prefix sums, in preorder, of each loop's size without its inner loops. The size of a nest is
    /// then one subtraction.
    sizes_before: Vec<usize>,
    allowance: usize,
    pub can_be_sampled: bool,
    /// By loop.
    outermost: Vec<LoopId>,
    compiled_whole: FxHashSet<LoopId>,
    /// The loop chosen for each OSR entry, which is reused when recompiling after repeated early exits.
    chosen: FxHashMap<BlockId, LoopId>,
}

pub(super) enum Choice {
    Compile(LoopId),
    /// It is worth asking again once the header has run so often.
    NotBefore(u64),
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
            can_be_sampled: can_be_sampled(routine),
            chosen: FxHashMap::default(),
            sizes_before,
            allowance: OVERLAP * routine.size + FREE,
            compiled_whole: FxHashSet::default(),
        }
    }

    pub fn size(&self, id: LoopId) -> usize {
        let inside = self.analysis.loops.inside(id);
        self.sizes_before[inside.end] - self.sizes_before[inside.start]
    }

    /// Chooses the loop to compile for OSR at `header`, which has run `runs` times.
    pub fn choose(&mut self, header: BlockId, runs: u64) -> Choice {
        let loops = &self.analysis.loops;
        let own = loops.headed_by(header).expect("the interpreter counts only loop headers");
        let size = self.size(own);
        let outermost = self.outermost[own.index()];
        let chosen = if let Some(&before) = self.chosen.get(&header) {
            before
        } else if loops[own].is_reducible && (loops.is_innermost(own) || size <= self.allowance) {
            own
        } else if self.compiled_whole.insert(outermost) {
            outermost
        } else if runs >= RUNS_PER_INSTRUCTION * size as u64 {
            own
        } else {
            return Choice::NotBefore(RUNS_PER_INSTRUCTION * size as u64);
        };
        self.chosen.insert(header, chosen);
        self.allowance = self.allowance.saturating_sub(size);
        Choice::Compile(chosen)
    }

    /// The blocks of `chosen` that have run, if only those are to be compiled.
    pub fn pruned_blocks(
        &self,
        routine: &Routine,
        chosen: LoopId,
        header: BlockId,
        has_changed: bool,
        limits: SizeLimits,
    ) -> Option<Vec<BlockId>> {
        let is_inside = |block| self.analysis.loops.contains(chosen, block);
        pruned_blocks(routine, header, self.size(chosen), has_changed, limits, is_inside)
    }

    pub fn all_blocks(&self, chosen: LoopId, header: BlockId) -> Vec<BlockId> {
        let mut blocks = self.analysis.loops.body(chosen, &self.analysis.cfg);
        blocks.sort_by_key(|&block| block != header);
        blocks
    }

    /// Cuts out some blocks of `chosen` as the code for OSR at the first of them.
    pub fn cut(
        &self,
        routine: &Routine,
        chosen: LoopId,
        blocks: &[BlockId],
        tier: Tier,
        table: &[FuncId],
    ) -> (Function, OsrMap) {
        let RegionAnalysis { cfg, loops, .. } = &self.analysis;
        let copies = || (1..).map(BlockId).zip(blocks.iter().copied());
        let is_sampled =
            |&(_, block): &(BlockId, BlockId)| tier == Tier::Baseline && cfg.is_loop_header(block);
        let (sampled, spare_exits): (Vec<_>, Vec<_>) = copies().filter(is_sampled).unzip();
        let Region { mut function, exits } =
            self.analysis.cut_loop(&routine.function, blocks, &spare_exits);
        apply_profile(&mut function, copies(), routine, table);
        let spot = HotSpot { id: function.id, header: Some(blocks[0]) };
        for (&header, exit) in sampled.iter().zip(&exits[exits.len() - sampled.len()..]) {
            sample_loop(&mut function, spot, header, exit.block);
        }
        let exit = |RegionExit { target, outputs, .. }| OsrExit {
            block: target,
            outputs,
            is_early: loops.contains(chosen, target),
        };
        let osr_map = OsrMap {
            inputs: self.analysis.inputs(&routine.function, blocks[0]),
            exits: exits.into_iter().map(exit).collect(),
            early_exit_budget: RUNS_PER_INSTRUCTION / 50 * function.size() as u64,
        };
        (function, osr_map)
    }
}
