//! Turns a loop that copies a few bytes, as an inlined `memcpy` of a structure does, into moves of
//! whole words.
//!
//! The moves run if both sides are inside their spaces and the loop would not read what it has written.
//! Otherwise the loop runs as before, and traps at the right byte.

use super::induction::{Affine, Inductions};
use super::{NaturalLoop, Nest, guard};
use crate::ir::{
    Access, BinaryOp, Block, BlockId, Builder, Cond, Exit, Fits, Function, Guard, Inst, Layout, Op,
    Operand, Probe, Size, Space, Type,
};
use crate::opt::ssa;

const MAX_BYTES: u64 = 128;
/// Up to this size, a copy moves 32-bit words. They have probably just been written as such, and a wider
/// load would have to wait until those stores are complete.
const MAX_BYTES_BY_WORDS: u32 = 32;

/// One side of a copy.
#[derive(Clone, Copy)]
struct Side {
    space: Space,
    first: Operand,
}

struct SmallCopy {
    from: Side,
    to: Side,
    count: u64,
    bytes: u32,
    /// One for each of the header's parameters.
    variables: Vec<Affine>,
}

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in &nest.naturals {
        if let Some(copy) = recognise(function, &nest, natural)
            && layout[copy.from.space].region == layout[copy.to.space].region
        {
            add_shortcut(function, natural, &copy);
            has_changed = true;
        }
    }
    if has_changed {
        ssa::repair(function);
    }
    has_changed
}

fn recognise(function: &mut Function, nest: &Nest, natural: NaturalLoop) -> Option<SmallCopy> {
    let (exiting, continues) = nest.bottom_test(function, natural)?;
    if exiting != natural.header || !function[natural.latch].insts.is_empty() {
        return None;
    }
    let header = &function[natural.header];
    let effects: Vec<_> =
        header.insts.iter().map(|inst| &inst.op).filter(|op| !op.is_pure()).collect();
    let [
        Op::Probe(first),
        &Op::Load { dst, access: from, .. },
        Op::Probe(second),
        &Op::Store { src, access: to },
    ] = effects[..]
    else {
        return None;
    };
    let is_checked_by = |access: Access, probe: &Probe| {
        access.guard == Guard::Probed
            && function.type_of(access.address) == Type::I32
            && (access.space, access.address, access.offset, access.size.bytes())
                == (probe.space, probe.address, probe.offset, probe.bytes)
    };
    let is_plain = src == dst.into()
        && from.size == to.size
        && is_checked_by(from, first)
        && is_checked_by(to, second);
    if !is_plain {
        return None;
    }
    let mut inductions = Inductions::new(function, nest, natural);
    let stride = from.size.bytes();
    let count = inductions.constant_count(continues, MAX_BYTES / u64::from(stride))?;
    let variables =
        header.params.iter().map(|&param| inductions.known(param.into())).collect::<Option<_>>()?;
    Builder::append(function, natural.preheader, |b| {
        let mut side = |access: Access| {
            let affine = inductions.affine(b, access.address)?;
            let first = b.binary_imm(BinaryOp::Add, affine.first, access.offset.into());
            (affine.stride == Operand::i32(stride)).then_some(Side { space: access.space, first })
        };
        Some(SmallCopy {
            from: side(from)?,
            to: side(to)?,
            count,
            bytes: count as u32 * stride,
            variables,
        })
    })
}

fn add_shortcut(function: &mut Function, natural: NaturalLoop, copy: &SmallCopy) {
    let SmallCopy { from, to, bytes, .. } = *copy;
    let fallback = function[natural.preheader].exit.clone();
    let mut block = natural.preheader;
    for Side { space, first } in [from, to] {
        let dst = function.new_reg(Type::I32);
        let fits = Fits::once(dst, space, first, bytes);
        let test = fits.succeeds();
        function[block].insts.push(Inst::synthetic(Op::Fits(fits.into())));
        block = guard(function, block, test, fallback.clone());
    }
    let is_apart = Builder::append(function, block, |b| {
        // The loop reads what it has written if the target starts 1 to `bytes - 1` after the source.
        let lead = b.binary(BinaryOp::Sub, to.first, from.first);
        let lead = b.binary_imm(BinaryOp::Sub, lead, 1);
        b.test_imm(Cond::GeU, lead, i64::from(bytes) - 1)
    });
    block = guard(function, block, is_apart, fallback);

    let args = Builder::append(function, block, |b| {
        let widest = if bytes <= MAX_BYTES_BY_WORDS { Size::B4 } else { Size::B8 };
        let mut done = 0;
        for size in Size::ALL.into_iter().rev().filter(|size| size.bytes() <= widest.bytes()) {
            let ty = if size == Size::B8 { Type::I64 } else { Type::I32 };
            while bytes - done >= size.bytes() {
                let value = b.load(ty, Access::probed(from.space, size, from.first, done as i32));
                b.store(value, Access::probed(to.space, size, to.first, done as i32));
                done += size.bytes();
            }
        }
        let in_last_iteration = |&Affine { first, stride }: &Affine| {
            let distance = b.binary_imm(BinaryOp::Mul, stride, copy.count as i64 - 1);
            b.binary(BinaryOp::Add, first, distance)
        };
        copy.variables.iter().map(in_last_iteration).collect()
    });
    let last = last_iteration(function, natural, copy);
    function[block].exit = Exit::Jump(last, args);
}

/// Adds a copy of the header that only leaves its registers as the loop would. Its load reads back the
/// last element of the target, and is usually dead.
fn last_iteration(function: &mut Function, natural: NaturalLoop, copy: &SmallCopy) -> BlockId {
    let header = &function[natural.header];
    let after = header.exit.successors().find(|&side| side != natural.latch);
    let exit = Exit::jump(after.expect("the header is the exiting block"));
    let mut last = Block { exit, ..header.clone() };
    last.insts.retain(|inst| inst.op.is_removable());
    for access in last.insts.iter_mut().filter_map(|inst| inst.op.access_mut()) {
        let offset = copy.bytes - access.size.bytes();
        *access = Access::probed(copy.to.space, access.size, copy.to.first, offset as i32);
    }
    function.push_block(last)
}
