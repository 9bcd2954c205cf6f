//! Finds what a versioned loop stores in one iteration and loads in the next, as in `a[i] = a[i - 1] + x`.
//! Keeping that in a register takes a store and a load out of the chain that the loop waits for.

use super::Location;
use super::forward::Known;
use crate::ir::{
    Access, BinaryOp, BlockId, Builder, Cfg, Definitions, Expr, Function, Layout, Op, Operand,
};

/// Gives the header a parameter for each such value, and tells what memory then holds at its start.
/// `at_ends` tells, by block, what it holds at the end.
pub(super) fn add_parameters(
    function: &mut Function,
    (layout, cfg, definitions): (&Layout, &Cfg, &Definitions),
    body: &[BlockId],
    at_ends: &[Vec<Known>],
) -> Vec<Known> {
    let header = body[0];
    let &[a, b] = cfg.predecessors(header) else { return Vec::new() };
    let (preheader, latch) = if cfg.is_back_edge(b, header) { (a, b) } else { (b, a) };
    let accesses = || body.iter().flat_map(|&id| &function[id].insts).map(|inst| &inst.op);

    let carried = |known: &Known| {
        let pointer = known.location.place.root?;
        let index = function[header].params.iter().position(|&param| param == pointer)?;
        let [first, next] = [preheader, latch].map(|from| function[from].exit.args()[index]);
        let Expr::Binary(BinaryOp::Add, from, Operand::Const(ty, stride)) =
            definitions.expr(next)?
        else {
            return None;
        };
        let location =
            Location { place: known.location.place.plus(-ty.signed(stride)), ..known.location };
        let touches = |op: &Op, wanted| {
            Location::touched_by(op, definitions).is_some_and(|it| it.is_same(wanted, layout))
        };
        let is_stored =
            accesses().any(|op| matches!(op, Op::Store { .. }) && touches(op, known.location));
        let load = accesses()
            .find(|op| matches!(op, Op::Load { .. }) && touches(op, location))?
            .access()?;
        // The first value is loaded early, which is safe only if it is of a run and has no probe.
        let is_run = function.ops().any(|op| matches!(op, Op::Fits(it) if it.address == first));
        let is_unprobed = !accesses().any(|op| {
            matches!(op, Op::Probe(it) if definitions.place(it.address, it.offset).root == Some(pointer))
        });
        let is_wanted =
            from == pointer.into() && load.address == from && is_stored && is_run && is_unprobed;
        is_wanted.then_some((Access { address: first, ..*load }, Known { location, ..*known }))
    };
    let found: Vec<_> = at_ends[latch.index()].iter().filter_map(carried).collect();

    let add = |(access, Known { location, value }): (Access, Known)| {
        let ty = function.type_of(value);
        let param = function.new_reg(ty);
        let initial = Builder::append(function, preheader, |b| b.load(ty, access));
        function[header].params.push(param);
        for (from, value) in [(preheader, initial), (latch, value)] {
            function[from].exit.pass(value);
        }
        Known { location, value: param.into() }
    };
    found.into_iter().map(add).collect()
}
