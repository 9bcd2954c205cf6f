//! Lazy NaN canonicalisation: a NaN is fixed up only where its bits can be observed.
//!
//! In the IR, arithmetic only ever gives one NaN; hardware gives many. More arithmetic or a
//! comparison cannot tell them apart, so a result is tested only when it is stored, split, passed or
//! returned. A NaN that was loaded keeps its bits, so a result is also tested before it shares a
//! register with such a value.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::ClifLowering;
use crate::ir::{CANONICAL_NAN, Exit, Function, Op, Operand, Reg, Type, UnaryOp};

/// By register. Both are empty for a function without floats.
#[derive(Default)]
pub(super) struct Nans {
    /// Whether it may hold the hardware's NaN, and any NaN in it stands for the canonical one.
    may_be_noncanonical: Vec<bool>,
    /// Whether its bits escape and it may also hold a NaN that must keep them, such as a loaded
    /// one. Arithmetic results are then canonicalised on the way in.
    must_be_exact: Vec<bool>,
}

impl Nans {
    pub fn new(function: &Function) -> Self {
        if !function.reg_types.contains(&Type::F64) {
            return Self::default();
        }
        let mut copies: Vec<(Reg, Operand)> = Vec::new();
        let mut computed = Vec::new();
        // `foreign` may hold a NaN that must keep its bits. `escaping` have their bits observed.
        let mut foreign = function.params.clone();
        let mut escaping = Vec::new();
        for block in &function.blocks {
            for inst in &block.insts {
                match inst.op {
                    Op::Move { dst, src } => copies.push((dst, src)),
                    Op::Unary { op: UnaryOp::FNeg, dst, src } => {
                        foreign.push(dst);
                        copies.push((dst, src));
                    }
                    Op::Select { dst, then, otherwise, .. } => {
                        copies.extend([(dst, then), (dst, otherwise)]);
                    }
                    Op::Binary { dst, .. } | Op::Unary { op: UnaryOp::Promote, dst, .. } => {
                        computed.push(dst);
                    }
                    Op::Unary { op: UnaryOp::BitsToFloat, dst, .. } => foreign.push(dst),
                    Op::Unary { op, .. } if op != UnaryOp::FloatToBits => {}
                    Op::Check { .. } => {}
                    ref op => {
                        op.reads(|reg| escaping.push(reg));
                        foreign.extend(op.writes());
                    }
                }
            }
            match &block.exit {
                Exit::Jump(target, args) => {
                    copies
                        .extend(function[*target].params.iter().copied().zip(args.iter().copied()));
                }
                Exit::Return(_) => block.exit.reads(|reg| escaping.push(reg)),
                _ => {}
            }
        }
        let is_float = |reg: &Reg| function.type_of(*reg) == Type::F64;
        computed.retain(is_float);
        copies.retain(|(dst, _)| is_float(dst));
        let is_nan = |src: Operand| src.constant().is_some_and(|it| f64::from_bits(it).is_nan());
        foreign.extend(copies.iter().filter(|&&(_, src)| is_nan(src)).map(|&(dst, _)| dst));

        let backwards: Vec<_> =
            copies.iter().filter_map(|&(dst, src)| Some((dst, src.reg()?))).collect();
        let forwards: Vec<_> = backwards.iter().map(|&(dst, src)| (src, dst)).collect();
        let is_computed = function.trace_back(computed, forwards.clone());
        let is_foreign = function.trace_back(foreign, forwards);
        let escapes = function.trace_back(escaping, backwards);
        Self {
            may_be_noncanonical: is_computed
                .iter()
                .zip(&is_foreign)
                .map(|(&a, &b)| a && !b)
                .collect(),
            must_be_exact: escapes.iter().zip(&is_foreign).map(|(&a, &b)| a && b).collect(),
        }
    }
}

impl ClifLowering<'_> {
    /// An operand with exactly the bits that it has in the IR. The NaN test is a branch, since a
    /// select would lengthen the dependency chain of the arithmetic.
    pub fn exact(&mut self, operand: Operand) -> Value {
        let value = self.get(operand);
        if operand
            .reg()
            .is_none_or(|reg| self.nans.may_be_noncanonical.get(reg.index()) != Some(&true))
        {
            return value;
        }
        let is_nan = self.b.ins().fcmp(FloatCC::Unordered, value, value);
        self.either(is_nan, |this| this.get(Operand::Const(Type::F64, CANONICAL_NAN)), |_| value)
    }

    /// `src`, as exact as `dst` needs it to be.
    pub fn copied(&mut self, dst: Reg, src: Operand) -> Value {
        let must_be_exact = self.nans.must_be_exact.get(dst.index()) == Some(&true);
        if must_be_exact { self.exact(src) } else { self.get(src) }
    }
}
