//! Loop-carried store-to-load forwarding, for a versioned loop such as `a[i] = a[i - 1] + x`.
//! Keeping the value in a register takes a store and a load off the loop's critical path.

use std::rc::Rc;

use super::{AvailableValue, MemoryLocation};
use crate::ir::{
    Access, BinaryOp, BlockId, Builder, Cfg, Definitions, Expr, Function, Layout, Op, Operand,
};

/// Gives the header a phi for each carried value, and returns the values thus available there.
/// `at_ends` has those available at the end of each block.
pub(super) fn add_parameters(
    function: &mut Function,
    (layout, cfg, definitions): (&Layout, &Cfg, &Definitions),
    body: &[BlockId],
    at_ends: &[Rc<Vec<AvailableValue>>],
) -> Vec<AvailableValue> {
    let header = body[0];
    let &[a, b] = cfg.predecessors(header) else { return Vec::new() };
    let (preheader, latch) = if cfg.is_back_edge(b, header) { (a, b) } else { (b, a) };
    let accesses = || body.iter().flat_map(|&id| &function[id].insts).map(|inst| &inst.op);

    let carried = |known: &AvailableValue| {
        let pointer = known.location.place.root?;
        let index = function[header].params.iter().position(|&param| param == pointer)?;
        let [first, next] = [preheader, latch].map(|from| function[from].exit.args()[index]);
        let Expr::Binary(BinaryOp::Add, from, Operand::Const(ty, stride)) =
            definitions.expr(next)?
        else {
            return None;
        };
        let location = MemoryLocation {
            place: known.location.place.plus(-ty.signed(stride)),
            ..known.location
        };
        let touches = |op: &Op, wanted| {
            MemoryLocation::touched_by(op, definitions).is_some_and(|it| it.is_same(wanted, layout))
        };
        let is_stored =
            accesses().any(|op| matches!(op, Op::Store { .. }) && touches(op, known.location));
        let load = accesses()
            .find(|op| matches!(op, Op::Load { .. }) && touches(op, location))?
            .access()?;
        // The first iteration's load moves to the preheader. That is safe only if `version` has
        // checked the whole array with a `Fits`, and left no probe of it in the loop.
        let is_prechecked =
            function.ops().any(|op| matches!(op, Op::Fits(it) if it.address == first));
        let is_unprobed = !accesses().any(|op| {
            matches!(op, Op::Probe(it) if definitions.place(it.address, it.offset).root == Some(pointer))
        });
        let is_wanted = from == pointer.into()
            && load.address == from
            && is_stored
            && is_prechecked
            && is_unprobed;
        is_wanted
            .then_some((Access { address: first, ..*load }, AvailableValue { location, ..*known }))
    };
    let found: Vec<_> = at_ends[latch.index()].iter().filter_map(carried).collect();

    let add =
        |(access, AvailableValue { location, value, is_stored, .. }): (Access, AvailableValue)| {
            let ty = function.type_of(value);
            let param = function.new_reg(ty);
            let initial = Builder::append(function, preheader, |b| b.load(ty, access));
            function[header].params.push(param);
            for (from, value) in [(preheader, initial), (latch, value)] {
                function[from].exit.pass(value);
            }
            AvailableValue::new(location, param.into(), is_stored)
        };
    found.into_iter().map(add).collect()
}
