//! Turns a chain of comparisons of one value with constants into a jump table.

use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Cond, Exit, Function, Layout, Operand, Reg, Test, Type,
};
use crate::opt::flow::FlowGraph;

/// A table costs about as much as this many comparisons.
const BREAK_EVEN: f32 = 4.0;
const MOST_ENTRIES: i64 = 512;

/// A branch on whether a register equals a constant.
struct CaseTest {
    value: Reg,
    key: i64,
    equal: BlockId,
    different: BlockId,
}

fn case_test(block: &Block) -> Option<CaseTest> {
    let Exit::Branch { test, then, otherwise, .. } = block.exit else { return None };
    let Test { cond, a: Operand::Reg(value), b: Operand::Const(Type::I32, key) } = test else {
        return None;
    };
    let (equal, different) = if cond == Cond::Eq { (then, otherwise) } else { (otherwise, then) };
    cond.is_equality().then_some(CaseTest { value, key: Type::I32.signed(key), equal, different })
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if function.blocks.iter().filter_map(case_test).count() <= BREAK_EVEN as usize {
        return false;
    }
    let flow = FlowGraph::new(function);
    let mut is_in_chain = vec![false; function.blocks.len()];
    let mut has_changed = false;
    for &head in &flow.cfg.order {
        let Some(CaseTest { value, key, .. }) =
            case_test(&function[head]).filter(|_| !is_in_chain[head.index()])
        else {
            continue;
        };
        let mut cases: Vec<(i64, BlockId)> = Vec::new();
        let (mut least, mut most) = (key, key);
        // The first block after the chain so far.
        let mut default = head;
        // The probability of reaching it, and the expected number of comparisons on the way.
        let mut reaching = 1.0;
        let mut comparisons = 0.0;
        while let Some(case) = case_test(&function[default])
            && case.value == value
            && (default == head || function[default].insts.is_empty())
            && most.max(case.key) - least.min(case.key) < MOST_ENTRIES
            && cases.iter().all(|&(key, _)| key != case.key)
        {
            (least, most) = (least.min(case.key), most.max(case.key));
            cases.push((case.key, case.equal));
            is_in_chain[default.index()] = true;
            comparisons += reaching;
            // Without a profile, assume that each comparison matches 15% of the time.
            let is_counted = matches!(function[default].exit, Exit::Branch { odds: Some(_), .. });
            reaching *=
                if is_counted { flow.odds(function, default, case.different) } else { 0.85 };
            default = case.different;
        }
        if comparisons > BREAK_EVEN {
            let value =
                Builder::append(function, head, |b| b.binary_imm(BinaryOp::Sub, value, least));
            cases.sort_unstable();
            let cases =
                cases.into_iter().map(|(key, target)| ((key - least) as u32, target)).collect();
            function[head].exit = Exit::Switch { value, cases, default };
            has_changed = true;
        }
    }
    if has_changed {
        function.remove_unreachable_blocks();
    }
    has_changed
}
