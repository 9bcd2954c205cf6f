//! Implicit bounds checks: where there are guard pages, an access that directly follows its probe takes
//! the probe's place, and the hardware makes the check.
//!
//! This comes late, because an access that can trap may no longer be moved or removed.

use super::{MemoryLocation, probes};
use crate::ir::{Definitions, Function, Guard, Inst, Layout, Op, Place, Probe, Space};

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if !layout.has_guard_pages {
        return false;
    }
    let definitions = Definitions::new(function);
    let mut has_changed = false;
    let mut kept: Vec<Inst> = Vec::new();
    for block in &mut function.blocks {
        // The index in `kept` of the last instruction that does more than compute a value.
        let mut last_effect = None;
        for mut inst in block.insts.drain(..) {
            if let Some(at) = last_effect
                && let Inst { op: Op::Probe(probe), .. } = &kept[at]
                && can_be_implicit(probe, &definitions, layout)
                && is_check_of(probe, &inst.op, &definitions)
                && let Some(access) = inst.op.access_mut()
            {
                access.guard = Guard::Implicit;
                access.fault = probe.parts[0].kind.into();
                inst.origin = probe.parts[0].origin.clone();
                kept.remove(at);
                has_changed = true;
            }
            if !inst.op.is_pure() {
                last_effect = Some(kept.len());
            }
            kept.push(inst);
        }
        block.insts.append(&mut kept);
    }
    probes::merge_where(function, layout, |_, _| true) || has_changed
}

/// Does the same for a function whose accesses still make their own checks.
pub(in crate::opt) fn without_probes(function: &mut Function, layout: &Layout) {
    if !layout.has_guard_pages {
        return;
    }
    let definitions = Definitions::new(function);
    for inst in function.blocks.iter_mut().flat_map(|block| &mut block.insts) {
        let permitted = permitted_space(&inst.op);
        let Some(access) = inst.op.access_mut() else { continue };
        let Place { root, ty, offset } = definitions.place(access.address, 0);
        let shows_address = access.fault.detail == access.address && access.offset == 0;
        if shows_address && Some(access.space) == permitted && layout.is_guarded(access.space, ty) {
            access.guard = Guard::Implicit;
            access.fault = access.fault.kind.into();
            if let Some(root) = root {
                (access.address, access.offset) = (root.into(), offset as i32);
            }
        }
    }
}

/// The space outside which the hardware refuses an access.
fn permitted_space(op: &Op) -> Option<Space> {
    match op {
        Op::Load { .. } => Some(Space::Readable),
        Op::Store { .. } => Some(Space::Data),
        _ => None,
    }
}

pub(super) fn can_be_implicit(probe: &Probe, definitions: &Definitions, layout: &Layout) -> bool {
    layout.is_guarded(probe.space, definitions.type_of(probe.address))
        && probe.space != Space::Stack
        && probe.parts.len() == 1
        && probe.detail.is_none()
}

/// Whether the hardware would fault at `op` just when the probe fails.
fn is_check_of(probe: &Probe, op: &Op, definitions: &Definitions) -> bool {
    Some(probe.space) == permitted_space(op)
        && MemoryLocation::touched_by(op, definitions)
            == Some(MemoryLocation::of_probe(probe, definitions))
}
