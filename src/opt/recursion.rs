//! Makes a recursive routine call itself less often.

use std::rc::Rc;

use super::improve;
use super::inline::inline_calls;
use crate::ir::{
    BinaryOp, Block, BlockId, Call, Cfg, Cond, Exit, Function, Inst, Op, Operand, Test, TrapKind,
    Type,
};

/// A routine is unrolled into itself while it stays below this size.
const UNROLLED_SIZE: usize = 130;
const MOST_UNROLLINGS: usize = 4;

/// How many tail calls in a row are a stack overflow: more frames than the largest stack holds.
const MOST_TAIL_CALLS: u32 = 1 << 27;

pub(super) fn is_recursive(function: &Function) -> bool {
    own_calls(function) > 0
}

fn own_calls(function: &Function) -> usize {
    function.calls().filter(|call| call.callee == function.id && !call.cold).count()
}

pub(super) fn unroll(original: &Function) -> Function {
    let cfg = Cfg::new(original);
    // A loop does enough work per call already.
    let levels =
        if cfg.order.iter().any(|&id| cfg.is_loop_header(id)) { 0 } else { MOST_UNROLLINGS };
    let mut function = original.clone();
    loop_tail_calls(&mut function);
    let inline = |function: &mut Function, body: &Rc<Function>| {
        inline_calls(function, |call, _| (call.callee == body.id).then(|| body.clone()));
    };
    let body = Rc::new(function.clone());
    for _ in 0..levels {
        if function.size() + own_calls(&function) * body.size() <= UNROLLED_SIZE {
            inline(&mut function, &body);
        }
    }
    if let Some(shortcut) = base_case(original) {
        inline(&mut function, &Rc::new(shortcut));
    }
    improve(&mut function);
    function
}

/// Turns calls whose results are returned at once into jumps to the start.
///
/// That loses frames from the call chain, so it is done only where the one possible trap is a
/// stack overflow, whose depth engines need not agree on. A counter still raises that.
fn loop_tail_calls(function: &mut Function) {
    let is_harmless = |inst: &Inst| {
        inst.op.is_pure() || matches!(&inst.op, Op::Call(call) if call.callee == function.id)
    };
    if !function
        .blocks
        .iter()
        .all(|block| block.insts.iter().all(is_harmless) && !matches!(block.exit, Exit::Trap(_)))
    {
        return;
    }
    let tails: Vec<_> =
        function.block_ids().filter_map(|id| Some((id, tail_call(function, id)?))).collect();
    if tails.is_empty() {
        return;
    }
    let (params, remaining) = (function.params.clone(), function.new_reg(Type::I32));
    let old_entry = std::mem::replace(&mut function[BlockId::ENTRY], Block::empty());
    let start = function.push_block(old_entry);
    function[BlockId::ENTRY]
        .insts
        .push(Inst::made_up(Op::Move { dst: remaining, src: Operand::i32(MOST_TAIL_CALLS) }));
    function[BlockId::ENTRY].exit = Exit::Jump(start);
    for (id, at) in tails {
        let id = if id == BlockId::ENTRY { start } else { id };
        let Some(Inst { op: Op::Call(call), origin }) = function[id].insts.drain(at..).next()
        else {
            unreachable!("a tail call")
        };
        let copies: Vec<_> =
            params.iter().map(|&param| function.new_reg(function.type_of(param))).collect();
        let save = copies.iter().zip(call.args).map(|(&dst, src)| Op::Move { dst, src });
        let pass =
            params.iter().zip(&copies).map(|(&dst, &copy)| Op::Move { dst, src: copy.into() });
        let count = [
            Op::Binary {
                op: BinaryOp::Sub,
                dst: remaining,
                a: remaining.into(),
                b: Operand::i32(1),
            },
            Op::Check {
                test: Test { cond: Cond::Ne, a: remaining.into(), b: Operand::i32(0) },
                fault: TrapKind::StackOverflow.into(),
            },
        ];
        function[id]
            .insts
            .extend(save.chain(pass).chain(count).map(|op| Inst { op, origin: origin.clone() }));
        function[id].exit = Exit::Jump(start);
    }
    function.remove_unreachable_blocks();
}

/// The index of the block's last call, if nothing but moves leads from it to returning its results.
fn tail_call(function: &Function, id: BlockId) -> Option<usize> {
    let at = function[id].insts.iter().rposition(|inst| !matches!(inst.op, Op::Move { .. }))?;
    let Op::Call(call) = &function[id].insts[at].op else { return None };
    let mut path: Vec<_> = straight_path(function, id).take(4).collect();
    let Exit::Return(values) = &path.last()?.exit else { return None };
    let mut values = values.clone();
    let later = path.drain(1..).flat_map(|block| &block.insts);
    for inst in function[id].insts[at + 1..].iter().chain(later).rev() {
        let Op::Move { dst, src } = inst.op else { return None };
        values.iter_mut().filter(|value| **value == dst.into()).for_each(|value| *value = src);
    }
    values.iter().map(|value| value.reg()).eq(call.results.iter().copied().map(Some)).then_some(at)
}

/// A block, and those that it leads to by jumps alone.
fn straight_path(function: &Function, id: BlockId) -> impl Iterator<Item = &Block> + Clone {
    std::iter::successors(Some(&function[id]), |block| match block.exit {
        Exit::Jump(next) => Some(&function[next]),
        _ => None,
    })
}

/// For a function that starts `if test { return something simple }`, one that does just that and
/// otherwise calls it. Half the calls of a recursion are such leaves.
fn base_case(function: &Function) -> Option<Function> {
    let is_simple =
        |block: &Block| block.insts.len() <= 6 && block.insts.iter().all(|inst| inst.op.is_pure());
    let returns_soon = |id: BlockId| {
        let mut path = straight_path(function, id).take(3);
        path.clone().all(is_simple) && path.any(|block| matches!(block.exit, Exit::Return(_)))
    };
    let entry = &function[BlockId::ENTRY];
    let keeps_params = entry
        .insts
        .iter()
        .flat_map(|inst| inst.op.writes())
        .all(|reg| !function.params.contains(reg));
    let quick = entry
        .exit
        .successors()
        .find(|&side| returns_soon(side))
        .filter(|_| is_simple(entry) && keeps_params)?;

    let mut shortcut = function.clone();
    let results: Vec<_> = function.results.iter().map(|&ty| shortcut.new_reg(ty)).collect();
    let mut slow = Block::ending(Exit::Return(results.iter().map(|&reg| reg.into()).collect()));
    let args = function.params.iter().map(|&reg| reg.into()).collect();
    slow.insts.push(Inst::made_up(Op::Call(Box::new(Call {
        callee: function.id,
        args,
        results,
        cold: false,
    }))));
    let slow = shortcut.push_block(slow);
    shortcut[BlockId::ENTRY].exit.retarget(|side| if side == quick { side } else { slow });
    shortcut.remove_unreachable_blocks();
    Some(shortcut)
}
