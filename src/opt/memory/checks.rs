//! Bounds-check elimination: drops each probe of bytes that are known to be inside their space, and
//! writes each access in a form that [`confirm`](crate::ir::confirm) can prove.
//!
//! A probe compares an index, `address - start of space`, with a limit. That index becomes a value
//! of its own, which the accesses after the probe share.

use super::{address_mut, uses_memory};
use crate::ir::{
    BinaryOp, Builder, Cfg, Dominators, Expr, Facts, Function, Layout, Op, Operand, Space, Type,
};

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if !uses_memory(function) {
        return false;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut facts = Facts::new(function, layout, &cfg, &dominators).through_loops(function);
    for &id in &dominators.preorder {
        facts.enter(function, id);
        let insts = std::mem::take(&mut function[id].insts);
        Builder::append(function, id, |b| {
            for mut inst in insts {
                b.pos = inst.origin.innermost();
                let bytes = inst.op.access().map_or(0, |access| access.size.bytes());
                match &mut inst.op {
                    Op::Probe(it) if facts.is_inside(it.space, it.address, it.offset, it.bytes) => {
                        continue;
                    }
                    Op::Probe(it) => {
                        use_index(b, &mut facts, layout, it.space, &mut it.address, &mut it.offset)
                    }
                    Op::Fits(it) => {
                        use_index(b, &mut facts, layout, it.space, &mut it.address, &mut it.offset)
                    }
                    op => {
                        if let Some((space, address, offset)) = address_mut(op) {
                            let form = facts.proved_forms(space, *address, *offset, bytes).next();
                            match form {
                                Some(form) => (*address, *offset) = form,
                                None => use_index(b, &mut facts, layout, space, address, offset),
                            }
                        }
                    }
                }
                facts.learn(&inst.op);
                b.keep(inst);
            }
        });
        facts.leave(function, id);
    }
    true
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
