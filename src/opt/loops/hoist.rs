//! Loop-invariant code motion (LICM): moves a computation to a preheader that runs less often.

use rustc_hash::FxHashMap;

use super::{NaturalLoop, Nest};
use crate::ir::{BlockId, Function, Inst, Layout, Op, Operand, Type};

/// How many loops a value is lifted out of.
const MOST_LEVELS: usize = 8;
/// A hoisted value takes a register, so it must save something.
const LEAST_GAIN: f64 = 1.5;

impl Nest {
    /// The coldest preheader of the loops around `block` for which `is_invariant` holds, if
    /// hoisting to it pays.
    fn best_preheader(
        &self,
        block: BlockId,
        is_invariant: impl Fn(NaturalLoop) -> bool,
    ) -> Option<BlockId> {
        let loops = &self.flow.loops;
        let around =
            std::iter::successors(loops.innermost(block), |&id| loops[id].parent).take(MOST_LEVELS);
        let naturals = around.map_while(|id| {
            Some(self.naturals[self.naturals.binary_search_by_key(&id, |it| it.id).ok()?])
        });
        let preheaders = naturals.take_while(|&it| is_invariant(it)).map(|it| it.preheader);
        let best = preheaders.min_by(|&a, &b| self.frequency(a).total_cmp(&self.frequency(b)))?;
        (LEAST_GAIN * self.frequency(best) < self.frequency(block)).then_some(best)
    }
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let Some(mut nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for id in nest.flow.cfg.order.clone() {
        for inst in std::mem::take(&mut function[id].insts) {
            let mut home = id;
            if let Some((dst, expr)) = inst.op.expr().filter(|(_, expr)| !expr.can_trap()) {
                let is_invariant = |natural| {
                    expr.try_map(|it| nest.is_invariant(natural, it).then_some(it)).is_some()
                };
                home = nest.best_preheader(id, is_invariant).unwrap_or(id);
                nest.definitions.define(dst, function.type_of(dst), home, Some(expr));
            }
            has_changed |= home != id;
            function[home].insts.push(inst);
        }
    }
    has_changed
}

/// Loads an innermost loop's float constants into registers before it, since they cannot be
/// immediates.
pub(in crate::opt) fn constants(function: &mut Function, _: &Layout) -> bool {
    if !function.reg_types.contains(&Type::F64) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    // No float register survives a call.
    let makes_calls = |natural: NaturalLoop, function: &Function| {
        let is_call = |inst: &Inst| matches!(inst.op, Op::Call(_) | Op::Primitive { .. });
        nest.body(natural).iter().any(|&id| function[id].insts.iter().any(is_call))
    };
    let innermost = nest.naturals.iter().filter(|it| nest.flow.loops.is_innermost(it.id));
    let mut has_changed = false;
    for &natural in innermost {
        if makes_calls(natural, function) {
            continue;
        }
        let mut hoisted = FxHashMap::default();
        for id in nest.body(natural) {
            if nest.frequency(id) < LEAST_GAIN * nest.frequency(natural.preheader) {
                continue;
            }
            let mut block = std::mem::replace(&mut function[id], crate::ir::Block::empty());
            block.operands_mut(|operand| {
                if let src @ Operand::Const(Type::F64, _) = *operand {
                    *operand = *hoisted.entry(src).or_insert_with(|| {
                        let dst = function.new_reg(Type::F64);
                        function[natural.preheader]
                            .insts
                            .push(Inst::synthetic(Op::Move { dst, src }));
                        dst.into()
                    });
                }
            });
            function[id] = block;
        }
        has_changed |= !hoisted.is_empty();
    }
    has_changed
}
