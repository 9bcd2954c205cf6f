//! Proves again that each bounds check which the optimiser removed is redundant, so that a bug in a
//! pass cannot make compiled code unsafe.

use super::{Access, Cfg, Dominators, Facts, Function, Guard, Layout};

/// Marks each unchecked access that the [`Facts`] prove safe as [`Guard::Proved`], and gives the
/// others their bounds checks back. The function must have passed
/// [`verify_ssa`](super::verify_ssa).
pub(crate) fn confirm(function: &mut Function, layout: &Layout) {
    if function.ops().filter_map(|op| op.access()).all(|access| access.guard == Guard::Checked) {
        return;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut facts = Facts::new(function, layout, &cfg, &dominators).through_loops(function);
    for &id in &dominators.preorder {
        facts.enter(function, id);
        for inst in &mut function[id].insts {
            if let Some(access) = inst.op.access_mut().filter(|it| it.guard != Guard::Checked) {
                let Access { space, size, address, offset, .. } = *access;
                let is_proved = layout.knows(space)
                    && facts
                        .proved_forms(space, address, offset, size.bytes())
                        .any(|it| it == (address, offset));
                access.guard = if is_proved { Guard::Proved } else { Guard::Checked };
            }
            facts.learn(&inst.op);
        }
        facts.leave(function, id);
    }
}
