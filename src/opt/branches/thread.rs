//! Jump threading. A path that sets a flag gets its own copy of the block that tests it, so that the
//! test folds away. Inlined predicates and short-circuit operators leave such blocks.

use crate::ir::{Block, BlockId, Definitions, Exit, Expr, Function, Layout, Operand, Reg, Test};
use crate::opt::flow::FlowGraph;
use crate::opt::{simplify, ssa};

const LARGEST_COPIED: usize = 6;
const MOST_COPIES: usize = 16;
/// Each round threads one level of the `and`s and `or`s that are nested in a condition.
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
    let flow = FlowGraph::new(function);
    let frequencies = flow.frequencies(function);
    let definitions = Definitions::new(function);
    let is_flag = |value: Operand| match definitions.expr(value) {
        Some(Expr::Select(_, then, otherwise)) => then.reg().or(otherwise.reg()).is_none(),
        _ => value.reg().is_none(),
    };
    let mut has_changed = false;
    for &id in flow.cfg.order.iter().filter(|&&id| !flow.cfg.is_loop_header(id)) {
        let tested = tested_parameters(&function[id]);
        let mut paths = flow.cfg.predecessors(id).to_vec();
        paths
            .retain(|&from| tested.iter().any(|&index| is_flag(function[from].exit.args()[index])));
        paths.truncate(MOST_COPIES);
        // Update the profile: a path with a known outcome will bypass this block, so its share no
        // longer counts towards the branch's probability.
        let mut settled = [0.0; 2];
        for &from in &paths {
            if let Some(holds) = outcome(function, id, function[from].exit.args()) {
                settled[usize::from(holds)] +=
                    (frequencies[from.index()] / frequencies[id.index()]) as f32;
            }
        }
        let rest = 1.0 - settled[0] - settled[1];
        if let Exit::Branch { odds: Some(odds @ ..1.0), .. } = &mut function[id].exit
            && (0.01..1.0).contains(&rest)
        {
            *odds = ((*odds - settled[1]) / rest).clamp(0.002, 0.998);
        }
        for from in paths {
            let copy = function.push_block(function[id].clone());
            function[from].exit.retarget(|_| copy);
            has_changed = true;
        }
    }
    has_changed
}

/// The outcome of the test that ends a block, if these arguments decide it.
fn outcome(function: &Function, id: BlockId, args: &[Operand]) -> Option<bool> {
    let Exit::Branch { test, .. } = function[id].exit else { return None };
    let index = function[id].params.iter().position(|&param| test.a == param.into())?;
    Test { a: args[index], ..test }.outcome()
}

/// If a small block ends by comparing with a constant: the indices of the parameters that feed the
/// comparison.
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
