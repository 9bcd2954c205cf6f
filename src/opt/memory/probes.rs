//! Merges a block's bounds checks of neighbouring bytes into one probe. It keeps their parts in
//! order, so a trap still names the access that would have failed first.

use super::MemoryLocation;
use super::implicit::can_be_implicit;
use crate::ir::{Definitions, Function, Inst, Layout, Op, Part, Probe};

/// The most bytes from the first to the last of one probe.
const WIDEST: i64 = 256;
const MOST_PARTS: usize = 32;
/// How many earlier probes are searched for one that has checked the same bytes.
const MOST_RECALLED: usize = 16;

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    merge_where(function, layout, |probe, definitions| !can_be_implicit(probe, definitions, layout))
}

/// Drops repeated probes, and merges those that `may_merge`.
pub(super) fn merge_where(
    function: &mut Function,
    layout: &Layout,
    may_merge: impl Fn(&Probe, &Definitions) -> bool,
) -> bool {
    if function.ops().filter(|op| matches!(op, Op::Probe(_))).count() < 2 {
        return false;
    }
    let definitions = Definitions::new(function);
    let location = |it: &Probe| MemoryLocation::of_probe(it, &definitions);
    let mut has_changed = false;
    let mut checked: Vec<MemoryLocation> = Vec::new();
    let mut insts = Vec::new();
    for block in &mut function.blocks {
        checked.clear();
        insts.append(&mut block.insts);
        // The probe to merge into: the last one, unless something since may trap or has a visible
        // effect.
        let mut open: Option<usize> = None;
        for inst in insts.drain(..) {
            if let Op::Probe(probe) = &inst.op {
                let wanted = location(probe);
                let is_repeat = checked
                    .iter()
                    .rev()
                    .take(MOST_RECALLED)
                    .any(|&it| it.offset_of(wanted, layout).is_some());
                if is_repeat {
                    has_changed = true;
                    continue;
                }
                if let Some(Inst { op: Op::Probe(first), .. }) = open.map(|at| &mut block.insts[at])
                    && may_merge(first, &definitions)
                    && may_merge(probe, &definitions)
                    && let Some(merged) = merge(first, location(first), probe, wanted, layout)
                {
                    checked.push(location(&merged));
                    **first = merged;
                    has_changed = true;
                    continue;
                }
                checked.push(wanted);
                open = Some(block.insts.len());
            } else if !inst.op.is_removable()
                && (layout.is_visible_after_trap || !is_bare_store(&inst.op))
            {
                open = None;
            }
            block.insts.push(inst);
        }
    }
    has_changed
}

fn is_bare_store(op: &Op) -> bool {
    matches!(op, Op::Store { .. }) && !op.clobbers_memory()
}

fn merge(
    first: &Probe,
    early: MemoryLocation,
    second: &Probe,
    late: MemoryLocation,
    layout: &Layout,
) -> Option<Probe> {
    let distance = late.place.minus(early.place)?;
    let start = distance.min(0);
    let bytes = i64::from(early.bytes).max(distance + i64::from(late.bytes)) - start;
    // A probe tests one space, and compiled code reports only one number when it fails. The merged
    // probe must still be able to tell which part failed.
    let has_one_space = first.space == second.space
        && first.parts.iter().all(|it| it.space == first.space)
        || late.offset_of(early, layout).is_some();
    let is_alike =
        |it: &Part| (it.kind, &it.origin) == (first.parts[0].kind, &first.parts[0].origin);
    let is_told_apart =
        first.detail.is_none_or(|it| it.constant().is_some()) || second.parts.iter().all(is_alike);
    let fits = bytes <= WIDEST && first.parts.len() + second.parts.len() <= MOST_PARTS;
    if !fits || !has_one_space || !is_told_apart || first.detail != second.detail {
        return None;
    }
    let moved =
        |part: &Part, by: i64| Part { start: (i64::from(part.start) + by) as u32, ..part.clone() };
    let early_parts = first.parts.iter().map(|it| moved(it, -start));
    Some(Probe {
        space: second.space,
        offset: first.offset.checked_add(start as i32)?,
        bytes: bytes as u32,
        parts: early_parts
            .chain(second.parts.iter().map(|it| moved(it, distance - start)))
            .collect(),
        ..*first
    })
}
