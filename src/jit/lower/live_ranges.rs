//! Splits live ranges at the borders of innermost loops.
//!
//! Cranelift's register allocator joins a block parameter with all its arguments. If that web crosses a
//! few calls it gives up on the whole, and keeps it in memory even inside a tight loop that has registers to
//! spare. A copy on the way in and on the way out leaves the loop a web of its own.

use cranelift_codegen::ir::{InstBuilder, Value};

use super::ClifLowering;
use crate::ir::{BlockId, Cfg, Definitions, Function, LoopId, Loops, Op, Operand, Reg};

/// With fewer calls the allocator copes, and the copies would only cost.
const MIN_CALLS: usize = 12;

pub(super) struct LoopBorders {
    loops: Loops,
    definitions: Definitions,
    /// By loop: whether it is innermost, is expected to run, and makes no calls.
    is_tight: Vec<bool>,
}

impl LoopBorders {
    /// `None` if the function has no loops, or too few calls to spoil them.
    pub fn new(function: &Function, cfg: &Cfg) -> Option<Self> {
        if !cfg.has_loops() || function.ops().filter(|op| is_call(op)).count() < MIN_CALLS {
            return None;
        }
        let loops = Loops::new(cfg);
        let is_candidate =
            |id| loops.is_innermost(id) && function[loops[id].header].frequency > 0.0;
        let mut is_tight: Vec<_> = loops.ids().map(is_candidate).collect();
        for (id, block) in function.block_ids().zip(&function.blocks) {
            if let Some(around) = loops.innermost(id)
                && block.frequency > 0.0
                && block.insts.iter().any(|inst| is_call(&inst.op))
            {
                is_tight[around.index()] = false;
            }
        }
        Some(Self { loops, definitions: Definitions::new(function), is_tight })
    }

    fn tight_loop(&self, block: BlockId) -> Option<LoopId> {
        self.loops.innermost(block).filter(|id| self.is_tight[id.index()])
    }

    /// Whether `arg` enters or leaves a tight loop on its way from one block to a parameter of another.
    fn is_crossed(&self, from: BlockId, to: BlockId, arg: Operand) -> bool {
        let target = self.tight_loop(to);
        let enters = target.is_some() && target != self.tight_loop(from);
        let source = self.tight_loop(self.definitions.block(arg));
        let leaves = source.is_some() && source != target;
        enters || leaves
    }
}

fn is_call(op: &Op) -> bool {
    matches!(op, Op::Call(_) | Op::Primitive { .. })
}

impl ClifLowering<'_> {
    /// The value that a jump passes to `param`.
    pub fn passed(&mut self, from: BlockId, to: BlockId, param: Reg, arg: Operand) -> Value {
        let value = self.copied(param, arg);
        let is_crossing = |borders: &LoopBorders| borders.is_crossed(from, to, arg);
        if arg.reg().is_none() || !self.loop_borders.as_ref().is_some_and(is_crossing) {
            return value;
        }
        // Cranelift has no instruction for a copy, but with its optimiser off it keeps these.
        if self.kept_type(param).is_float() {
            self.b.ins().bor(value, value)
        } else {
            self.b.ins().iadd_imm_s(value, 0)
        }
    }
}
