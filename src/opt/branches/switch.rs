//! Turns a chain of comparisons of one value with constants into a jump table.

use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Cond, Exit, Function, Layout, Operand, Reg, Test, Type,
};
use crate::opt::flow::Flow;

/// A table costs about as much as this many comparisons.
const BREAK_EVEN: f32 = 4.0;
const MOST_ENTRIES: i64 = 512;

/// A branch on whether a register equals a constant.
struct Link {
    value: Reg,
    key: i64,
    equal: BlockId,
    different: BlockId,
}

fn link(block: &Block) -> Option<Link> {
    let Exit::Branch { test, then, otherwise, .. } = block.exit else { return None };
    let Test { cond, a: Operand::Reg(value), b: Operand::Const(Type::I32, key) } = test else {
        return None;
    };
    let (equal, different) = if cond == Cond::Eq { (then, otherwise) } else { (otherwise, then) };
    cond.is_equality().then_some(Link { value, key: Type::I32.signed(key), equal, different })
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if function.blocks.iter().filter_map(link).count() <= BREAK_EVEN as usize {
        return false;
    }
    let flow = Flow::new(function);
    let mut is_in_chain = vec![false; function.blocks.len()];
    let mut has_changed = false;
    for &head in &flow.cfg.order {
        let Some(Link { value, key, .. }) =
            link(&function[head]).filter(|_| !is_in_chain[head.index()])
        else {
            continue;
        };
        let mut cases: Vec<(i64, BlockId)> = Vec::new();
        let (mut least, mut most) = (key, key);
        // The first block after the chain, how many runs reach it, and the comparisons that a run makes.
        let (mut default, mut reaching, mut comparisons) = (head, 1.0, 0.0);
        while let Some(link) = link(&function[default])
            && link.value == value
            && (default == head || function[default].insts.is_empty())
            && most.max(link.key) - least.min(link.key) < MOST_ENTRIES
            && cases.iter().all(|&(key, _)| key != link.key)
        {
            (least, most) = (least.min(link.key), most.max(link.key));
            cases.push((link.key, link.equal));
            is_in_chain[default.index()] = true;
            comparisons += reaching;
            // Without counts, each case is taken to be as likely as any other in a chain of ten.
            let is_counted = matches!(function[default].exit, Exit::Branch { odds: Some(_), .. });
            reaching *=
                if is_counted { flow.odds(function, default, link.different) } else { 0.85 };
            default = link.different;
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
