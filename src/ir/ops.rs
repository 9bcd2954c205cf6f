//! The IR's operators and what they compute.
//!
//! A value is 64 raw bits, zero-extended from its type. The `apply` functions here are the
//! definition: the interpreter and constant folding call them, and compiled code must match.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Type {
    I32,
    I64,
    F64,
}

impl Type {
    pub const fn bits(self) -> u32 {
        if matches!(self, Self::I32) { 32 } else { 64 }
    }

    pub fn size(self) -> super::Size {
        if self == Self::I32 { super::Size::B4 } else { super::Size::B8 }
    }

    #[inline(always)]
    pub const fn wrap(self, value: u64) -> u64 {
        if matches!(self, Self::I32) { value as u32 as u64 } else { value }
    }

    #[inline(always)]
    pub const fn signed(self, value: u64) -> i64 {
        if matches!(self, Self::I32) { value as i32 as i64 } else { value as i64 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum BinaryOp {
    Add,
    Sub,
    Mul,
    /// The high half of the whole product.
    MulHighS,
    MulHighU,
    And,
    Or,
    Xor,
    /// Shifts and rotations take their count modulo the width.
    Shl,
    ShrU,
    ShrS,
    Rotl,
    Rotr,
    FAdd,
    FSub,
    FMul,
    FDiv,
    /// These take and give the bits of an `f32`.
    FAdd32,
    FSub32,
    FMul32,
    FDiv32,
}

impl BinaryOp {
    #[cfg(test)]
    #[rustfmt::skip]
    pub const ALL: [Self; 21] = {
        use BinaryOp::*;
        [Add, Sub, Mul, MulHighS, MulHighU, And, Or, Xor, Shl, ShrU, ShrS, Rotl, Rotr, FAdd, FSub, FMul, FDiv, FAdd32, FSub32, FMul32, FDiv32]
    };

    pub fn is_float(self) -> bool {
        matches!(self, Self::FAdd | Self::FSub | Self::FMul | Self::FDiv)
    }

    pub fn is_single(self) -> bool {
        matches!(self, Self::FAdd32 | Self::FSub32 | Self::FMul32 | Self::FDiv32)
    }

    /// The same operation in single precision.
    pub fn single(self) -> Option<Self> {
        match self {
            Self::FAdd => Some(Self::FAdd32),
            Self::FSub => Some(Self::FSub32),
            Self::FMul => Some(Self::FMul32),
            Self::FDiv => Some(Self::FDiv32),
            _ => None,
        }
    }

    pub fn commutes(self) -> bool {
        matches!(self, Self::Add | Self::Mul | Self::And | Self::Or | Self::Xor)
    }

    #[inline(always)]
    pub fn apply(self, ty: Type, a: u64, b: u64) -> u64 {
        let count = b as u32 % ty.bits();
        let (x, y) = (f64::from_bits(a), f64::from_bits(b));
        let (p, q) = (f32::from_bits(a as u32), f32::from_bits(b as u32));
        ty.wrap(match self {
            Self::Add => a.wrapping_add(b),
            Self::Sub => a.wrapping_sub(b),
            Self::Mul => a.wrapping_mul(b),
            Self::MulHighS => {
                ((i128::from(ty.signed(a)) * i128::from(ty.signed(b))) >> ty.bits()) as u64
            }
            Self::MulHighU => ((u128::from(a) * u128::from(b)) >> ty.bits()) as u64,
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::Shl => a << count,
            Self::ShrU => a >> count,
            Self::ShrS => (ty.signed(a) >> count) as u64,
            Self::Rotl if ty == Type::I32 => (a as u32).rotate_left(count).into(),
            Self::Rotr if ty == Type::I32 => (a as u32).rotate_right(count).into(),
            Self::Rotl => a.rotate_left(count),
            Self::Rotr => a.rotate_right(count),
            Self::FAdd => canonical(x + y),
            Self::FSub => canonical(x - y),
            Self::FMul => canonical(x * y),
            Self::FDiv => canonical(x / y),
            Self::FAdd32 => canonical_single(p + q),
            Self::FSub32 => canonical_single(p - q),
            Self::FMul32 => canonical_single(p * q),
            Self::FDiv32 => canonical_single(p / q),
        })
    }
}

/// Division truncates, and the minimum divided by -1 wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DivideOp {
    DivS,
    DivU,
    RemS,
    RemU,
}

impl DivideOp {
    #[cfg(test)]
    #[rustfmt::skip]
    pub const ALL: [Self; 4] = {
        use DivideOp::*;
        [DivS, DivU, RemS, RemU]
    };

    /// `None` for a zero divisor.
    #[inline(always)]
    pub fn apply(self, ty: Type, a: u64, b: u64) -> Option<u64> {
        if b == 0 {
            return None;
        }
        Some(match (self, ty) {
            (Self::DivS, Type::I32) => (a as i32).wrapping_div(b as i32) as u32 as u64,
            (Self::RemS, Type::I32) => (a as i32).wrapping_rem(b as i32) as u32 as u64,
            (Self::DivS, _) => (a as i64).wrapping_div(b as i64) as u64,
            (Self::RemS, _) => (a as i64).wrapping_rem(b as i64) as u64,
            (Self::DivU, _) => a / b,
            (Self::RemU, _) => a % b,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum UnaryOp {
    ZeroExtend,
    SignExtend,
    Truncate,
    /// Reverses all eight bytes.
    SwapBytes,
    /// Reverses all four.
    SwapWord,
    FNeg,
    FloatToBits,
    BitsToFloat,
    IntToFloat,
    /// To the nearest integer, ties to even; `i32::MIN` for NaN and for what is out of range.
    FloatToInt,
    /// The same, toward zero.
    TruncToInt,
    /// From the bits of an `f32`.
    Promote,
    /// To the bits of the nearest `f32`.
    Demote,
}

/// The only NaN that arithmetic gives: the one x86 makes for an invalid operation. Hardware passes
/// on one operand's NaN, and which one would depend on how a compiler ordered them.
pub(crate) const CANONICAL_NAN: u64 = 0xfff8 << 48;
pub(crate) const CANONICAL_NAN_32: u32 = 0xffc0 << 16;

#[inline(always)]
fn canonical(value: f64) -> u64 {
    if value.is_nan() { CANONICAL_NAN } else { value.to_bits() }
}

#[inline(always)]
fn canonical_single(value: f32) -> u64 {
    (if value.is_nan() { CANONICAL_NAN_32 } else { value.to_bits() }).into()
}

#[inline(always)]
fn int_or_minimum(whole: f64) -> u64 {
    (if whole.abs() <= f64::from(i32::MAX) { whole as i32 } else { i32::MIN }) as u32 as u64
}

impl UnaryOp {
    #[cfg(test)]
    #[rustfmt::skip]
    pub const ALL: [Self; 13] = {
        use UnaryOp::*;
        [ZeroExtend, SignExtend, Truncate, SwapBytes, SwapWord, FNeg, FloatToBits, BitsToFloat, IntToFloat, FloatToInt, TruncToInt, Promote, Demote]
    };

    /// The types of the operand and the result.
    pub fn types(self) -> (Type, Type) {
        use Type::{F64, I32, I64};
        match self {
            Self::ZeroExtend | Self::SignExtend => (I32, I64),
            Self::Truncate => (I64, I32),
            Self::SwapBytes => (I64, I64),
            Self::SwapWord => (I32, I32),
            Self::FNeg => (F64, F64),
            Self::FloatToBits => (F64, I64),
            Self::BitsToFloat => (I64, F64),
            Self::IntToFloat | Self::Promote => (I32, F64),
            Self::FloatToInt | Self::TruncToInt | Self::Demote => (F64, I32),
        }
    }

    #[inline(always)]
    pub fn apply(self, a: u64) -> u64 {
        let x = f64::from_bits(a);
        match self {
            Self::ZeroExtend | Self::FloatToBits | Self::BitsToFloat => a,
            Self::SignExtend => a as i32 as u64,
            Self::Truncate => a as u32 as u64,
            Self::SwapBytes => a.swap_bytes(),
            Self::SwapWord => (a as u32).swap_bytes().into(),
            Self::FNeg => a ^ 1 << 63,
            Self::IntToFloat => f64::from(a as i32).to_bits(),
            Self::FloatToInt => int_or_minimum(x.round_ties_even()),
            Self::TruncToInt => int_or_minimum(x.trunc()),
            Self::Promote => canonical(f32::from_bits(a as u32).into()),
            Self::Demote => canonical_single(x as f32),
        }
    }
}

/// A comparison. The first six also apply to floats, where a NaN on either side counts as "less";
/// that way each one's negation is again in the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cond {
    Eq,
    Ne,
    Lt,
    Ge,
    Gt,
    Le,
    LtU,
    GeU,
    GtU,
    LeU,
}

impl Cond {
    #[cfg(test)]
    #[rustfmt::skip]
    pub const ALL: [Self; 10] = {
        use Cond::*;
        [Eq, Ne, Lt, Ge, Gt, Le, LtU, GeU, GtU, LeU]
    };

    pub fn negated(self) -> Self {
        use Cond::*;
        [Ne, Eq, Ge, Lt, Le, Gt, GeU, LtU, LeU, GtU][self as usize]
    }

    /// The same comparison of integers with its operands exchanged.
    pub fn swapped(self) -> Self {
        use Cond::*;
        [Eq, Ne, Gt, Le, Lt, Ge, GtU, LeU, LtU, GeU][self as usize]
    }

    /// The same comparison, of unsigned integers.
    pub fn unsigned(self) -> Self {
        use Cond::*;
        [Eq, Ne, LtU, GeU, GtU, LeU, LtU, GeU, GtU, LeU][self as usize]
    }

    /// The outcomes for which it holds, as bits: 1 for less, 2 for equal and 4 for greater.
    pub fn outcomes(self) -> u8 {
        [2, 5, 1, 6, 4, 3, 1, 6, 4, 3][self as usize]
    }

    pub fn is_equality(self) -> bool {
        matches!(self, Self::Eq | Self::Ne)
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self, Self::LtU | Self::GeU | Self::GtU | Self::LeU)
    }

    #[inline(always)]
    pub fn apply(self, ty: Type, a: u64, b: u64) -> bool {
        let (x, y) = (f64::from_bits(a), f64::from_bits(b));
        let (equal, greater, at_least) = match ty {
            Type::F64 => (x == y, x > y, x >= y),
            _ => (a == b, ty.signed(a) > ty.signed(b), ty.signed(a) >= ty.signed(b)),
        };
        match self {
            Self::Eq => equal,
            Self::Ne => !equal,
            Self::Lt => !at_least,
            Self::Ge => at_least,
            Self::Gt => greater,
            Self::Le => !greater,
            Self::LtU => a < b,
            Self::GeU => a >= b,
            Self::GtU => a > b,
            Self::LeU => a <= b,
        }
    }
}
