//! Finds the float results whose NaN must be made canonical.
//!
//! In the IR, arithmetic only ever gives one NaN; hardware gives many. More arithmetic or a
//! comparison cannot tell them apart, so only a value whose bits get out has to be tested.

use crate::ir::{Exit, Function, Op, Reg, Type, UnaryOp};

/// By register: whether its bits may be stored, split, passed on or returned.
pub(super) fn observed(function: &Function) -> Vec<bool> {
    let mut copies: Vec<(Reg, Reg)> = Vec::new();
    let mut shown = Vec::new();
    if !function.reg_types.contains(&Type::F64) {
        return Vec::new();
    }
    for block in &function.blocks {
        for inst in &block.insts {
            match inst.op {
                Op::Move { dst, src } | Op::Unary { op: UnaryOp::FNeg, dst, src } => {
                    copies.extend(src.reg().map(|src| (dst, src)));
                }
                Op::Select { dst, then, otherwise, .. } => {
                    copies.extend(
                        [then, otherwise].into_iter().filter_map(|arm| Some((dst, arm.reg()?))),
                    );
                }
                Op::Unary {
                    op: UnaryOp::FloatToInt | UnaryOp::TruncToInt | UnaryOp::Demote,
                    ..
                }
                | Op::Binary { .. }
                | Op::Check { .. } => {}
                _ => inst.op.reads(|reg| shown.push(reg)),
            }
        }
        if let Exit::Return(_) = block.exit {
            block.exit.reads(|reg| shown.push(reg));
        }
    }
    function.trace_back(shown, copies)
}
