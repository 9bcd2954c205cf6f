//! Expressions and tests.

use fastrand::Rng;

use super::{FunctionGenerator, TYPES};
use crate::ir::{BinaryOp, Cond, DivideOp, Operand, Test, Type, UnaryOp};

/// Mostly small, or at an edge.
pub fn constant(rng: &mut Rng, ty: Type) -> u64 {
    if ty == Type::F64 {
        let floats = [
            0.0,
            -0.0,
            1.0,
            -2.5,
            3.0,
            0.5,
            1.5,
            -0.75,
            2e9,
            3e9,
            2f64.powi(1023),
            2f64.powi(-1022),
            f64::INFINITY,
            f64::from_bits(u64::MAX >> 1),
        ];
        return floats[rng.usize(..floats.len())].to_bits();
    }
    let power = 1u64 << rng.u32(..ty.bits());
    ty.wrap(match rng.u32(..12) {
        0..5 => rng.i64(-2..12) as u64,
        5 => rng.i64(-300..300) as u64,
        6 => power,
        7 => power - 1,
        8 => power.wrapping_neg(),
        9 => (1u64 << (ty.bits() - 1)).wrapping_add_signed(rng.i64(-3..3)),
        10 => 1 << (8 * rng.u32(..4)),
        _ => rng.u64(..),
    })
}

impl FunctionGenerator<'_> {
    pub(super) fn constant(&mut self, ty: Type) -> Operand {
        Operand::Const(ty, constant(self.rng, ty))
    }

    /// Of at most `depth` levels of operators.
    pub(super) fn value(&mut self, ty: Type, depth: u32) -> Operand {
        let Some(below) = depth.checked_sub(1) else {
            return match self.rng.u32(..6) {
                0 => self.constant(ty),
                1 | 2 if ty == Type::I32 && !self.counters.is_empty() => self.counter().into(),
                _ => self.variable(ty).into(),
            };
        };
        match self.rng.u32(..16) {
            0 => {
                let test = self.test(below);
                let arms = if self.one_in(2) {
                    [self.constant(ty), self.constant(ty)]
                } else {
                    [(); 2].map(|()| self.value(ty, 0))
                };
                self.b().select(test, arms[0], arms[1])
            }
            1 | 2 => {
                let ops: Vec<_> =
                    UnaryOp::ALL.into_iter().filter(|op| op.types().1 == ty).collect();
                let op = self.pick(&ops);
                let src = self.value(op.types().0, below);
                self.b().unary(op, src)
            }
            3..6 if !self.is_pure => self.load(ty),
            6 if !self.is_pure && ty != Type::F64 => self.load_bytes(ty),
            7 | 8 if ty != Type::F64 => self.division(ty, below),
            9 if ty != Type::F64 => self.bounded(ty, below),
            10 if ty != Type::F64 => self.cancelling(ty, below),
            11 => self.value(ty, 0),
            13 if ty == Type::I32 && self.one_in(2) => self.single(below),
            14 if ty != Type::F64 && self.one_in(2) => self.narrowed(ty, below),
            12 if ty != Type::F64 && self.one_in(2) => self.flag_logic(ty),
            _ => {
                let ops: Vec<_> = BinaryOp::ALL
                    .into_iter()
                    .filter(|op| {
                        op.is_float() == (ty == Type::F64) && (ty == Type::I32 || !op.is_single())
                    })
                    .collect();
                let op = if ty != Type::F64 && self.one_in(2) {
                    self.pick(&ops[..3])
                } else {
                    self.pick(&ops)
                };
                let a = self.value(ty, below);
                let b = if self.one_in(2) { self.constant(ty) } else { self.value(ty, below) };
                self.b().binary(op, a, b)
            }
        }
    }

    /// Arithmetic in single precision, by way of doubles.
    pub(super) fn single(&mut self, depth: u32) -> Operand {
        let [a, b] = [(); 2].map(|()| {
            let single = match self.rng.u32(..6) {
                0 => return self.constant(Type::F64),
                1 if depth > 0 => self.single(depth - 1),
                2 => {
                    let bits = UnaryOp::Demote.apply(constant(self.rng, Type::F64));
                    self.maybe_hidden(Type::I32, bits)
                }
                _ => self.value(Type::I32, depth),
            };
            self.b().unary(UnaryOp::Promote, single)
        });
        let op = self.pick(&[BinaryOp::FAdd, BinaryOp::FSub, BinaryOp::FMul, BinaryOp::FDiv]);
        let double = self.b().binary(op, a, b);
        self.b().unary(UnaryOp::Demote, double)
    }

    /// A few operations with constants, of which some mask or extend what others have left.
    pub(super) fn narrowed(&mut self, ty: Type, depth: u32) -> Operand {
        let mut value = self.value(ty, depth);
        for _ in 0..self.rng.u32(2..5) {
            let kept = self.pick(&[8, 8, 16, 7, 9, 1]);
            let count = i64::from(ty.bits()) - kept;
            value = match self.rng.u32(..8) {
                0 | 1 => {
                    let at_top = self.b().binary_imm(BinaryOp::Shl, value, count);
                    self.b().binary_imm(BinaryOp::ShrS, at_top, count)
                }
                2 | 3 => self.b().binary_imm(BinaryOp::And, value, (1 << kept) - 1),
                4 | 5 => {
                    let op = self.pick(&[BinaryOp::Shl, BinaryOp::ShrU, BinaryOp::ShrS]);
                    let count = self.pick(&[1, kept, count, count + 1]);
                    self.b().binary_imm(op, value, count)
                }
                _ => {
                    let op = self.pick(&BinaryOp::ALL[..13]);
                    let other = self.value(ty, 0);
                    let [a, b] = if self.one_in(2) { [value, other] } else { [other, value] };
                    self.b().binary(op, a, b)
                }
            };
        }
        value
    }

    /// A value whose range is known and small.
    pub(super) fn bounded(&mut self, ty: Type, depth: u32) -> Operand {
        let value = self.value(ty, depth);
        let mask = self.pick(&[1, 3, 6, 7, 15, 255]);
        let shift = self.pick(&[0, 0, -1, -4, 1, -128]);
        let masked = self.b().binary_imm(BinaryOp::And, value, mask);
        self.b().binary_imm(BinaryOp::Add, masked, shift)
    }

    /// Two operators, of which the second may undo the first or combine with it.
    fn cancelling(&mut self, ty: Type, depth: u32) -> Operand {
        use BinaryOp::{Add, And, Mul, Or, Shl, ShrS, ShrU, Sub, Xor};
        let pairs = [
            (Add, Sub),
            (Sub, Add),
            (Sub, Sub),
            (Shl, ShrS),
            (Shl, ShrU),
            (Mul, Mul),
            (And, Or),
            (Xor, Xor),
            (ShrS, ShrS),
        ];
        let (first, second) = self.pick(&pairs);
        let x = if self.one_in(2) { self.bounded(ty, depth) } else { self.value(ty, depth) };
        let y = match first {
            Shl => Operand::int(ty, i64::from(ty.bits()) - self.pick(&[1, 3, 4, 8, 9, 16])),
            _ => self.value(ty, 0),
        };
        let inner = self.b().binary(first, x, y);
        let other = self.constant(ty);
        let z = self.pick(&[x, y, y, other]);
        self.b().binary(second, inner, z)
    }

    /// Two tests of one value, which often bound it on both sides.
    pub(super) fn bounds(&mut self) -> [Test; 2] {
        let value =
            if self.one_in(2) { self.bounded(Type::I32, 0) } else { self.value(Type::I32, 0) };
        [(); 2].map(|()| {
            let a = if self.one_in(10) { self.value(Type::I32, 0) } else { value };
            let cond = self.pick(&Cond::ALL[1..7]);
            Test { cond, a, b: self.constant(Type::I32) }
        })
    }

    fn flag_logic(&mut self, ty: Type) -> Operand {
        let set = self.pick(&[1, -1]);
        let [a, b] = self.bounds().map(|test| {
            let set = if self.one_in(8) { -set } else { set };
            self.b().select(test, Operand::int(ty, set), Operand::int(ty, 0))
        });
        let op = self.pick(&[BinaryOp::And, BinaryOp::Or, BinaryOp::Xor]);
        self.b().binary(op, a, b)
    }

    fn division(&mut self, ty: Type, depth: u32) -> Operand {
        let a = if self.one_in(3) { self.bounded(ty, depth) } else { self.value(ty, depth) };
        let mut b = if self.one_in(4) { self.bounded(ty, 0) } else { self.value(ty, 0) };
        if self.is_pure || self.one_in(2) {
            b = Operand::Const(ty, constant(self.rng, ty).max(1));
        } else if !self.one_in(8) {
            b = self.b().binary_imm(BinaryOp::Or, b, 1);
        }
        let [first, second] = [(); 2].map(|()| self.pick(&DivideOp::ALL));
        let result = self.b().divide(first, a, b);
        if !self.one_in(4) {
            return result;
        }
        let other = self.b().divide(second, a, b);
        self.b().binary(BinaryOp::Xor, result, other)
    }

    pub(super) fn whole_double(&mut self) -> Operand {
        if self.one_in(4) {
            return self.constant(Type::F64);
        }
        let integer = self.value(Type::I32, 1);
        self.b().unary(UnaryOp::IntToFloat, integer)
    }

    pub(super) fn test(&mut self, depth: u32) -> Test {
        let ty = self.pick(&TYPES);
        let cond = self.pick(&Cond::ALL[..if ty == Type::F64 { 6 } else { 10 }]);
        let (a, b) = match self.rng.u32(..5) {
            0 if ty == Type::F64 => (self.whole_double(), self.whole_double()),
            0 => (self.bounded(ty, depth), Operand::int(ty, self.rng.i64(-2..9))),
            1 => (self.value(ty, depth.max(1)), Operand::Const(ty, 0)),
            2 => (self.value(ty, depth), self.constant(ty)),
            _ => (self.value(ty, depth), self.value(ty, 0)),
        };
        Test { cond, a, b }
    }

    /// A test of the same values, whose outcome may follow from that of `test`.
    pub(super) fn related(&mut self, Test { a, b, .. }: Test) -> Test {
        let ty = self.builder.type_of(a);
        let cond = self.pick(&Cond::ALL[..if ty == Type::F64 { 6 } else { 10 }]);
        match self.rng.u32(..3) {
            0 => Test { cond, a: b, b: a },
            1 if ty != Type::F64 => {
                let nudge = self.rng.i64(-1..=1);
                Test { cond, a, b: self.b().binary_imm(BinaryOp::Add, b, nudge) }
            }
            _ => Test { cond, a, b },
        }
    }
}
