//! Loops over whole arrays, of the kinds that are vectorised or unrolled, and near misses of those.

use super::{DATA_BYTES, FunctionGenerator};
use crate::ir::{Access, BinaryOp, Cond, Operand, Reg, Size, Test, Type, UnaryOp};

/// What the expressions of one loop are made of.
struct Kernel {
    counter: Reg,
    /// The addresses of the arrays' first elements.
    arrays: Vec<Operand>,
    /// The size of most elements.
    size: Size,
    /// Values that the loop does not change.
    invariants: Vec<Operand>,
}

impl FunctionGenerator<'_> {
    pub(super) fn array_loop(&mut self) {
        let size = self.pick(&[Size::B1, Size::B1, Size::B2, Size::B4, Size::B4, Size::B8]);
        let ty = if size == Size::B8 {
            self.pick(&[Type::I64, Type::F64, Type::F64])
        } else {
            Type::I32
        };
        let count = self.rng.u32(1..=(200 / size.bytes()).min(70));
        let arrays = self.arrays(size, count);
        let mut invariants = Vec::new();
        for ty in [Type::I32, Type::I64, Type::F64] {
            let bits = super::values::constant(self.rng, ty);
            invariants.push(self.hidden(ty, bits));
        }
        let integer = if ty == Type::F64 { Type::I32 } else { ty };
        let total = self.b().variable(invariants[integer as usize]);

        let is_descending = self.one_in(3);
        let count = self.maybe_hidden(Type::I32, count.into());
        let last = self.b().binary_imm(BinaryOp::Sub, count, 1);
        let counter = self.b().variable(if is_descending { last } else { Operand::i32(0) });
        let goes_on = if is_descending {
            self.b().test_imm(Cond::Ge, counter, 0)
        } else {
            Test { cond: Cond::Lt, a: counter.into(), b: count }
        };
        let kernel = Kernel { counter, arrays, size, invariants };
        let [header, inside, after] = [(); 3].map(|()| self.builder.block());
        self.builder.jump(header);
        self.builder.switch_to(header);
        self.b().branch(goes_on, inside, after);
        self.builder.switch_to(inside);
        for _ in 0..self.rng.u32(1..3) {
            match self.rng.u32(..10) {
                0 => {
                    if self.one_in(3) {
                        self.increment_element(&kernel, integer);
                    }
                    let element = self.lane_leaf(&kernel, integer);
                    let mask = self.pick(&[7, 31, 63]);
                    let low_bits = self.b().binary_imm(BinaryOp::And, element, mask);
                    let stays = self.b().test_imm(Cond::Ne, low_bits, 5);
                    let next = self.builder.block();
                    self.b().branch(stays, next, after);
                    self.builder.switch_to(next);
                }
                1..4 => self.reduce_into(total, &kernel),
                _ => {
                    let depth = self.rng.u32(1..3);
                    let value = self.lane_value(&kernel, ty, depth);
                    let access = self.array_access(&kernel, ty, true);
                    self.b().store(value, access);
                }
            }
        }
        self.b().increment(counter, if is_descending { -1 } else { 1 });
        self.builder.jump(header);
        self.builder.switch_to(after);
        self.print(total.into());
        self.print(counter.into());
    }

    /// A store that must not be made twice.
    fn increment_element(&mut self, kernel: &Kernel, ty: Type) {
        let access = self.array_access(kernel, ty, true);
        let old = self.b().load(ty, access);
        let new = self.b().binary_imm(BinaryOp::Add, old, 1);
        self.b().store(new, access);
    }

    /// Three arrays, which are apart, or overlap, or just miss each other.
    fn arrays(&mut self, size: Size, count: u32) -> Vec<Operand> {
        let bytes = size.bytes();
        let mut arrays = Vec::new();
        for index in 0..3 {
            let near =
                self.pick(&[0, 1, bytes, 15, 16, 127, 128, count * bytes, (count - 1) * bytes]);
            let start = match self.rng.u32(..12) {
                0 | 1 => 320 + near,
                2 | 3 => 320 - near,
                4 if self.one_in(4) => DATA_BYTES + bytes - count * bytes,
                _ => [320, 64, 640][index],
            };
            arrays.push(self.hidden(Type::I32, (self.model.data() + start).into()));
        }
        arrays
    }

    fn array_access(&mut self, kernel: &Kernel, ty: Type, is_store: bool) -> Access {
        let size = match ty {
            Type::F64 => Size::B8,
            _ if self.one_in(6) => self.pick(&Size::ALL[..=ty.size() as usize]),
            _ => Size::ALL[(kernel.size as usize).min(ty.size() as usize)],
        };
        let base = self.pick(&kernel.arrays);
        let index = if !is_store && self.one_in(8) {
            Operand::i32(self.rng.u32(..20))
        } else {
            kernel.counter.into()
        };
        let distance = self.b().binary_imm(BinaryOp::Mul, index, size.bytes().into());
        let address = self.b().binary(BinaryOp::Add, base, distance);
        let neighbour = self.pick(&[0, 0, 0, 0, 1, -1]) * i64::from(size.bytes());
        let address = self.b().binary_imm(BinaryOp::Add, address, neighbour);
        self.at(address, size, is_store)
    }

    fn lane_leaf(&mut self, kernel: &Kernel, ty: Type) -> Operand {
        match self.rng.u32(..12) {
            0 => self.constant(ty),
            1 => kernel.invariants[ty as usize],
            2 if ty == Type::I32 => kernel.counter.into(),
            _ => {
                let access = self.array_access(kernel, ty, false);
                self.load_from(ty, access)
            }
        }
    }

    fn lane_value(&mut self, kernel: &Kernel, ty: Type, depth: u32) -> Operand {
        let Some(below) = depth.checked_sub(1) else { return self.lane_leaf(kernel, ty) };
        let a = self.lane_value(kernel, ty, below);
        match self.rng.u32(..12) {
            0..3 => {
                let b = self.lane_operand(kernel, ty);
                let test = self.lane_test(kernel, a, b);
                let arms = if self.one_in(2) { [a, b] } else { [b, self.lane_leaf(kernel, ty)] };
                self.b().select(test, arms[0], arms[1])
            }
            3 if kernel.size as usize >= Size::B4 as usize => {
                let ops = UnaryOp::ALL.into_iter().filter(|op| op.types().1 == ty);
                let op = self.pick(&ops.collect::<Vec<_>>());
                let src = self.lane_value(kernel, op.types().0, below);
                self.b().unary(op, src)
            }
            4..6 if ty != Type::F64 => {
                let any = self.pick(&BinaryOp::ALL[8..13]);
                let op = self.pick(&[BinaryOp::ShrS, any]);
                let other = self.lane_leaf(kernel, ty);
                let a = if self.one_in(2) { self.b().binary(BinaryOp::Sub, a, other) } else { a };
                let count = self.pick(&[1, 1, 3, 7, 8, 9, 16]);
                let count = if self.one_in(5) {
                    kernel.invariants[ty as usize]
                } else {
                    Operand::int(ty, count)
                };
                self.b().binary(op, a, count)
            }
            kind => {
                use BinaryOp::{Add, And, Mul, Or, Sub, Xor};
                let op = match ty {
                    Type::F64 => self.pick(&BinaryOp::ALL[13..17]),
                    Type::I32 if kind == 6 && kernel.size == Size::B4 => {
                        self.pick(&BinaryOp::ALL[17..])
                    }
                    _ => self.pick(&[Add, Add, Sub, Mul, And, Or, Xor]),
                };
                let b = self.lane_operand(kernel, ty);
                self.b().binary(op, a, b)
            }
        }
    }

    /// Often a constant at which a narrow lane would overflow.
    fn lane_operand(&mut self, kernel: &Kernel, ty: Type) -> Operand {
        if ty != Type::F64 && self.one_in(3) {
            Operand::int(
                ty,
                self.pick(&[-129, -128, -1, 2, 10, 127, 128, 255, 256, 0x8000, 0x10000]),
            )
        } else {
            self.lane_leaf(kernel, ty)
        }
    }

    /// Mostly a test of `a` and `b`, but now and then of two values of another width.
    fn lane_test(&mut self, kernel: &Kernel, mut a: Operand, mut b: Operand) -> Test {
        if self.one_in(if kernel.size == Size::B8 { 2 } else { 8 }) {
            let ty = self.pick(&[Type::I32, Type::I64, Type::F64]);
            [a, b] = [(); 2].map(|()| self.lane_leaf(kernel, ty));
        }
        let is_float = self.builder.type_of(a) == Type::F64;
        Test { cond: self.pick(&Cond::ALL[..if is_float { 6 } else { 10 }]), a, b }
    }

    fn reduce_into(&mut self, total: Reg, kernel: &Kernel) {
        use BinaryOp::{Add, And, Mul, Or, Sub, Xor};
        let ty = self.builder.type_of(total);
        let depth = self.rng.u32(..2);
        let value = self.lane_value(kernel, ty, depth);
        let [a, b] = if self.one_in(4) { [value, total.into()] } else { [total.into(), value] };
        let next = if self.one_in(3) {
            let test = self.lane_test(kernel, a, b);
            self.b().select(test, value, total.into())
        } else {
            let op = self.pick(&[Add, Add, Sub, And, Or, Xor, Mul]);
            let folded = self.b().binary(op, a, b);
            if self.one_in(4) {
                let other = self.lane_operand(kernel, ty);
                let test = self.lane_test(kernel, value, other);
                self.b().select(test, folded, total.into())
            } else {
                folded
            }
        };
        self.b().assign(total, next);
    }
}
