//! Algebraic simplification. Each rule gives a value, or else the expression in canonical form: a
//! constant goes on the right, `x - c` becomes `x + -c`, and `x << c` becomes `x * 2^c`.

use super::Simplifier;
use crate::ir::{BinaryOp, DivideOp, Expr, Operand, Range, Type, UnaryOp};

/// `Ok` is an existing value. `Err` is no failure, but an expression that must still be computed.
type Folded = Result<Operand, Expr>;

/// Whether a double is a power of two, and so is its reciprocal.
fn has_exact_reciprocal(bits: u64) -> bool {
    bits << 12 == 0 && f64::from_bits(bits).is_normal() && f64::from_bits(bits).recip().is_normal()
}

impl Simplifier<'_> {
    pub(super) fn fold(&mut self, expr: Expr) -> Folded {
        match expr {
            Expr::Unary(op, src) => self.unary(op, src),
            Expr::Binary(op, a, b) => self.binary(op, a, b),
            Expr::Divide(op, a, b) => self.divide(op, a, b),
            Expr::Select(_, then, otherwise) if then == otherwise => Ok(then),
            Expr::Select(test, then, otherwise) => {
                let test = self.reduce(test);
                let chosen =
                    self.facts.outcome(test).map(|holds| if holds { then } else { otherwise });
                chosen.ok_or(Expr::Select(test, then, otherwise))
            }
        }
    }

    fn unary(&mut self, op: UnaryOp, src: Operand) -> Folded {
        use UnaryOp::*;
        if let Some(bits) = src.constant() {
            return Ok(Operand::Const(op.types().1, op.apply(bits)));
        }
        match (op, self.expr(src)) {
            (Truncate, Some(Expr::Unary(ZeroExtend | SignExtend, inner)))
            | (FloatToInt | TruncToInt, Some(Expr::Unary(IntToFloat, inner)))
            | (SwapBytes, Some(Expr::Unary(SwapBytes, inner)))
            | (SwapWord, Some(Expr::Unary(SwapWord, inner)))
            | (FloatToBits, Some(Expr::Unary(BitsToFloat, inner)))
            | (BitsToFloat, Some(Expr::Unary(FloatToBits, inner))) => Ok(inner),
            (Truncate, Some(Expr::Binary(BinaryOp::Or, ..)))
                if let Some([low, _]) = self.halves(src) =>
            {
                Ok(low)
            }
            (Truncate, Some(Expr::Binary(BinaryOp::ShrU, whole, Operand::Const(_, 32))))
                if let Some([_, high]) = self.halves(whole) =>
            {
                Ok(high)
            }
            // A double has more than twice the digits of a single, so rounding twice does no harm here.
            (Demote, Some(Expr::Binary(op, a, b)))
                if let (Some(op), Some(a), Some(b)) =
                    (op.single(), self.as_single(a), self.as_single(b)) =>
            {
                self.binary(op, a, b)
            }
            // Subtracting from -0 negates every number, 0 included.
            (Demote, Some(Expr::Unary(FNeg, double)))
                if let Some(single) = self.as_single(double) =>
            {
                self.binary(BinaryOp::FSub32, Operand::i32((-0f32).to_bits()), single)
            }
            (SignExtend, _) if self.facts.range(src).is_non_negative() => {
                Err(Expr::Unary(ZeroExtend, src))
            }
            _ => Err(Expr::Unary(op, src)),
        }
    }

    fn binary(&mut self, op: BinaryOp, a: Operand, b: Operand) -> Folded {
        use BinaryOp::{Add, And, Or, Sub, Xor};
        let ty = self.facts.type_of(a);
        match (a, b) {
            (Operand::Const(_, a), Operand::Const(_, b)) => {
                Ok(Operand::Const(ty, op.apply(ty, a, b)))
            }
            (_, Operand::Const(_, bits)) if op == BinaryOp::FDiv && has_exact_reciprocal(bits) => {
                let reciprocal = f64::from_bits(bits).recip().to_bits();
                Err(Expr::Binary(BinaryOp::FMul, a, Operand::Const(ty, reciprocal)))
            }
            _ if op.is_float() || op.is_single() => Err(Expr::Binary(op, a, b)),
            (_, Operand::Const(_, constant)) => self.with_constant(op, a, constant),
            (Operand::Const(..), _) if op.commutes() => self.binary(op, b, a),
            (Operand::Reg(x), Operand::Reg(y)) if op.commutes() && x > y => self.binary(op, b, a),
            _ => match (op, self.expr(a)) {
                (And | Or, _) if a == b => Ok(a),
                (And | Or, _) if let Some(flag) = self.interval_flag(op, a, b) => Err(flag),
                (Or, _) if let Some(whole) = self.rejoined(a, b) => Ok(whole),
                (Or | Xor | Add, _) if let Some(rotation) = self.rotation(op, a, b) => {
                    Err(rotation)
                }
                (Or, _) if let Some(swap) = self.byte_swap(a, b) => Err(swap),
                (Add, _) if let Some(negated) = self.as_negation(b) => self.binary(Sub, a, negated),
                (Add, _) if let Some(negated) = self.as_negation(a) => self.binary(Sub, b, negated),
                (Sub | Xor, _) if a == b => Ok(Operand::int(ty, 0)),
                (Sub, Some(Expr::Binary(Add, x, y))) if x == b || y == b => {
                    Ok(if x == b { y } else { x })
                }
                _ => Err(Expr::Binary(op, a, b)),
            },
        }
    }

    fn with_constant(&mut self, op: BinaryOp, a: Operand, constant: u64) -> Folded {
        use BinaryOp::{Add, And, Mul, Or, Rotl, Rotr, Shl, ShrS, ShrU, Sub, Xor};
        let ty = self.facts.type_of(a);
        let of = |bits: u64| Operand::Const(ty, ty.wrap(bits));
        let range = self.facts.range(a);
        // A mask of the form `0b0..01..1`.
        let is_low_mask = constant & constant.wrapping_add(1) == 0;
        match (op, ty.signed(constant), self.expr(a)) {
            (Add | Or | Xor | ShrU | ShrS | Rotl | Rotr, 0, _) | (Mul, 1, _) | (And, -1, _) => {
                Ok(a)
            }
            (And | Mul, 0, _) | (Or, -1, _) => Ok(of(constant)),
            (And, mask, _) if is_low_mask && Range::up_to(mask).contains(range) => Ok(a),
            (Sub, ..) => self.binary(Add, a, of(constant.wrapping_neg())),
            (Shl, ..) => self.binary(Mul, a, of(Shl.apply(ty, 1, constant))),
            (ShrS, ..) if range.is_non_negative() => self.binary(ShrU, a, of(constant)),
            (_, _, Some(Expr::Select(test, Operand::Const(_, x), Operand::Const(_, y)))) => {
                let [then, otherwise] = [x, y].map(|arm| of(op.apply(ty, arm, constant)));
                self.fold(Expr::Select(test, then, otherwise))
            }
            (
                Add | Mul | And | Or | Xor,
                _,
                Some(Expr::Binary(inner, x, Operand::Const(_, first))),
            ) if inner == op => self.binary(op, x, of(op.apply(ty, first, constant))),
            (ShrU, count @ 1.., Some(Expr::Binary(Mul, x, Operand::Const(_, factor))))
                if count < ty.bits().into() && factor == 1 << count =>
            {
                self.binary(And, x, of(ty.wrap(u64::MAX) >> count))
            }
            (Mul, factor, Some(Expr::Binary(Sub, Operand::Const(_, 0), x)))
                if !constant.is_power_of_two() =>
            {
                self.binary(Mul, x, of(factor.wrapping_neg() as u64))
            }
            // `(x << n) >> n` sign-extends, which does nothing if `x` already fits the narrower
            // width.
            (ShrS, count @ 1.., Some(Expr::Binary(Mul, x, Operand::Const(_, factor))))
                if count < ty.bits().into()
                    && factor == 1 << count
                    && Range::signed_bits(ty.bits() - count as u32)
                        .contains(self.facts.range(x)) =>
            {
                Ok(x)
            }
            _ => Err(Expr::Binary(op, a, of(constant))),
        }
    }

    fn divide(&mut self, op: DivideOp, a: Operand, b: Operand) -> Folded {
        use DivideOp::{DivS, DivU, RemS, RemU};
        let ty = self.facts.type_of(a);
        let [dividend, divisor] = [a, b].map(|it| self.facts.range(it));
        let are_natural = dividend.is_non_negative() && divisor.is_non_negative();
        match (op, a.constant(), b.constant()) {
            (_, Some(a), Some(b)) if let Some(bits) = op.apply(ty, a, b) => {
                Ok(Operand::Const(ty, bits))
            }
            (DivS | DivU, _, Some(1)) => Ok(a),
            (DivS, ..) if are_natural => self.divide(DivU, a, b),
            (RemS, ..) if are_natural => self.divide(RemU, a, b),
            (RemU, ..) if are_natural && dividend.most < divisor.least => Ok(a),
            (DivU, _, Some(power)) if power.is_power_of_two() => {
                self.binary(BinaryOp::ShrU, a, Operand::Const(ty, power.trailing_zeros().into()))
            }
            (RemU, _, Some(power)) if power.is_power_of_two() => {
                self.binary(BinaryOp::And, a, Operand::Const(ty, power - 1))
            }
            _ => Err(Expr::Divide(op, a, b)),
        }
    }

    fn as_negation(&self, value: Operand) -> Option<Operand> {
        match self.expr(value)? {
            Expr::Binary(BinaryOp::Sub, Operand::Const(_, 0), negated) => Some(negated),
            _ => None,
        }
    }

    /// The low and the high word that a 64-bit value is put together from.
    fn halves(&self, whole: Operand) -> Option<[Operand; 2]> {
        let Expr::Binary(BinaryOp::Or, a, b) = self.expr(whole)? else { return None };
        self.as_halves(a, b)
    }

    fn as_halves(&self, a: Operand, b: Operand) -> Option<[Operand; 2]> {
        let word = |wide| match self.expr(wide)? {
            Expr::Unary(UnaryOp::ZeroExtend, word) => Some(word),
            _ => None,
        };
        [(a, b), (b, a)].into_iter().find_map(|(low, high)| match self.expr(high)? {
            Expr::Binary(BinaryOp::Mul, high, Operand::Const(_, 0x1_0000_0000)) => {
                Some([word(low)?, word(high)?])
            }
            _ => None,
        })
    }

    /// The value that `a | b` puts together again from its two words.
    fn rejoined(&self, a: Operand, b: Operand) -> Option<Operand> {
        let [
            Some(Expr::Unary(UnaryOp::Truncate, whole)),
            Some(Expr::Unary(UnaryOp::Truncate, upper)),
        ] = self.as_halves(a, b)?.map(|word| self.expr(word))
        else {
            return None;
        };
        (self.expr(upper)? == Expr::Binary(BinaryOp::ShrU, whole, Operand::i64(32)))
            .then_some(whole)
    }

    /// The bits of the single that a double is promoted from, or that a constant one equals.
    fn as_single(&self, double: Operand) -> Option<Operand> {
        match (double, self.expr(double)) {
            (Operand::Const(_, bits), _) => {
                let single = UnaryOp::Demote.apply(bits);
                (UnaryOp::Promote.apply(single) == bits)
                    .then_some(Operand::Const(Type::I32, single))
            }
            (_, Some(Expr::Unary(UnaryOp::Promote, single))) => Some(single),
            _ => None,
        }
    }

    /// The integer that a float is converted from, or that a constant one equals.
    pub(super) fn as_integer(&self, float: Operand) -> Option<Operand> {
        match (float, self.expr(float)) {
            (Operand::Const(Type::F64, bits), _) => {
                let whole = UnaryOp::TruncToInt.apply(bits);
                (UnaryOp::IntToFloat.apply(whole) == bits)
                    .then_some(Operand::Const(Type::I32, whole))
            }
            (_, Some(Expr::Unary(UnaryOp::IntToFloat, integer))) => Some(integer),
            _ => None,
        }
    }
}
