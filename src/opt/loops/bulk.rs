//! Loop idiom recognition: hands a loop that fills or copies memory to `memset` or `memmove`.
//!
//! It looks at the loops that `version` has made, whose accesses are known to fit. The last
//! iteration is then run again without its store, so the variables end up as the loop would leave
//! them.

use cairn_runtime::CopyLoop;

use super::induction::{Affine, Inductions};
use super::{NaturalLoop, Nest};
use crate::ir::{
    Access, BinaryOp, Block, BlockId, Builder, Cond, Exit, Function, Guard, Layout, Op, Operand,
    Primitive, Test, Type,
};
use crate::opt::ssa;

/// With so many iterations even bytes fill a vector, so a short run can be made in line, without a call.
const MIN_ITERATIONS: u64 = 16;

/// A unit-stride access: it advances by its own size in each iteration.
#[derive(Clone, Copy)]
struct UnitStride {
    access: Access,
    first: Operand,
    is_descending: bool,
}

enum BulkSource {
    Value(Operand),
    Memory(UnitStride),
}

struct Idiom {
    count: Operand,
    target: UnitStride,
    source: BulkSource,
    /// One for each of the header's parameters.
    variables: Vec<Affine>,
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Fits(_))) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in &nest.naturals {
        if let Some(idiom) = recognise(function, &nest, natural) {
            add_shortcut(function, natural, &idiom);
            has_changed = true;
        }
    }
    if has_changed {
        ssa::repair(function);
    }
    has_changed
}

fn recognise(function: &Function, nest: &Nest, natural: NaturalLoop) -> Option<Idiom> {
    let (exiting, continues) = nest.bottom_test(function, natural)?;
    if exiting != natural.header || !function[natural.latch].insts.is_empty() {
        return None;
    }
    let inductions = Inductions::new(function, nest, natural);
    let count = inductions.countdown(continues)?;
    let unit_stride = |access: Access| {
        let Affine { first, stride } = inductions.known(access.address)?;
        let Operand::Const(Type::I64, stride) = stride else { return None };
        let is_dense = (stride as i64).unsigned_abs() == access.size.bytes().into();
        (is_dense && access.guard == Guard::Probed).then_some(UnitStride {
            access,
            first,
            is_descending: (stride as i64) < 0,
        })
    };
    let header = &function[natural.header];
    let effects: Vec<_> =
        header.insts.iter().map(|inst| &inst.op).filter(|op| !op.is_pure()).collect();
    let (target, source) = match effects[..] {
        [&Op::Store { src, access }] if nest.is_invariant(natural, src) => {
            (unit_stride(access)?, BulkSource::Value(src))
        }
        [&Op::Load { dst, access: from, .. }, &Op::Store { src, access: to }]
            if src == dst.into() && from.size == to.size =>
        {
            let (from, to) = unit_stride(from)
                .zip(unit_stride(to))
                .filter(|(a, b)| a.is_descending == b.is_descending)?;
            (to, BulkSource::Memory(from))
        }
        _ => return None,
    };
    let variables =
        header.params.iter().map(|&param| inductions.known(param.into())).collect::<Option<_>>()?;
    Some(Idiom { count, target, source, variables })
}

fn add_shortcut(function: &mut Function, natural: NaturalLoop, idiom: &Idiom) {
    let mut last = function[natural.header].clone();
    let after =
        last.exit.successors().find(|&side| side != natural.latch).unwrap_or(BlockId::ENTRY);
    last.exit = Exit::jump(after);
    // The last element that was read is now in the target. This load is usually dead.
    last.insts.retain(|inst| inst.op.is_removable());
    for access in last.insts.iter_mut().filter_map(|inst| inst.op.access_mut()) {
        *access = idiom.target.access;
    }
    let last = function.push_block(last);

    let shortcut = function.push_block(Block::empty());
    let args = Builder::append(function, shortcut, |b| {
        let done = b.binary_imm(BinaryOp::Sub, idiom.count, 1);
        let to = idiom.target.lowest_address(b, idiom.count);
        let Access { space, size, .. } = idiom.target.access;
        match idiom.source {
            BulkSource::Value(value) => {
                b.perform(Primitive::Fill(space, size), &[to, idiom.count, value])
            }
            BulkSource::Memory(source) => {
                let from = source.lowest_address(b, idiom.count);
                let copy = CopyLoop {
                    to: space,
                    from: source.access.space,
                    size,
                    is_descending: source.is_descending,
                };
                b.perform(Primitive::Copy(copy), &[to, from, idiom.count]);
            }
        }
        let advance = |&Affine { first, stride }: &Affine| {
            let done = b.resize(done, b.type_of(first));
            let distance = b.binary(BinaryOp::Mul, done, stride);
            b.binary(BinaryOp::Add, first, distance)
        };
        idiom.variables.iter().map(advance).collect()
    });
    function[shortcut].exit = Exit::Jump(last, args);

    let otherwise =
        function.split_block(natural.preheader, function[natural.preheader].insts.len());
    let test = Test { cond: Cond::GeU, a: idiom.count, b: Operand::i64(MIN_ITERATIONS) };
    function[natural.preheader].exit = Exit::Branch { test, then: shortcut, otherwise, odds: None };
}

impl UnitStride {
    /// The lowest address that the first `count` iterations touch.
    fn lowest_address(self, b: &mut Builder, count: Operand) -> Operand {
        let first = b.binary_imm(BinaryOp::Add, self.first, self.access.offset.into());
        let steps = if self.is_descending {
            b.binary_imm(BinaryOp::Sub, count, 1)
        } else {
            Operand::i64(0)
        };
        let below = b.binary_imm(BinaryOp::Mul, steps, self.access.size.bytes().into());
        b.binary(BinaryOp::Sub, first, below)
    }
}
