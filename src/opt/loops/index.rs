//! Lets one index stand for a versioned loop's counter and its pointers, where an addressing mode can
//! scale it. The loop then makes one addition instead of one for each.

use super::induction::Inductions;
use super::{Natural, Nest};
use crate::ir::{BinaryOp, Builder, Cond, Exit, Function, Layout, Op, Operand, Reg, Test, Type};

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Fits(_))) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let innermost = nest.naturals.iter().filter(|it| nest.flow.loops.is_innermost(it.id));
    innermost.filter(|&&natural| convert(function, &nest, natural).is_some()).count() > 0
}

fn convert(function: &mut Function, nest: &Nest, natural: Natural) -> Option<()> {
    let (tester, goes_on) = nest.bottom_test(function, natural)?;
    let inductions = Inductions::new(function, nest, natural);
    let count = inductions.countdown(goes_on)?;
    let body = nest.body(natural);
    let accesses =
        || body.iter().flat_map(|&id| &function[id].insts).filter_map(|it| it.op.access());
    let pointer = |&param: &Reg| {
        let affine = inductions.known(param.into())?;
        let Operand::Const(Type::I64, stride) = affine.stride else { return None };
        let is_scale = matches!((stride as i64).unsigned_abs(), 1 | 2 | 4 | 8);
        (is_scale && accesses().any(|it| it.address == param.into())).then_some((
            param,
            affine.first,
            stride as i64,
        ))
    };
    let mut pointers: Vec<_> = function[natural.header].params.iter().filter_map(pointer).collect();
    let step = pointers.first()?.2.signum();
    pointers.retain(|&(_, _, stride)| stride.signum() == step);

    let index = function.new_reg(Type::I64);
    let end =
        Builder::append(function, natural.preheader, |b| b.binary_imm(BinaryOp::Mul, count, step));
    let next = Builder::append(function, tester, |b| b.binary_imm(BinaryOp::Add, index, step));
    function[natural.header].params.push(index);
    function[natural.preheader].exit.pass(Operand::i64(0));
    function[natural.latch].exit.pass(next);
    if let Exit::Branch { test, then, .. } = &mut function[tester].exit {
        *test = Test {
            cond: if *then == natural.latch { Cond::Ne } else { Cond::Eq },
            a: next,
            b: end,
        };
    }
    let mut insts = std::mem::take(&mut function[natural.header].insts);
    for (pointer, first, stride) in pointers {
        let unused = function.new_reg(Type::I64);
        let params = &mut function[natural.header].params;
        params.iter_mut().filter(|it| **it == pointer).for_each(|it| *it = unused);
        Builder::append(function, natural.header, |b| {
            let distance = b.binary_imm(BinaryOp::Mul, index, stride.abs());
            let address = b.binary(BinaryOp::Add, first, distance);
            b.assign(pointer, address);
        });
    }
    function[natural.header].insts.append(&mut insts);
    Some(())
}
