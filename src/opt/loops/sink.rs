//! Store sinking: a variable that a loop only writes, as `promote` leaves it, is stored once at
//! each exit instead. Nothing else in the loop may alias it.

use super::{NaturalLoop, Nest, size_of};
use crate::ir::{
    Access, BlockId, Builder, Dominators, Facts, Function, Inst, Layout, LoopId, Op, Type,
};
use crate::opt::memory::{MemoryLocation, address_of};
use crate::opt::ssa;

const LARGEST_LOOP: usize = 400;
/// A store must run this many times for each time that the loop is entered.
const LEAST_GAIN: f64 = 3.0;
/// Each takes a register.
const MOST_VARIABLES: usize = 8;

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if layout.is_visible_after_trap || !function.ops().any(|op| matches!(op, Op::Store { .. })) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let loops = &nest.flow.loops;
    let mut plans = Vec::new();
    let mut last: Option<LoopId> = None;
    for &natural in nest.naturals.iter().filter(|it| loops.block_count(it.id) <= LARGEST_LOOP) {
        if !last.is_some_and(|outer| loops.encloses(outer, natural.id)) {
            let body = nest.body(natural);
            let variables = variables(function, layout, &nest, natural, &body);
            if !variables.is_empty() {
                plans.push((natural, body, variables));
                last = Some(natural.id);
            }
        }
    }
    if !plans.is_empty() {
        keep_checked(function, layout, &nest, &mut plans);
    }
    for (natural, body, variables) in &plans {
        variables
            .iter()
            .for_each(|&variable| sink(function, layout, &nest, *natural, body, variable));
    }
    if !plans.is_empty() {
        ssa::repair(function);
    }
    !plans.is_empty()
}

/// A variable's location, the access that stores it, and the type of what is stored.
type SunkVariable = (MemoryLocation, Access, Type);
/// A loop, its blocks and its variables.
type SinkPlan = (NaturalLoop, Vec<BlockId>, Vec<SunkVariable>);

/// Keeps the variables that are provably in bounds in the preheader, where they will be loaded.
/// Having no probe in the loop is not proof: a branch may have let `simplify` rewrite a store's
/// address but not its probe's.
fn keep_checked(function: &Function, layout: &Layout, nest: &Nest, plans: &mut Vec<SinkPlan>) {
    let dominators = Dominators::new(&nest.flow.cfg);
    let mut facts = Facts::new(function, layout, &nest.flow.cfg, &dominators);
    for &id in &dominators.preorder {
        facts.enter(function, id);
        function[id].insts.iter().for_each(|inst| facts.learn(&inst.op));
        for (_, _, variables) in plans.iter_mut().filter(|it| it.0.preheader == id) {
            variables.retain(|&(MemoryLocation { space, place, bytes }, ..)| match place.root {
                None => layout.holds(space, place.offset, bytes.into()),
                Some(root) => i32::try_from(place.ty.signed(place.offset))
                    .is_ok_and(|offset| facts.is_inside(space, root.into(), offset, bytes)),
            });
        }
        facts.leave(function, id);
    }
    plans.retain(|(_, _, variables)| !variables.is_empty());
}

fn variables(
    function: &Function,
    layout: &Layout,
    nest: &Nest,
    natural: NaturalLoop,
    body: &[BlockId],
) -> Vec<SunkVariable> {
    let ops =
        || body.iter().flat_map(|&id| function[id].insts.iter().map(move |inst| (id, &inst.op)));
    let is_opaque = |op: &Op| op.clobbers_memory() || matches!(op, Op::Primitive { .. });
    if size_of(function, body) > LARGEST_LOOP || ops().any(|(_, op)| is_opaque(op)) {
        return Vec::new();
    }
    let mut variables: Vec<SunkVariable> = Vec::new();
    for (id, op) in ops() {
        let (&Op::Store { src, access }, Some(location)) =
            (op, MemoryLocation::touched_by(op, &nest.definitions))
        else {
            continue;
        };
        let ty = function.type_of(src);
        let leaves_it_alone =
            |op: &Op| match (op, MemoryLocation::touched_by(op, &nest.definitions)) {
                (Op::Store { src, .. }, Some(other)) if other.is_same(location, layout) => {
                    function.type_of(*src) == ty
                }
                // The load that is put before the loop must not trap. A location whose bounds check
                // is still inside the loop has probably not been checked by then.
                (Op::Probe(_), Some(other)) => other.place.root != location.place.root,
                (_, Some(other)) => !other.may_overlap(location, layout),
                (_, None) => op.access().is_none(),
            };
        if location.place.root.is_none_or(|root| nest.is_invariant(natural, root.into()))
            && nest.frequency(id) > LEAST_GAIN * nest.frequency(natural.preheader)
            && variables.len() < MOST_VARIABLES
            && !variables.iter().any(|it| it.0.is_same(location, layout))
            && ops().all(|(_, op)| leaves_it_alone(op))
        {
            variables.push((location, access, ty));
        }
    }
    variables
}

fn sink(
    function: &mut Function,
    layout: &Layout,
    nest: &Nest,
    natural: NaturalLoop,
    body: &[BlockId],
    variable: SunkVariable,
) {
    let (location, access, ty) = variable;
    let reg = function.new_reg(ty);
    let access = Builder::append(function, natural.preheader, |b| {
        let access = Access { address: address_of(b, location.place), offset: 0, ..access };
        let initial = b.load(ty, access);
        b.assign(reg, initial);
        access
    });
    for &id in body {
        for inst in &mut function[id].insts {
            if let Op::Store { src, access } = inst.op
                && access.address.reg().is_none_or(|reg| nest.definitions.knows(reg))
                && MemoryLocation::of(&access, &nest.definitions).is_same(location, layout)
            {
                inst.op = Op::Move { dst: reg, src };
            }
        }
        let is_outside = |&block: &BlockId| !nest.flow.loops.contains(natural.id, block);
        for after in function[id].exit.successors().filter(is_outside).collect::<Vec<_>>() {
            function[after].insts.insert(0, Inst::synthetic(Op::Store { src: reg.into(), access }));
        }
    }
}
