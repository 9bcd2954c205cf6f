//! Merges the two branches of `x >= least && x < end` into one range check, which `simplify` then
//! turns into a single unsigned comparison.

use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Cond, Exit, Function, Layout, Operand, Test, Type,
};

/// A branch on a signed comparison with a constant: to `on` if `continues` holds, else to `off`.
#[derive(Clone, Copy)]
struct Bound {
    continues: Test,
    on: BlockId,
    off: BlockId,
    odds: Option<f32>,
}

/// Both readings of a block's branch, since either side may be the one inside the range.
fn bounds(block: &Block) -> Option<[Bound; 2]> {
    let Exit::Branch { test, then, otherwise, odds } = block.exit else { return None };
    let is_bound = matches!(test.b, Operand::Const(Type::I32, _))
        && !test.cond.is_equality()
        && !test.cond.is_unsigned();
    is_bound.then_some([
        Bound { continues: test, on: then, off: otherwise, odds },
        Bound {
            continues: test.negated(),
            on: otherwise,
            off: then,
            odds: odds.map(|it| 1.0 - it),
        },
    ])
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let has_changed = function.block_ids().filter(|&id| merge(function, id).is_some()).count() > 0;
    if has_changed {
        function.remove_unreachable_blocks();
    }
    has_changed
}

fn merge(function: &mut Function, id: BlockId) -> Option<()> {
    let is_bare = |block: BlockId| function[block].insts.is_empty();
    let with_next = |outer: Bound| {
        let is_alike = |inner: &Bound| {
            let give_up = [outer.off, inner.off].map(|it| &function[it].exit);
            inner.continues.a == outer.continues.a
                && [outer.on, outer.off, inner.off].into_iter().all(is_bare)
                && matches!(give_up, [first @ Exit::Jump(..), second] if first == second)
        };
        Some((outer, bounds(&function[outer.on])?.into_iter().find(is_alike)?))
    };
    let (outer, inner) = bounds(&function[id])?.into_iter().find_map(with_next)?;
    let pos = function[id].exit_origin.innermost();
    let test = Builder::append(function, id, |b| {
        b.pos = pos;
        let [first, second] =
            [outer, inner].map(|it| b.select(it.continues, Operand::i32(1), Operand::i32(0)));
        let both = b.binary(BinaryOp::And, first, second);
        b.test_imm(Cond::Ne, both, 0)
    });
    function[outer.on] = Block::empty();
    let odds = outer.odds.zip(inner.odds).map(|(a, b)| a * b);
    function[id].exit = Exit::Branch { test, then: inner.on, otherwise: outer.off, odds };
    Some(())
}
