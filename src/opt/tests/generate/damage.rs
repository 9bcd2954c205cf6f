//! Fault injection: damages optimised IR as a faulty pass might. Sound passes never give `confirm`
//! an out-of-bounds access, so only this shows that it would refuse one.

use fastrand::Rng;

use crate::ir::{Exit, Function, Op, Operand, Type};

/// Does one kind of damage, in several places. The function stays valid SSA.
pub fn damage(function: &mut Function, rng: &mut Rng) {
    let has_runs = function.ops().any(|op| matches!(op, Op::Fits(_)));
    let kind = rng.u32(..if has_runs { 10 } else { 4 });
    let by = rng.choice([1, -1, 1, -1, 4, -4, 2000, -2000]).unwrap();
    let mut nudge = {
        let mut rng = rng.fork();
        move |operand: &mut Operand| match *operand {
            Operand::Const(ty @ (Type::I32 | Type::I64), bits) if rng.u32(..4) == 0 => {
                *operand = Operand::Const(ty, ty.wrap(bits.wrapping_add_signed(by.into())));
            }
            _ => {}
        }
    };
    for block in &mut function.blocks {
        block.insts.retain_mut(|inst| {
            match (kind, &mut inst.op) {
                _ if kind < 3 && rng.bool() => {}
                (0, Op::Probe(_) | Op::Check { .. }) => return false,
                (4, Op::Fits(fits)) => {
                    if let Operand::Const(_, count @ 2..) = &mut fits.count {
                        *count -= 1;
                    }
                }
                (1, Op::Load { access, .. } | Op::Store { access, .. }) => {
                    access.offset = access.offset.wrapping_add(by);
                }
                (2, op @ Op::Binary { .. }) => op.operands_mut(&mut nudge),
                (5, Op::Fits(fits)) => fits.count = Operand::i64(1),
                (6, Op::Fits(fits)) => fits.stride = Operand::i64(0),
                (7, Op::Fits(fits)) => fits.bytes = 1,
                (8, Op::Fits(fits)) => fits.address = Operand::i64((super::DATA + 512).into()),
                _ => {}
            }
            true
        });
        match (kind, &mut block.exit) {
            (3, exit) => exit.operands_mut(&mut nudge),
            (9, Exit::Branch { test, .. }) if rng.bool() => *test = test.negated(),
            _ => {}
        }
    }
}
