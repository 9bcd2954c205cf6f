//! Recognises rotations and byte swaps, which stack code has to spell with shifts and masks.

use super::Simplifier;
use crate::ir::{BinaryOp, Expr, Operand, Type, UnaryOp};

/// How many operators are looked through for a byte swap.
const MAX_DEPTH: usize = 5;

/// For each byte of a word, lowest first: which byte of another word it is, or `None` if it is 0.
type ByteSources = [Option<u8>; 4];

impl Simplifier<'_> {
    /// `a op b` as a rotation, where `op` is one that joins disjoint bits.
    pub(super) fn rotation(&self, op: BinaryOp, a: Operand, b: Operand) -> Option<Expr> {
        use BinaryOp::{Mul, Or, Rotl, Rotr, Shl, ShrU, Sub};
        let ty = self.facts.type_of(a);
        let bits = u64::from(ty.bits());
        [(a, b), (b, a)].into_iter().find_map(|(high, low)| {
            let Expr::Binary(ShrU, value, down) = self.expr(low)? else { return None };
            match (self.expr(high)?, down) {
                (
                    Expr::Binary(Mul, shifted, Operand::Const(_, factor)),
                    Operand::Const(_, count),
                ) if (1..bits).contains(&count) => {
                    // The shift of a product has been folded into its factor.
                    let (base, inner) = match self.expr(value) {
                        Some(Expr::Binary(Mul, base, Operand::Const(_, inner))) => (base, inner),
                        _ => (value, 1),
                    };
                    let is_shift = (shifted, factor) == (base, ty.wrap(inner << (bits - count)));
                    is_shift.then_some(Expr::Binary(Rotr, value, down))
                }
                // With a count of 0 the two halves overlap, and only `or` still gives the value.
                (Expr::Binary(Shl, shifted, up), _) if shifted == value && op == Or => {
                    let is_rest = |rest, count| {
                        self.expr(rest) == Some(Expr::Binary(Sub, Operand::Const(ty, bits), count))
                    };
                    (is_rest(down, up) || is_rest(up, down))
                        .then_some(Expr::Binary(Rotl, value, up))
                }
                _ => None,
            }
        })
    }

    /// `a | b` as a word with its bytes reversed.
    pub(super) fn byte_swap(&self, a: Operand, b: Operand) -> Option<Expr> {
        if self.facts.type_of(a) != Type::I32 {
            return None;
        }
        let (word, sources) = self.joined_bytes(a, b, MAX_DEPTH)?;
        (sources == [3, 2, 1, 0].map(Some)).then_some(Expr::Unary(UnaryOp::SwapWord, word))
    }

    fn joined_bytes(&self, a: Operand, b: Operand, depth: usize) -> Option<(Operand, ByteSources)> {
        let (word, mut sources) = self.byte_sources(a, depth);
        let (other, more) = self.byte_sources(b, depth);
        for (source, extra) in sources.iter_mut().zip(more) {
            if source.is_some() && extra.is_some() {
                return None;
            }
            *source = source.or(extra);
        }
        (word == other).then_some((word, sources))
    }

    /// The word whose bytes `value` is made of, which may be `value` itself, and their order.
    fn byte_sources(&self, value: Operand, depth: usize) -> (Operand, ByteSources) {
        let itself = (value, [0, 1, 2, 3].map(Some));
        let (Some(Expr::Binary(op, a, b)), Some(depth)) = (self.expr(value), depth.checked_sub(1))
        else {
            return itself;
        };
        let moves_whole_bytes = match (op, b.constant()) {
            (BinaryOp::Or, None) => return self.joined_bytes(a, b, depth).unwrap_or(itself),
            (BinaryOp::ShrU | BinaryOp::Rotr | BinaryOp::Rotl, Some(count)) => count % 8 == 0,
            (BinaryOp::Mul, Some(factor)) => matches!(factor, 0x100 | 0x1_0000 | 0x100_0000),
            (BinaryOp::And, Some(mask)) => {
                mask.to_le_bytes().iter().all(|byte| matches!(byte, 0 | 0xff))
            }
            _ => false,
        };
        let (true, Some(constant)) = (moves_whole_bytes, b.constant()) else { return itself };
        // Applying the operator to a word of labels shows where each byte goes.
        let (word, sources) = self.byte_sources(a, depth);
        let labels = u32::from_le_bytes(sources.map(|source| source.map_or(0, |index| index + 1)));
        let moved = op.apply(Type::I32, labels.into(), constant) as u32;
        (word, moved.to_le_bytes().map(|label| label.checked_sub(1)))
    }
}
