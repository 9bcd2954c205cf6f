//! Makes a recursive routine call itself less often, by tail-call elimination, recursive inlining,
//! and partial inlining of the base case.

use super::splice::inline_calls;
use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Cfg, Cond, Exit, Function, Inst, Layout, Op, Operand, Test,
    TrapKind, Type,
};
use crate::opt::ssa;

/// A routine is unrolled into itself while it stays below this size.
const UNROLLED_SIZE: usize = 130;
const MOST_UNROLLINGS: usize = 4;
const LARGEST_BASE_CASE: usize = 8;

/// How many tail calls in a row are a stack overflow: more frames than the largest stack holds.
const MOST_TAIL_CALLS: u32 = 1 << 27;

pub(in crate::opt) fn is_recursive(function: &Function) -> bool {
    own_calls(function) > 0
}

fn own_calls(function: &Function) -> usize {
    function.calls().filter(|call| call.callee == function.id && !call.cold).count()
}

pub(in crate::opt) fn unroll(function: &mut Function, _: &Layout) -> bool {
    // A loop does enough work per call already.
    let levels = if Cfg::new(function).has_loops() { 0 } else { MOST_UNROLLINGS };
    let shortcut = base_case(function);
    loop_tail_calls(function);
    let inline = |function: &mut Function, body: &Function| {
        inline_calls(function, |call, _| (call.callee == body.id).then_some(body))
    };
    let body = function.clone();
    for _ in 0..levels {
        if function.size() + own_calls(function) * body.size() <= UNROLLED_SIZE {
            inline(function, &body);
        }
    }
    if let Some(shortcut) = shortcut {
        inline(function, &shortcut);
    }
    true
}

/// Tail-call elimination: turns a call of itself whose results are returned at once into a jump.
///
/// That loses frames from the call chain, so it is done only where the one possible trap is a stack
/// overflow, whose depth engines need not agree on. A counter still raises that trap.
fn loop_tail_calls(function: &mut Function) {
    let is_harmless =
        |op: &Op| op.is_pure() || matches!(op, Op::Call(call) if call.callee == function.id);
    let can_trap = !function.ops().all(is_harmless)
        || function.blocks.iter().any(|it| matches!(it.exit, Exit::Trap(_)));
    if can_trap || !function.block_ids().any(|id| ends_in_tail_call(function, id)) {
        return;
    }
    let start = function.split_block(BlockId::ENTRY, 0);
    let remaining = function.new_reg(Type::I32);
    function[start].params = function.params.iter().copied().chain([remaining]).collect();
    let args = function.params.iter().map(|&reg| reg.into()).chain([Operand::i32(MOST_TAIL_CALLS)]);
    function[BlockId::ENTRY].exit = Exit::Jump(start, args.collect());
    for id in function.block_ids() {
        if ends_in_tail_call(function, id)
            && let Some(Inst { op: Op::Call(call), origin }) = function[id].insts.pop()
        {
            let fewer =
                Builder::append(function, id, |b| b.binary_imm(BinaryOp::Sub, remaining, 1));
            let test = Test { cond: Cond::Ne, a: fewer, b: Operand::i32(0) };
            function[id].insts.push(Inst {
                op: Op::Check { test, fault: TrapKind::StackOverflow.into() },
                origin,
            });
            function[id].exit = Exit::Jump(start, call.args.into_iter().chain([fewer]).collect());
        }
    }
    ssa::repair(function);
}

fn ends_in_tail_call(function: &Function, id: BlockId) -> bool {
    let Some(Op::Call(call)) = function[id].insts.last().map(|inst| &inst.op) else { return false };
    let is_results = |values: &[Operand]| {
        values.iter().map(|it| it.reg()).eq(call.results.iter().copied().map(Some))
    };
    match &function[id].exit {
        Exit::Return(values) => is_results(values),
        Exit::Jump(next, args) => match &function[*next] {
            Block { params, insts, exit: Exit::Return(values), .. } if insts.is_empty() => {
                let passed = |&value: &Operand| {
                    params.iter().position(|&it| value == it.into()).map_or(value, |at| args[at])
                };
                is_results(&values.iter().map(passed).collect::<Vec<_>>())
            }
            _ => false,
        },
        _ => false,
    }
}

/// Partial inlining. Given `f(x) { if test { return simple } ... }`, builds
/// `if test { return simple } else { return f(x) }`. That avoids the leaf calls, which are half of
/// all calls in a binary recursion.
pub(super) fn base_case(function: &Function) -> Option<Function> {
    // A load and its check have no effect, and may be done again by the call.
    let can_repeat = |op: &Op| op.is_removable() || matches!(op, Op::Probe(_) | Op::Check { .. });
    let is_simple = |block: &Block| {
        block.size() <= LARGEST_BASE_CASE && block.insts.iter().all(|inst| can_repeat(&inst.op))
    };
    let returns_soon = |side: BlockId| {
        let next = |block: &&Block| {
            if let Exit::Jump(next, _) = block.exit { Some(&function[next]) } else { None }
        };
        let mut path = std::iter::successors(Some(&function[side]), next).take(3);
        path.clone().all(|block| {
            block.size() <= LARGEST_BASE_CASE
                && !block.insts.iter().any(|inst| matches!(inst.op, Op::Call(_)))
        }) && path.any(|block| matches!(block.exit, Exit::Return(_)))
    };
    let entry = &function[BlockId::ENTRY];
    let is_choice = is_simple(entry) && matches!(entry.exit, Exit::Branch { .. });
    let quick = entry.exit.successors().find(|&side| is_choice && returns_soon(side))?;

    let mut shortcut = function.clone();
    let slow = shortcut.push_block(Block::empty());
    Builder::append(&mut shortcut, slow, |b| {
        let args = function.params.iter().map(|&reg| reg.into()).collect();
        let results = b.call(function.id, args, &function.results);
        b.ret(results);
    });
    shortcut[BlockId::ENTRY].exit.retarget(|side| if side == quick { side } else { slow });
    shortcut.remove_unreachable_blocks();
    Some(shortcut)
}
