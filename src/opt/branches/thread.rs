//! Jump threading. A path that sets a flag gets its own copy of the block that tests it, so that the
//! test folds away. Inlined predicates and short-circuit operators leave such blocks.

use crate::ir::{Block, Cfg, Definitions, Exit, Expr, Function, Layout, Operand, Reg};
use crate::opt::{simplify, ssa};

const LARGEST_COPIED: usize = 6;
const MOST_COPIES: usize = 16;
/// One for each level of `and` and `or` that is nested in a condition.
const MOST_ROUNDS: usize = 4;

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    let mut rounds = 0;
    while rounds < MOST_ROUNDS && thread(function) {
        ssa::repair(function);
        simplify::run(function, layout);
        rounds += 1;
    }
    rounds > 0
}

fn thread(function: &mut Function) -> bool {
    if function.blocks.iter().all(|block| tested_parameters(block).is_empty()) {
        return false;
    }
    let cfg = Cfg::new(function);
    let definitions = Definitions::new(function);
    let is_flag = |value: Operand| match definitions.expr(value) {
        Some(Expr::Select(_, then, otherwise)) => then.reg().or(otherwise.reg()).is_none(),
        _ => value.reg().is_none(),
    };
    let mut has_changed = false;
    for &id in cfg.order.iter().filter(|&&id| !cfg.is_loop_header(id)) {
        let tested = tested_parameters(&function[id]);
        for &from in cfg.predecessors(id).iter().take(MOST_COPIES) {
            if tested.iter().any(|&index| is_flag(function[from].exit.args()[index])) {
                let copy = function.push_block(function[id].clone());
                function[from].exit.retarget(|_| copy);
                has_changed = true;
            }
        }
    }
    has_changed
}

/// The indices of the parameters that a small block's test of a constant depends on.
fn tested_parameters(block: &Block) -> Vec<usize> {
    let Exit::Branch { test, .. } = block.exit else { return Vec::new() };
    if block.params.is_empty() || block.size() > LARGEST_COPIED || test.b.reg().is_some() {
        return Vec::new();
    }
    let mut inputs: Vec<Reg> = test.a.reg().into_iter().collect();
    for inst in block.insts.iter().rev() {
        if inst.op.expr().is_some_and(|(dst, _)| inputs.contains(&dst)) {
            inst.op.reads(|reg| inputs.push(reg));
        }
    }
    (0..block.params.len()).filter(|&index| inputs.contains(&block.params[index])).collect()
}
