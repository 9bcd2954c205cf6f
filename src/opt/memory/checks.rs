//! Bounds-check elimination: drops each probe of bytes that are known to be inside their space, and
//! writes each access in a form that [`confirm`](crate::ir::confirm) can prove.
//!
//! A probe compares an index, `address - start of space`, with a limit. That index becomes a value
//! of its own, which the accesses after the probe share.

use super::address_mut;
use crate::ir::{
    BinaryOp, Builder, Cfg, Dominators, Expr, Facts, Fits, Function, Guard, Layout, Op, Operand,
    Space, Type,
};

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    let is_wanted = |op: &Op| match op.access() {
        Some(access) => access.guard == Guard::Probed && !layout.has_guard_pages,
        None => matches!(op, Op::Probe(_) | Op::Fits(_)),
    };
    if !function.ops().any(is_wanted) {
        return false;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut facts = Facts::for_bounds(function, layout, &cfg, &dominators);
    let mut has_changed = !layout.has_guard_pages;
    let mut insts = Vec::new();
    for &id in &dominators.preorder {
        facts.enter(function, id);
        insts.append(&mut function[id].insts);
        Builder::append(function, id, |b| {
            for mut inst in insts.drain(..) {
                match &mut inst.op {
                    Op::Probe(probe)
                        if facts.is_inside(
                            probe.space,
                            probe.address,
                            probe.offset,
                            probe.bytes,
                        ) =>
                    {
                        continue;
                    }
                    // Without guard pages, `confirm` may need to see the test.
                    Op::Fits(fits) if layout.has_guard_pages && is_certain(fits, &facts) => {
                        inst.op = Op::Move { dst: fits.dst, src: Operand::i32(1) };
                        has_changed = true;
                    }
                    // Moving a constant from the address to the offset saves an addition in the test.
                    Op::Fits(fits) if layout.has_guard_pages => {
                        let place = facts.definitions.place(fits.address, fits.offset);
                        if let (Some(root), Type::I32) = (place.root, place.ty) {
                            (fits.address, fits.offset) = (root.into(), place.offset as i32);
                        }
                    }
                    // Between guard pages, an access is safe in any form, and shares no index.
                    _ if layout.has_guard_pages => {}
                    op => {
                        b.pos = inst.origin.innermost();
                        rewrite_address(b, &mut facts, layout, op);
                    }
                }
                facts.learn(&inst.op);
                b.keep(inst);
            }
        });
        facts.leave(function, id);
    }
    has_changed
}

fn is_certain(fits: &Fits, facts: &Facts) -> bool {
    fits.count == Operand::i64(1)
        && fits.stride == Operand::i64(0)
        && facts.type_of(fits.address) == Type::I32
        && facts.is_inside(fits.space, fits.address, fits.offset, fits.bytes)
}

fn rewrite_address(b: &mut Builder, facts: &mut Facts, layout: &Layout, op: &mut Op) {
    if let Op::Fits(fits) = op {
        return use_index(b, facts, layout, fits.space, &mut fits.address, &mut fits.offset);
    }
    let size = op.access().map(|access| access.size);
    let Some((space, address, offset)) = address_mut(op) else { return };
    match size.and_then(|size| facts.proved_forms(space, *address, *offset, size.bytes()).next()) {
        Some(form) => (*address, *offset) = form,
        None => use_index(b, facts, layout, space, address, offset),
    }
}

/// Rewrites a 32-bit address as an index into the space, with the space's start as the offset. A
/// 64-bit address cannot go wrong by wrapping, so it is left alone.
fn use_index(
    b: &mut Builder,
    facts: &mut Facts,
    layout: &Layout,
    space: Space,
    address: &mut Operand,
    offset: &mut i32,
) {
    let place = facts.definitions.place(*address, *offset);
    let Some(root) = place.root.filter(|_| place.ty == Type::I32) else { return };
    let start = layout[space].start;
    let shift = Type::I32.wrap(place.offset.wrapping_sub(start));
    (*address, *offset) = (root.into(), start as i32);
    if shift != 0 {
        let sum = Expr::Binary(BinaryOp::Add, root.into(), Operand::Const(Type::I32, shift));
        *address = b.compute(sum);
        facts.define(address.reg().expect("it is not a constant"), Type::I32, sum);
    }
}
