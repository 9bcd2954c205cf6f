//! Lazy NaN canonicalisation: a NaN is fixed up only where its bits can be observed.
//!
//! In the IR, arithmetic only ever gives one NaN; hardware gives many. More arithmetic or a
//! comparison cannot tell them apart, so a result is tested only when it is stored, split, passed or
//! returned. A NaN that was loaded keeps its bits, so a result is also tested before it shares a
//! register with such a value.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::ClifLowering;
use super::representation::Representation;
use crate::ir::{CANONICAL_NAN, CANONICAL_NAN_32, Exit, Function, Op, Operand, Reg, Type, UnaryOp};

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
    pub fn new(function: &Function, representations: &[Representation]) -> Self {
        if !function.reg_types.contains(&Type::F64)
            && !representations.contains(&Representation::Single)
        {
            return Self::default();
        }
        let mut copies: Vec<(Reg, Operand)> = Vec::new();
        let mut computed = Vec::new();
        // `foreign` may hold a NaN that must keep its bits. `escaping` have their bits observed.
        let mut foreign = function.params.clone();
        let mut escaping = Vec::new();
        // What reads these looks at the bits of a single, though not at those of a double.
        let mut as_integers = Vec::new();
        for block in &function.blocks {
            for inst in &block.insts {
                match inst.op {
                    Op::Move { dst, src } => copies.push((dst, src)),
                    Op::Unary { op: UnaryOp::FNeg, dst, src } => {
                        foreign.push(dst);
                        copies.push((dst, src));
                    }
                    Op::Select { dst, test, then, otherwise } => {
                        copies.extend([(dst, then), (dst, otherwise)]);
                        as_integers.extend([test.a, test.b].into_iter().filter_map(Operand::reg));
                    }
                    Op::Binary { op, dst, .. } if op.is_float() || op.is_single() => {
                        computed.push(dst);
                    }
                    Op::Unary { op: UnaryOp::Promote | UnaryOp::Demote, dst, .. } => {
                        computed.push(dst);
                    }
                    Op::Unary { op: UnaryOp::BitsToFloat, dst, .. } => foreign.push(dst),
                    Op::Unary { op: UnaryOp::FloatToBits, src, .. } => escaping.extend(src.reg()),
                    Op::Unary { .. } | Op::Binary { .. } | Op::Check { .. } => {
                        inst.op.reads(|reg| as_integers.push(reg));
                    }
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
                _ => block.exit.reads(|reg| as_integers.push(reg)),
            }
        }
        let is_single = |reg: Reg| representations[reg.index()] == Representation::Single;
        let is_float = |reg: Reg| function.type_of(reg) == Type::F64 || is_single(reg);
        as_integers.extend(
            copies.iter().filter(|&&(dst, _)| !is_float(dst)).filter_map(|&(_, src)| src.reg()),
        );
        escaping.extend(as_integers.into_iter().filter(|&reg| is_single(reg)));
        computed.retain(|&reg| is_float(reg));
        copies.retain(|&(dst, _)| is_float(dst));
        for &(dst, src) in &copies {
            let may_be_any_nan = match src {
                Operand::Reg(reg) => !is_float(reg),
                Operand::Const(Type::F64, bits) => f64::from_bits(bits).is_nan(),
                Operand::Const(_, bits) => f32::from_bits(bits as u32).is_nan(),
            };
            if may_be_any_nan {
                foreign.push(dst);
            }
        }

        let backwards: Vec<_> =
            copies.iter().filter_map(|&(dst, src)| Some((dst, src.reg()?))).collect();
        let forwards: Vec<_> = backwards.iter().map(|&(dst, src)| (src, dst)).collect();
        let is_computed = function.trace_back(computed, &forwards);
        let is_foreign = function.trace_back(foreign, &forwards);
        let escapes = function.trace_back(escaping, &backwards);
        Self {
            may_be_noncanonical: is_computed
                .iter()
                .zip(&is_foreign)
                .map(|(&a, &b)| a && !b)
                .collect(),
            must_be_exact: escapes.iter().zip(&is_foreign).map(|(&a, &b)| a && b).collect(),
        }
    }

    pub fn must_be_exact(&self, reg: Reg) -> bool {
        self.must_be_exact.get(reg.index()) == Some(&true)
    }
}

impl ClifLowering<'_> {
    /// An operand in its own type, with exactly the bits that it has in the IR.
    pub fn exact(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) if self.function.type_of(reg) == Type::F64 => self.canonical(reg),
            _ => self.get(operand),
        }
    }

    /// A float as it is kept, but with the NaN that it has in the IR. The test is a branch, since a
    /// select would lengthen the dependency chain of the arithmetic.
    pub fn canonical(&mut self, reg: Reg) -> Value {
        let value = self.kept(reg);
        if self.nans.may_be_noncanonical.get(reg.index()) != Some(&true) {
            return value;
        }
        let nan = |this: &mut Self| {
            if this.is_single(reg.into()) {
                this.single(Operand::i32(CANONICAL_NAN_32))
            } else {
                this.get(Operand::Const(Type::F64, CANONICAL_NAN))
            }
        };
        let is_nan = self.b.ins().fcmp(FloatCC::Unordered, value, value);
        self.either(is_nan, nan, |_| value)
    }
}
