//! Interval arithmetic: the abstract domain of value range analysis.

use super::{BinaryOp, Cond, DivideOp, Expr, Operand, Type, UnaryOp};

/// Inclusive signed bounds on a value. Meaningless for a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Range {
    pub least: i64,
    pub most: i64,
}

impl Range {
    pub fn full(ty: Type) -> Self {
        Self::signed_bits(ty.bits())
    }

    pub fn signed_bits(bits: u32) -> Self {
        let most = i64::MAX >> (64 - bits);
        Self { least: !most, most }
    }

    pub fn only(value: i64) -> Self {
        Self { least: value, most: value }
    }

    pub fn up_to(most: i64) -> Self {
        Self { least: 0, most }
    }

    pub fn is_non_negative(self) -> bool {
        self.least >= 0
    }

    pub fn contains(self, other: Self) -> bool {
        self.least <= other.least && other.most <= self.most
    }

    pub fn union(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }

    /// `None` if they have nothing in common.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let both = Self { least: self.least.max(other.least), most: self.most.min(other.most) };
        (both.least <= both.most).then_some(both)
    }

    /// The least and the most, taken as unsigned.
    pub fn unsigned(self, ty: Type) -> (u64, u64) {
        match self.is_non_negative() || self.most < 0 {
            true => (ty.wrap(self.least as u64), ty.wrap(self.most as u64)),
            false => (0, ty.wrap(u64::MAX)),
        }
    }

    /// Widening: covers both ranges, and pushes each bound that has moved out to the next of a few
    /// thresholds, so that the analysis of a loop reaches a fixed point. The thresholds leave room
    /// for a counter to go up by one without wrapping.
    pub fn widened(self, next: Self, ty: Type) -> Self {
        let full = Self::full(ty);
        let lows = [self.least, 0, -1, full.least / 2, full.least + 1, full.least];
        let highs = [self.most, full.most / 2, full.most - 1, full.most];
        let both = self.union(next);
        Self {
            least: lows.into_iter().find(|&it| it <= both.least).unwrap_or(full.least),
            most: highs.into_iter().find(|&it| it >= both.most).unwrap_or(full.most),
        }
    }

    /// Adds a constant to both bounds. `None` if only some values of the range would wrap.
    pub fn shifted(self, constant: u64, ty: Type) -> Option<Self> {
        let [least, most] =
            [self.least, self.most].map(|it| ty.signed(constant.wrapping_add_signed(it)));
        (least <= most && self.least <= self.most).then_some(Self { least, most })
    }

    /// The smallest range with all of `values`, if none of them wraps.
    fn spanning<const N: usize>(ty: Type, values: [i128; N]) -> Option<Self> {
        let least = values.into_iter().min()?.try_into().ok()?;
        let most = values.into_iter().max()?.try_into().ok()?;
        Some(Self { least, most }).filter(|&range| Self::full(ty).contains(range))
    }

    /// For an operation whose result is most extreme at the ends of its operands.
    fn at_corners(self, other: Self, ty: Type, apply: impl Fn(i128, i128) -> i128) -> Option<Self> {
        let [a, b] = [self, other].map(|it| [it.least, it.most].map(i128::from));
        Self::spanning(ty, [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(i, j)| apply(a[i], b[j])))
    }

    /// The range of `expr`, which is of type `ty`.
    pub fn of(expr: Expr, ty: Type, range: impl Fn(Operand) -> Self) -> Self {
        let known = match expr {
            _ if ty == Type::F64 => None,
            Expr::Unary(UnaryOp::SignExtend, src) => Some(range(src)),
            Expr::Unary(UnaryOp::ZeroExtend, src) => {
                let (least, most) = range(src).unsigned(Type::I32);
                Some(Self { least: least as i64, most: most as i64 })
            }
            Expr::Unary(UnaryOp::Truncate, src) => {
                Some(range(src)).filter(|&it| Self::full(ty).contains(it))
            }
            Expr::Unary(..) => None,
            Expr::Binary(op, a, b) => range(a).combined(op, range(b), ty),
            Expr::Divide(op, a, b) => range(a).divided(op, range(b), ty),
            Expr::Select(_, then, otherwise) => Some(range(then).union(range(otherwise))),
        };
        known.unwrap_or(Self::full(ty))
    }

    fn combined(self, op: BinaryOp, other: Self, ty: Type) -> Option<Self> {
        let counts = Self::up_to(i64::from(ty.bits()) - 1);
        let is_count = counts.contains(other);
        let naturals = [self, other].into_iter().filter(|it| it.is_non_negative());
        // The bits that either needs, without its sign.
        let width = |it: Self| 64 - it.most.max(!it.least).leading_zeros();
        let widest = Self::signed_bits(1 + width(self).max(width(other)));
        match op {
            BinaryOp::Add => self.at_corners(other, ty, |a, b| a + b),
            BinaryOp::Sub => self.at_corners(other, ty, |a, b| a - b),
            BinaryOp::Mul => self.at_corners(other, ty, |a, b| a * b),
            BinaryOp::Shl if is_count => self.at_corners(other, ty, |a, b| a << b),
            BinaryOp::ShrS => {
                self.at_corners(if is_count { other } else { counts }, ty, |a, b| a >> b)
            }
            BinaryOp::ShrU if self.is_non_negative() => self.combined(BinaryOp::ShrS, other, ty),
            BinaryOp::ShrU if is_count && other.least > 0 => {
                Some(Self::up_to((ty.wrap(u64::MAX) >> other.least) as i64))
            }
            BinaryOp::And => naturals.map(|it| it.most).min().map(Self::up_to).or(Some(widest)),
            BinaryOp::Or | BinaryOp::Xor if self.is_non_negative() && other.is_non_negative() => {
                Some(Self::up_to(widest.most))
            }
            // The result is negative, so not zero. Postfix's test for division overflow has this
            // form.
            BinaryOp::Xor if self.is_non_negative() && other.most < 0 => {
                Some(Self { most: -1, ..widest })
            }
            BinaryOp::Or if self.most < 0 || other.most < 0 => Some(Self { most: -1, ..widest }),
            BinaryOp::Or | BinaryOp::Xor => Some(widest),
            _ => None,
        }
    }

    fn divided(self, op: DivideOp, divisor: Self, ty: Type) -> Option<Self> {
        let are_natural = self.is_non_negative() && divisor.is_non_negative();
        let positive = Self { least: divisor.least.max(1), most: divisor.most.max(1) };
        match op {
            DivideOp::DivS if divisor.is_non_negative() => {
                self.at_corners(positive, ty, |a, b| a / b)
            }
            DivideOp::DivU if are_natural => self.at_corners(positive, ty, |a, b| a / b),
            DivideOp::RemS => {
                let largest = (divisor.most.saturating_sub(1)).max(!divisor.least).max(0);
                Some(Self {
                    least: self.least.clamp(-largest, 0),
                    most: self.most.clamp(0, largest),
                })
            }
            DivideOp::RemU if are_natural => Some(Self::up_to(self.most.min(positive.most - 1))),
            DivideOp::RemU if divisor.is_non_negative() => Some(Self::up_to(positive.most - 1)),
            _ => None,
        }
    }

    /// The outcomes that a comparison with `other` can have, as [`Cond::outcomes`] gives them.
    pub fn outcomes(self, other: Self, ty: Type, is_unsigned: bool) -> u8 {
        let [(a_least, a_most), (b_least, b_most)] =
            [self, other].map(|it| match it.unsigned(ty) {
                (least, most) if is_unsigned => (i128::from(least), i128::from(most)),
                _ => (it.least.into(), it.most.into()),
            });
        let may_be_equal = self.intersection(other).is_some();
        u8::from(a_least < b_most) | u8::from(may_be_equal) << 1 | u8::from(a_most > b_least) << 2
    }

    /// What is left of this range once `self cond other` is known to hold.
    pub fn given(self, cond: Cond, other: Self) -> Self {
        let at_most = |most| Self { least: i64::MIN, most };
        let at_least = |least| Self { least, most: i64::MAX };
        let allowed = match cond {
            Cond::Eq => other,
            Cond::Ne if other == Self::only(self.least) => at_least(self.least.saturating_add(1)),
            Cond::Ne if other == Self::only(self.most) => at_most(self.most.saturating_sub(1)),
            Cond::Lt => at_most(other.most.saturating_sub(1)),
            Cond::Le => at_most(other.most),
            Cond::Gt => at_least(other.least.saturating_add(1)),
            Cond::Ge => at_least(other.least),
            // Among negative numbers, the unsigned order is the signed one.
            Cond::LtU if self.most < 0 && other.most < 0 => return self.given(Cond::Lt, other),
            Cond::LeU if self.most < 0 && other.most < 0 => return self.given(Cond::Le, other),
            Cond::LtU if other.is_non_negative() => Self::up_to(other.most - 1),
            Cond::LeU if other.is_non_negative() => Self::up_to(other.most),
            Cond::GtU if self.is_non_negative() => at_least(other.least.saturating_add(1)),
            Cond::GeU if self.is_non_negative() => at_least(other.least),
            _ => self,
        };
        // If nothing is left, the code cannot be reached, and any answer will do.
        self.intersection(allowed).unwrap_or(self)
    }
}
