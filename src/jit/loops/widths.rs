//! Chooses how many iterations share a vector, and refuses what has no vector instruction.
//!
//! A program computes in 32 bits even on bytes. Sums, products and bitwise operators give the right
//! low bits in a narrower lane too. Comparisons and shifts to the right do if their operands fit it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Shape, Shapes, VECTOR_BYTES};
use crate::ir::{BinaryOp, Function, Op, Operand, Range, Reg, Type, UnaryOp};

pub(in crate::jit) struct Widths {
    /// How many iterations run at once.
    pub lanes: u32,
    /// How many bytes of an `i32` are kept.
    word_bytes: u32,
    /// The selects that must compare as unsigned, since a narrow lane has no room for a sign.
    pub unsigned_selects: FxHashSet<Reg>,
}

impl Widths {
    /// `ops` are the loop's vector instructions.
    pub fn choose(function: &Function, ops: &[&Op], shapes: &Shapes) -> Option<Self> {
        if !ops.iter().all(|op| has_vector_form(function, op, shapes)) {
            return None;
        }
        let is_wide = |op: &&Op| {
            let operands = lane_operands(op).into_iter();
            let mut values = operands.chain(op.writes().iter().map(|&reg| reg.into()));
            values.any(|value| function.type_of(value) != Type::I32)
        };
        if ops.iter().any(is_wide) {
            return Some(Self::full(VECTOR_BYTES / 8));
        }
        if shapes.reductions.is_empty()
            && let Some(narrow) = Self::narrow(ops, 1).or_else(|| Self::narrow(ops, 2))
        {
            return Some(narrow);
        }
        Some(Self::full(VECTOR_BYTES / 4))
    }

    fn full(lanes: u32) -> Self {
        Self { lanes, word_bytes: 4, unsigned_selects: FxHashSet::default() }
    }

    /// Keeps only the low `bytes` of each value, if that changes nothing that is stored.
    fn narrow(ops: &[&Op], bytes: u32) -> Option<Self> {
        let bits = 8 * bytes;
        let signed = Range::signed_bits(bits);
        let unsigned = Range::up_to((1 << bits) - 1);
        let mut ranges = FxHashMap::default();
        let mut unsigned_selects = FxHashSet::default();
        for op in ops {
            let range = |operand| match operand {
                Operand::Const(ty, bits) => Range::only(ty.signed(bits)),
                Operand::Reg(reg) => ranges.get(&reg).copied().unwrap_or(Range::full(Type::I32)),
            };
            let is_short_shift = |count: Operand| count.constant().is_some_and(|n| n < bits.into());
            let is_exact = match **op {
                Op::Load { access, .. } | Op::Store { access, .. } => access.size.bytes() <= bytes,
                Op::Binary { op, a, b, .. } => match op {
                    BinaryOp::Add | BinaryOp::Sub => true,
                    BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => true,
                    // Bytes can be shifted, but not multiplied.
                    BinaryOp::Mul => {
                        bytes > 1 || b.constant().is_some_and(|n| n.is_power_of_two() && n < 256)
                    }
                    BinaryOp::ShrU => is_short_shift(b) && unsigned.contains(range(a)),
                    BinaryOp::ShrS => is_short_shift(b) && signed.contains(range(a)),
                    _ => false,
                },
                Op::Select { dst, test, .. } => {
                    let compared = range(test.a).union(range(test.b));
                    if unsigned.contains(compared) {
                        unsigned_selects.insert(dst);
                    }
                    unsigned.contains(compared) || signed.contains(compared)
                }
                _ => false,
            };
            if !is_exact {
                return None;
            }
            if let Some((dst, expr)) = op.expr() {
                ranges.insert(dst, Range::of(expr, Type::I32, range));
            } else if let Op::Load { dst, access, signed } = **op {
                let bits = 8 * access.size.bytes();
                let loaded =
                    if signed { Range::signed_bits(bits) } else { Range::up_to((1 << bits) - 1) };
                ranges.insert(dst, loaded);
            }
        }
        Some(Self { lanes: VECTOR_BYTES / bytes, word_bytes: bytes, unsigned_selects })
    }

    /// The size of the lanes that hold a value of this type.
    pub fn lane_bytes(&self, ty: Type) -> u32 {
        if ty == Type::I32 { self.word_bytes } else { 8 }
    }
}

/// The operands of a vector instruction that it needs as vectors. An address or a count stays scalar.
pub(in crate::jit) fn lane_operands(op: &Op) -> Vec<Operand> {
    use BinaryOp::{Rotl, Rotr, Shl, ShrS, ShrU};
    match *op {
        Op::Store { src, .. } | Op::Unary { src, .. } => vec![src],
        Op::Binary { op: Shl | ShrU | ShrS | Rotl | Rotr, a, .. } => vec![a],
        Op::Binary { a, b, .. } => vec![a, b],
        Op::Select { test, then, otherwise, .. } => vec![test.a, test.b, then, otherwise],
        _ => Vec::new(),
    }
}

fn has_vector_form(function: &Function, op: &Op, shapes: &Shapes) -> bool {
    use BinaryOp::{Mul, MulHighS, MulHighU, Rotl, Rotr, Shl, ShrS, ShrU};
    match *op {
        Op::Unary { op: UnaryOp::SwapBytes | UnaryOp::SwapWord, .. } => false,
        Op::Binary { op: MulHighS | MulHighU, .. } => false,
        Op::Binary { op: Shl | ShrU | ShrS | Rotl | Rotr, b, .. } => shapes.of(b) == Shape::Uniform,
        // A product of 64 bits takes more instructions than two scalar ones.
        Op::Binary { op: Mul, b, .. } => {
            function.type_of(b) == Type::I32 || b.constant().is_some_and(u64::is_power_of_two)
        }
        _ => true,
    }
}
