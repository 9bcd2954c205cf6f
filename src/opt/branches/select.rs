//! If-conversion: turns a branch over a little arithmetic into selects, which cannot be mispredicted.

use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Exit, Function, Guard, Layout, Op, Operand, Type,
};
use crate::opt::cleanup;

/// Limits on the cost of speculating both arms and selecting. A biased branch is predicted well, so
/// removing it is worth less.
const MOST_SPECULATED: usize = 10;
const MOST_SPECULATED_IF_BIASED: usize = 2;
const BIASED: f32 = 0.06;
/// Floats take several instructions to select, which pays only if each side has at least this share.
const UNPREDICTABLE: f32 = 0.15;
/// Each round converts one level of nested `if`s, the innermost first.
const MOST_ROUNDS: usize = 3;

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    let mut has_changed = false;
    for _ in 0..MOST_ROUNDS {
        if function.block_ids().filter(|&id| convert(function, layout, id).is_some()).count() == 0 {
            break;
        }
        cleanup::run(function);
        has_changed = true;
    }
    has_changed
}

fn convert(function: &mut Function, layout: &Layout, id: BlockId) -> Option<()> {
    let Exit::Branch { test, then, otherwise, odds } = function[id].exit else { return None };
    let (Exit::Jump(join, then_args), Exit::Jump(same, other_args)) =
        (&function[then].exit, &function[otherwise].exit)
    else {
        return None;
    };
    let pairs: Vec<_> = then_args.iter().copied().zip(other_args.iter().copied()).collect();
    let choices = || pairs.iter().filter(|(a, b)| a != b);
    let is_float = |op: &Op| matches!(op, Op::Binary { op, .. } if op.is_float() || op.is_single());
    let mut arms = [then, otherwise].into_iter().flat_map(|arm| &function[arm].insts);
    let has_floats = choices().any(|&(a, _)| function.type_of(a) == Type::F64)
        || arms.any(|inst| is_float(&inst.op));
    let rarer = odds.map(|odds| odds.min(1.0 - odds));
    // An `f32` has the type `i32` here, so a test of floats is the only sign that one is being chosen.
    let may_have_floats = has_floats || function.type_of(test.a) == Type::F64;
    let is_predictable = rarer.map_or(has_floats, |odds| may_have_floats && odds < UNPREDICTABLE);
    if join != same || is_predictable {
        return None;
    }
    let speculated =
        cost(&function[then], layout)? + cost(&function[otherwise], layout)? + choices().count();
    let most = match rarer {
        Some(0.0) => 0,
        Some(..BIASED) => MOST_SPECULATED_IF_BIASED,
        _ => MOST_SPECULATED,
    };
    if speculated > most {
        return None;
    }
    let join = *join;
    for arm in [then, otherwise] {
        let mut arm = std::mem::replace(&mut function[arm], Block::empty());
        function[id].insts.append(&mut arm.insts);
    }
    let pos = function[id].exit_origin.innermost();
    let args = Builder::append(function, id, |b| {
        b.pos = pos;
        let choose = |(x, y)| if x == y { x } else { b.select(test, x, y) };
        pairs.into_iter().map(choose).collect()
    });
    function[id].exit = Exit::Jump(join, args);
    Some(())
}

/// The cost of running a block speculatively, or `None` if that is unsafe or too slow.
fn cost(block: &Block, layout: &Layout) -> Option<usize> {
    let cost = |op: &Op| match *op {
        Op::Unary { .. } | Op::Move { .. } => Some(1),
        Op::Binary { op: BinaryOp::FDiv | BinaryOp::FDiv32, .. } => None,
        Op::Binary { op, .. } => Some(if op.is_float() || op.is_single() { 2 } else { 1 }),
        Op::Select { .. } => Some(2),
        Op::Divide { b: Operand::Const(_, 1..), .. } => Some(4),
        Op::Load { access, .. } if access.guard == Guard::Probed && access.offset == 0 => layout
            .holds(access.space, access.address.constant()?, access.size.bytes().into())
            .then_some(1),
        _ => None,
    };
    block.insts.iter().map(|inst| cost(&inst.op)).sum()
}
