//! Turns a chain of comparisons of one value with constants into a jump table.

use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Cond, Exit, Function, Layout, Operand, Reg, Test, Type,
};
use crate::opt::flow::FlowGraph;

/// A table costs about as much as this many comparisons.
const BREAK_EVEN: f32 = 4.0;
const MOST_ENTRIES: i64 = 512;

/// A case with this share of what reaches the table is tested before it. A conditional branch is
/// resolved sooner than a jump through a table, and so costs less when it is mispredicted.
const DOMINANT: f32 = 0.45;
const MAX_PEELED: usize = 2;

struct Case {
    key: i64,
    target: BlockId,
    probability: f32,
}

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
        let mut cases: Vec<Case> = Vec::new();
        let (mut least, mut most) = (key, key);
        // The first block after the chain so far.
        let mut default = head;
        // The probability of reaching it, and the expected number of comparisons on the way.
        let mut reaching = 1.0;
        let mut comparisons = 0.0;
        while let Some(CaseTest { value: tested, key, equal, different }) =
            case_test(&function[default])
            && tested == value
            && (default == head || function[default].insts.is_empty())
            && most.max(key) - least.min(key) < MOST_ENTRIES
            && cases.iter().all(|case| case.key != key)
        {
            (least, most) = (least.min(key), most.max(key));
            is_in_chain[default.index()] = true;
            comparisons += reaching;
            // Without a profile, assume that each comparison matches 15% of the time.
            let is_counted = matches!(function[default].exit, Exit::Branch { odds: Some(_), .. });
            let matches = if is_counted { flow.odds(function, default, equal) } else { 0.15 };
            cases.push(Case { key, target: equal, probability: reaching * matches });
            reaching *= 1.0 - matches;
            default = different;
        }
        if comparisons > BREAK_EVEN {
            make_table(function, head, value, cases, default);
            has_changed = true;
        }
    }
    if has_changed {
        function.remove_unreachable_blocks();
    }
    has_changed
}

fn make_table(
    function: &mut Function,
    mut head: BlockId,
    value: Reg,
    mut cases: Vec<Case>,
    default: BlockId,
) {
    cases.sort_by(|a, b| a.probability.total_cmp(&b.probability));
    let mut rest = 1.0;
    for _ in 0..MAX_PEELED {
        let Some(case) = cases.pop_if(|case| case.probability >= DOMINANT * rest) else { break };
        let otherwise = function.push_block(Block::empty());
        let test = Test { cond: Cond::Eq, a: value.into(), b: Operand::int(Type::I32, case.key) };
        let odds = Some((case.probability / rest).min(0.998));
        function[head].exit = Exit::Branch { test, then: case.target, otherwise, odds };
        rest -= case.probability;
        head = otherwise;
    }
    cases.sort_unstable_by_key(|case| case.key);
    // A few unused entries at the start cost less than a subtraction.
    let least = if (0..16).contains(&cases[0].key) { 0 } else { cases[0].key };
    let mut index = value.into();
    if least != 0 {
        index = Builder::append(function, head, |b| b.binary_imm(BinaryOp::Sub, value, least));
    }
    let cases = cases.into_iter().map(|case| ((case.key - least) as u32, case.target)).collect();
    function[head].exit = Exit::Switch { value: index, cases, default };
}
