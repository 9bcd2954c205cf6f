//! Induction variable elimination: replaces a versioned loop's counter and pointers by one index,
//! where an addressing mode can scale it. The loop then makes one addition instead of one for each.

use super::induction::Inductions;
use super::{NaturalLoop, Nest};
use crate::ir::{BinaryOp, Builder, Function, Layout, Op, Operand, Reg, Type};

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Fits(_))) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let innermost = nest.naturals.iter().filter(|it| nest.flow.loops.is_innermost(it.id));
    innermost.filter(|&&natural| convert(function, &nest, natural).is_some()).count() > 0
}

fn convert(function: &mut Function, nest: &Nest, natural: NaturalLoop) -> Option<()> {
    let (exiting, continues) = nest.bottom_test(function, natural)?;
    let inductions = Inductions::new(function, nest, natural);
    let count = inductions.countdown(continues)?;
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
    let next = Builder::append(function, exiting, |b| b.binary_imm(BinaryOp::Add, index, step));
    natural.add_phi(function, index, Operand::i64(0), next);
    natural.exit_when_equal(function, exiting, next, end);
    let mut insts = std::mem::take(&mut function[natural.header].insts);
    for (pointer, first, stride) in pointers {
        natural.detach_phi(function, pointer);
        Builder::append(function, natural.header, |b| {
            let distance = b.binary_imm(BinaryOp::Mul, index, stride.abs());
            let address = b.binary(BinaryOp::Add, first, distance);
            b.assign(pointer, address);
        });
    }
    function[natural.header].insts.append(&mut insts);
    Some(())
}
