//! Scalar promotion: keeps variables that live in memory, such as globals, in registers while a
//! loop runs.
//!
//! They are loaded before the loop. Stores to them still write through to memory, so a load through
//! a pointer, a call or a trap sees the right values. Two things could make the registers stale: a
//! store through a pointer that aliases a variable, and a rare call. Before either, a side exit
//! leads to an unoptimised copy of the loop, which finishes the iteration and starts over:
//!
//! ```text
//! start:  test that the variables are inside their space; load them
//! fast:   ...  if the pointer is at a variable, go to the same place in `slow`  ...  repeat `fast`
//! slow:   ...  the iteration as it was  ...  go to `start`
//! ```
//!
//! So inside the fast loop there are no calls, and a global that it does not set is invariant.

mod plan;

use plan::{Hazard, PromotionPlan};

use super::{NaturalLoop, Nest, guard};
use crate::ir::{
    Access, BinaryOp, Block, BlockId, Builder, Cond, Exit, Fits, Function, Inst, Layout, LoopId,
    Op, Reg, Test, Type,
};
use crate::opt::flow::copy_blocks;
use crate::opt::memory::{MemoryLocation, address_of};
use crate::opt::ssa;

/// The outermost loops that have no frequent call.
pub(in crate::opt) fn in_outer_loops(function: &mut Function, layout: &Layout) -> bool {
    promote(function, layout, false)
}

/// Innermost loops, for what has become invariant since, such as the `c[i][j]` that one adds to.
pub(in crate::opt) fn in_inner_loops(function: &mut Function, layout: &Layout) -> bool {
    promote(function, layout, true)
}

/// `is_for_elements` selects the second run, which looks for array elements in innermost loops.
fn promote(function: &mut Function, layout: &Layout, is_for_elements: bool) -> bool {
    if !function.ops().any(|op| op.access().is_some()) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let loops = &nest.flow.loops;
    let mut last_promoted: Option<LoopId> = None;
    for &natural in &nest.naturals {
        let is_wanted = !last_promoted.is_some_and(|outer| loops.encloses(outer, natural.id))
            && (!is_for_elements || loops.is_innermost(natural.id));
        if is_wanted
            && let Some(plan) =
                PromotionPlan::new(function, layout, &nest, natural, is_for_elements)
        {
            Promotion { function, layout, nest: &nest, natural, plan: &plan }.apply();
            last_promoted = Some(natural.id);
        }
    }
    if last_promoted.is_some() {
        ssa::repair(function);
    }
    last_promoted.is_some()
}

struct Promotion<'a> {
    function: &'a mut Function,
    layout: &'a Layout,
    nest: &'a Nest,
    natural: NaturalLoop,
    plan: &'a PromotionPlan,
}

impl Promotion<'_> {
    fn apply(mut self) {
        let Self { natural, plan, .. } = self;
        let mut fast = plan.fast.clone();
        // Split the block at each hazard, so that the slow copy can be entered there. Going
        // backwards keeps the earlier hazards' indices valid.
        let mut splits = Vec::new();
        for hazard in plan.hazards.iter().rev().filter(|it| !it.is_invariant) {
            let tail = self.function.split_block(hazard.block, hazard.at);
            fast.push(tail);
            splits.push((hazard, tail));
        }
        let slow = copy_blocks(self.function, &[&fast[..], &plan.rare].concat());

        let params = self.function[natural.header].params.clone();
        let args: Vec<_> = params.iter().map(|&reg| reg.into()).collect();
        let start = self.function.push_block(Block {
            params,
            ..Block::ending(Exit::Jump(natural.header, args.clone()))
        });
        for &from in slow.values().chain([&natural.preheader]) {
            self.function[from].exit.retarget(|to| {
                if to == natural.header || to == slow[&natural.header] { start } else { to }
            });
        }
        let registers = self.load_variables(start, &Exit::Jump(slow[&natural.header], args));

        for &id in &fast {
            self.use_registers(id, &registers);
            let exit = &mut self.function[id].exit;
            if let Exit::Branch { test, then, otherwise, .. } = *exit {
                let sides = [(test, then, otherwise), (test.negated(), otherwise, then)];
                if let Some(assumption) = plan.assumptions.iter().find(|it| it.block == id) {
                    *exit = Exit::jump(assumption.side);
                } else if let Some((test, then, otherwise)) =
                    sides.into_iter().find(|side| plan.rare.contains(&side.2))
                {
                    *exit = Exit::Branch { test, then, otherwise, odds: Some(1.0) };
                }
            }
            exit.retarget(|to| if plan.rare.contains(&to) { slow[&to] } else { to });
        }
        for (hazard, tail) in splits {
            let head = fast.iter().copied().find(|&id| self.function[id].exit == Exit::jump(tail));
            self.avoid(head.expect("it was split from one"), hazard, &Exit::jump(slow[&tail]));
        }
    }

    /// Emits the entry guards and loads of the fast loop, and returns each variable's register.
    fn load_variables(&mut self, mut block: BlockId, fallback: &Exit) -> Vec<Reg> {
        let Self { plan, .. } = *self;
        for &MemoryLocation { space, place, bytes } in &plan.prechecked {
            let dst = self.function.new_reg(Type::I32);
            let address = Builder::append(self.function, block, |b| address_of(b, place));
            let fits = Fits::once(dst, space, address, bytes);
            let test = fits.succeeds();
            self.function[block].insts.push(Inst::synthetic(Op::Fits(Box::new(fits))));
            block = guard(self.function, block, test, fallback.clone());
        }
        for hazard in plan.hazards.iter().filter(|it| it.is_invariant) {
            block = self.avoid(block, hazard, fallback);
        }
        let registers: Vec<_> =
            plan.variables.iter().map(|it| self.function.new_reg(it.ty)).collect();
        Builder::append(self.function, block, |b| {
            plan.variables
                .iter()
                .zip(&registers)
                .for_each(|(variable, &reg)| variable.load(b, reg));
        });
        for assumption in &plan.assumptions {
            let test = Test { a: registers[assumption.variable].into(), ..assumption.test };
            block = guard(self.function, block, test, fallback.clone());
        }
        registers
    }

    /// Ends `block` with run-time alias checks for a store, and returns the block after them.
    fn avoid(&mut self, mut block: BlockId, hazard: &Hazard, fallback: &Exit) -> BlockId {
        for check in &hazard.alias_checks {
            let test = Builder::append(self.function, block, |b| {
                // One address may have 32 bits and the other 64. If they alias, so do their low halves.
                let ty =
                    if check.start.ty == hazard.store.ty { hazard.store.ty } else { Type::I32 };
                let distance =
                    address_of(b, hazard.store.plus(check.start.offset.wrapping_neg() as i64));
                let mut distance = b.resize(distance, ty);
                if let Some(root) = check.start.root {
                    let root = b.resize(root, ty);
                    distance = b.binary(BinaryOp::Sub, distance, root);
                }
                b.test_imm(
                    if check.is_safe { Cond::LtU } else { Cond::GeU },
                    distance,
                    check.length as i64,
                )
            });
            block = guard(self.function, block, test, fallback.clone());
        }
        block
    }

    fn use_registers(&mut self, id: BlockId, registers: &[Reg]) {
        let Self { layout, plan, nest, .. } = *self;
        let insts = std::mem::take(&mut self.function[id].insts);
        Builder::append(self.function, id, |b| {
            for mut inst in insts {
                let Some(location) = MemoryLocation::touched_by(&inst.op, &nest.definitions) else {
                    b.keep(inst);
                    continue;
                };
                match inst.op {
                    Op::Probe(_)
                        if plan
                            .prechecked
                            .iter()
                            .any(|it| it.offset_of(location, layout).is_some()) =>
                    {
                        continue;
                    }
                    Op::Load { dst, signed, .. }
                        if let Some(index) =
                            plan.find(location, b.type_of(dst), signed, layout) =>
                    {
                        inst.op = Op::Move { dst, src: registers[index].into() };
                    }
                    _ => {}
                }
                let is_store = matches!(inst.op, Op::Store { .. });
                b.keep(inst);
                // Reload a variable after a store to it. `forward` turns the load into the stored
                // value.
                for (variable, &reg) in plan.variables.iter().zip(registers) {
                    if is_store && variable.is_set_by(location, layout) {
                        variable.load(b, reg);
                    }
                }
            }
        });
    }
}

impl plan::PromotedVariable {
    fn load(&self, b: &mut Builder, reg: Reg) {
        let address = address_of(b, self.location.place);
        let access = Access::probed(self.location.space, self.size, address, 0);
        let value =
            if self.signed { b.load_signed(self.ty, access) } else { b.load(self.ty, access) };
        b.assign(reg, value);
    }
}
