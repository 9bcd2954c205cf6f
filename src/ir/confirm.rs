//! Proves again that each bounds check which the optimiser removed is redundant, so that a bug in a
//! pass cannot make compiled code unsafe. An access between guard pages needs no proof, since the hardware
//! checks it.

use super::{Access, Cfg, Dominators, Facts, Function, Guard, Layout, Operand};

/// Marks each unchecked access that the [`Facts`] prove safe as [`Guard::Proved`], and gives the
/// others their bounds checks back. The function must have passed
/// [`verify_ssa`](super::verify_ssa).
pub(crate) fn confirm(function: &mut Function, layout: &Layout) {
    if leave_to_guard_pages(function, layout) {
        return;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut facts = Facts::for_bounds(function, layout, &cfg, &dominators);
    for &id in &dominators.preorder {
        facts.enter(function, id);
        for inst in &mut function[id].insts {
            if let Some(access) = inst.op.access_mut()
                && !access.guard.can_trap()
            {
                let Access { space, size, address, offset, .. } = *access;
                let is_proved = layout.knows(space)
                    && facts
                        .proved_forms(space, address, offset, size.bytes())
                        .any(|form| form == (address, offset));
                access.guard = if is_proved { Guard::Proved } else { Guard::Checked };
            }
            facts.learn(&inst.op);
        }
        facts.leave(function, id);
    }
}

/// Settles the accesses that need no facts: those at a constant address, and those between guard
/// pages, whose check costs nothing. Tells whether that is all of them.
fn leave_to_guard_pages(function: &mut Function, layout: &Layout) -> bool {
    let mut is_all = true;
    let Function { blocks, reg_types, .. } = function;
    for inst in blocks.iter_mut().flat_map(|block| &mut block.insts) {
        let Some(access) = inst.op.access_mut() else { continue };
        let Access { space, size, address, offset, guard, .. } = *access;
        access.guard = match address {
            _ if guard == Guard::Checked || !layout.knows(space) => Guard::Checked,
            Operand::Const(ty, bits)
                if layout.holds(
                    space,
                    ty.wrap(bits.wrapping_add_signed(offset.into())),
                    size.bytes().into(),
                ) =>
            {
                Guard::Proved
            }
            Operand::Const(ty, _) if layout.is_guarded(space, ty) => Guard::Implicit,
            Operand::Reg(reg) if layout.is_guarded(space, reg_types[reg.index()]) => {
                Guard::Implicit
            }
            _ => {
                is_all = false;
                Guard::Probed
            }
        };
    }
    is_all
}
