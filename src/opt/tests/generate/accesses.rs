//! Loads and stores: of globals, of arrays, and through pointers that may lead to either or outside.

use cairn_runtime::STACK_TOP;

use super::super::STACK_BYTES;
use super::{DATA_BYTES, FunctionGenerator, GLOBALS, Model, TYPES};
use crate::ir::{
    Access, BinaryOp, Cond, Fault, Operand, Primitive, Size, Space, Test, TrapKind, Type,
};

impl FunctionGenerator<'_> {
    /// An address in the data: among the globals, in the middle, or close to either end.
    fn label(&mut self) -> Operand {
        let offset = match self.rng.u32(..24) {
            0 => DATA_BYTES - self.rng.u32(..80),
            1 => DATA_BYTES - 4 * self.rng.u32(..70),
            2..8 => 4 * self.rng.u32(..2 * GLOBALS),
            _ => 128 + 4 * self.rng.u32(..6) + 256 * self.rng.u32(..2),
        };
        Operand::i32(self.model.data() + offset)
    }

    pub(super) fn start_pointers(&mut self) {
        for _ in 0..2 {
            let label = self.label();
            let unknown = self.params[0];
            let mask = self.pick(&[4, 12, 7, 60]);
            let little = self.b().binary_imm(BinaryOp::And, unknown, mask);
            let pointer = self.b().binary(BinaryOp::Add, little, label);
            self.pointers.push(self.builder.variable(pointer));
        }
    }

    pub(super) fn allocation(&mut self) {
        let block = self.b().request(Type::I32, Primitive::Allocate, &[Operand::i64(64)]);
        let pointer = self.pick(&self.pointers.clone());
        self.b().assign(pointer, block);
    }

    fn base(&mut self) -> Operand {
        if self.one_in(2) { self.label() } else { self.pick(&self.pointers.clone()).into() }
    }

    fn element(&mut self, base: Operand, index: Operand, scale: i64) -> Operand {
        let shift = self.pick(&[0, 0, 1, -1, 2]);
        let op = if self.one_in(12) { BinaryOp::Sub } else { BinaryOp::Add };
        let index = self.b().binary_imm(BinaryOp::Add, index, shift);
        let distance = self.b().binary_imm(BinaryOp::Mul, index, scale);
        self.b().binary(op, base, distance)
    }

    fn address(&mut self) -> Operand {
        let base = self.base();
        let scale = self.pick(&[1, 4, 4, 8]);
        match self.rng.u32(..16) {
            0..7 if !self.counters.is_empty() => {
                let mut index = self.counter().into();
                if self.one_in(4) {
                    let width = self.bounded(Type::I32, 0);
                    let op = self.pick(&[BinaryOp::Mul, BinaryOp::Add]);
                    let other = self.counter();
                    let row = self.b().binary(op, other, width);
                    index = if self.one_in(2) {
                        row
                    } else {
                        self.b().binary(BinaryOp::Add, row, index)
                    };
                }
                self.element(base, index, scale)
            }
            7..10 => {
                let index = self.value(Type::I32, 0);
                let mask = self.pick(&[1, 7, 15, 63]);
                let index = self.b().binary_imm(BinaryOp::And, index, mask);
                self.element(base, index, scale)
            }
            10 if self.one_in(4) => {
                let global = self.global();
                self.b().load(Type::I32, global)
            }
            11 => {
                let pointer = self.pick(&self.pointers.clone());
                let step = self.pick(&[1, 4, -4, 8]);
                self.b().increment(pointer, step);
                self.builder.variable(pointer).into()
            }
            _ => base,
        }
    }

    pub(super) fn at(&mut self, address: Operand, size: Size, is_store: bool) -> Access {
        let (space, kind) = match self.model {
            _ if is_store => (Space::Data, TrapKind::BadStore),
            Model::Flat | Model::Guarded => (Space::Readable, TrapKind::BadLoad),
            Model::Borrowed if self.rng.u32(..4) == 0 => (Space::Records, TrapKind::BadLoad),
            _ => (Space::Data, TrapKind::BadLoad),
        };
        if self.model != Model::Borrowed {
            return Access::new(space, size, address, kind);
        }
        let address = self.b().resize(address, Type::I64);
        let detail = self.pick(&[address, self.params[0].into(), Operand::i64(7)]);
        Access { fault: Fault::new(kind, detail), ..Access::new(space, size, address, kind) }
    }

    pub(super) fn global(&mut self) -> Access {
        let address = Operand::i32(self.model.data() + 4 * self.rng.u32(..GLOBALS));
        self.at(address, Size::B4, false)
    }

    fn access(&mut self, ty: Type, is_store: bool) -> Access {
        let size = match ty {
            Type::F64 => Size::B8,
            _ if self.one_in(4) => self.pick(&Size::ALL[..=ty.size() as usize]),
            _ => ty.size(),
        };
        let address = match self.rng.u32(..10) {
            0 => {
                let top = if self.model.is_flat() { self.model.data() } else { STACK_TOP };
                let depth = self.bounded(Type::I32, 0);
                let address = self.b().binary_imm(
                    BinaryOp::Add,
                    depth,
                    i64::from(top) - STACK_BYTES as i64 / 2,
                );
                let offset = self.pick(&[0, 4, -4, 8, 1, 118]);
                return Access::at(Space::Stack, size, address, offset, TrapKind::StackUnderflow);
            }
            1..4 => Operand::i32(self.model.data() + 4 * self.rng.u32(..GLOBALS)),
            _ => self.address(),
        };
        self.at(address, size, is_store)
    }

    pub(super) fn load_from(&mut self, ty: Type, access: Access) -> Operand {
        if ty != Type::F64 && self.one_in(2) {
            self.b().load_signed(ty, access)
        } else {
            self.b().load(ty, access)
        }
    }

    pub(super) fn load(&mut self, ty: Type) -> Operand {
        let access = self.access(ty, false);
        self.load_from(ty, access)
    }

    pub(super) fn store(&mut self) {
        let ty = self.pick(&TYPES);
        let value = self.value(ty, 2);
        let access = self.access(ty, true);
        self.b().store(value, access);
    }

    /// Reads, changes and writes one location, perhaps with another store before it is read again.
    pub(super) fn update(&mut self) {
        let ty = self.pick(&TYPES);
        let access = self.access(ty, true);
        let is_readable = self.model.is_flat() && access.space == Space::Data;
        let read =
            Access { space: if is_readable { Space::Readable } else { access.space }, ..access };
        let old = self.load_from(ty, read);
        let change = self.value(ty, 1);
        let new = self.b().binary(
            if ty == Type::F64 { BinaryOp::FAdd } else { BinaryOp::Add },
            old,
            change,
        );
        self.b().store(new, access);
        if self.one_in(2) {
            self.statement();
            let again = self.load_from(ty, read);
            let variable = self.variable(ty);
            self.b().assign(variable, again);
        }
    }

    /// For each byte of a value: its distance from the first in memory, and its shift. Now and then
    /// one of them is not as it should be.
    fn byte_order(&mut self, ty: Type) -> Vec<(i64, i64)> {
        let count = self.pick(&[2, 4, 3, ty.size().bytes().into()]);
        let is_reversed = self.one_in(3);
        let lowest = if count == 2 { self.pick(&[0, 8]) } else { 0 };
        let shift = |at| lowest + 8 * if is_reversed { count - 1 - at } else { at };
        let mut order: Vec<_> = (0..count).map(|at| (at, shift(at))).collect();
        match self.rng.u32(..10) {
            0 => order[1].0 += 1,
            1 => order[1].1 += self.pick(&[8, 4]),
            2..5 => self.rng.shuffle(&mut order),
            _ => {}
        }
        order
    }

    pub(super) fn load_bytes(&mut self, ty: Type) -> Operand {
        let address = self.address();
        let join = self.pick(&[BinaryOp::Or, BinaryOp::Add, BinaryOp::Xor]);
        let mut whole = Operand::Const(ty, 0);
        for (distance, shift) in self.byte_order(ty) {
            let address = self.b().binary_imm(BinaryOp::Add, address, distance);
            let access = self.at(address, Size::B1, false);
            let mut byte = self.load_from(ty, access);
            if !self.one_in(4) {
                let mask = if self.one_in(20) { 0x7f } else { 0xff };
                byte = self.b().binary_imm(BinaryOp::And, byte, mask);
            }
            if self.one_in(16) {
                let access = self.at(address, Size::B1, true);
                self.b().store(Operand::i32(0x5a), access);
            }
            let placed = self.b().binary_imm(BinaryOp::Shl, byte, shift);
            whole = self.b().binary(join, whole, placed);
        }
        whole
    }

    pub(super) fn store_bytes(&mut self) {
        let ty = self.pick(&[Type::I32, Type::I64]);
        let address = self.address();
        let value = self.value(ty, 1);
        let op = self.pick(&[BinaryOp::ShrU, BinaryOp::ShrS]);
        for (distance, shift) in self.byte_order(ty) {
            let byte = self.b().binary_imm(op, value, shift);
            let address = self.b().binary_imm(BinaryOp::Add, address, distance);
            let access = self.at(address, Size::B1, true);
            self.b().store(byte, access);
            if self.one_in(16) {
                let seen = self.b().load(ty, access);
                let variable = self.variable(ty);
                self.b().assign(variable, seen);
            }
        }
    }

    /// A loop in which each element depends on a neighbour.
    pub(super) fn recurrence(&mut self) {
        let ty = self.pick(&TYPES);
        let size = if ty == Type::F64 || !self.one_in(4) { ty.size() } else { Size::B1 };
        let base = self.base();
        self.counted_loop(|this| {
            let [from, to] = [false, true].map(|is_store| {
                let counter = this.counter().into();
                let address = this.element(base, counter, size.bytes().into());
                this.at(address, size, is_store)
            });
            let old = this.load_from(ty, from);
            let change = this.value(ty, 1);
            let new = this.b().binary(
                if ty == Type::F64 { BinaryOp::FAdd } else { BinaryOp::Add },
                old,
                change,
            );
            this.b().store(new, to);
            if this.one_in(3) {
                this.statement();
            }
        });
    }

    /// A loop whose test reads an element, after another test or not.
    pub(super) fn scan(&mut self) {
        let base = self.base();
        let start = self.bounded(Type::I32, 0);
        let step = self.pick(&[1, -1, 2]);
        let index = self.builder.variable(start);
        let [header, inside, after] = [(); 3].map(|()| self.builder.block());
        self.builder.jump(header);
        self.builder.switch_to(header);
        if self.one_in(2) {
            let limit = self.rng.i64(-3..12);
            let next = self.builder.block();
            let is_within = self.b().test_imm(Cond::Ne, index, limit);
            self.b().branch(is_within, next, after);
            self.builder.switch_to(next);
        }
        let address = self.element(base, index.into(), 4);
        let access = self.at(address, Size::B4, true);
        let element = self.b().load(Type::I32, access);
        let test = self.b().test_imm(Cond::LtU, element, 20);
        let is_tested_last = self.one_in(2);
        if is_tested_last {
            self.b().increment(index, step);
        }
        self.b().branch(test, inside, after);
        self.builder.switch_to(inside);
        if !is_tested_last {
            self.b().store(index.into(), access);
            self.b().increment(index, step);
        }
        self.builder.jump(header);
        self.builder.switch_to(after);
    }

    /// A loop over an array, with a counter of 64 bits that may start near a place where it wraps.
    pub(super) fn wide_loop(&mut self) {
        let stride = self.pick(&[1, 1, -1, 2, -3, 4]);
        let edge = self.pick(&[0, 0, 0, i64::MIN, i64::MAX, -1]);
        let first = edge.wrapping_sub(stride * self.rng.i64(0..12));
        let span = stride * self.rng.i64(-1..30) + self.pick(&[0, 0, 0, 1]);
        let bound = self.maybe_hidden(Type::I64, first.wrapping_add(span) as u64);
        let base = self.base();
        let base = self.b().resize(base, Type::I64);
        let origin = self.b().binary_imm(BinaryOp::Sub, base, first);
        let first = self.maybe_hidden(Type::I64, first as u64);
        let cond = self.pick(&[Cond::Lt, Cond::Le, Cond::LtU, Cond::LeU, Cond::Ne, Cond::Ne]);
        let counter = self.b().variable(first);
        let goes_on = Test {
            cond: if stride > 0 { cond } else { cond.swapped() },
            a: counter.into(),
            b: bound,
        };
        let [header, inside, after] = [(); 3].map(|()| self.builder.block());
        self.builder.jump(header);
        self.builder.switch_to(header);
        self.b().branch(goes_on, inside, after);
        self.builder.switch_to(inside);
        let address = self.b().binary(BinaryOp::Add, origin, counter);
        let access = self.at(address, Size::B1, true);
        self.b().store(counter.into(), access);
        self.b().increment(counter, stride);
        self.builder.jump(header);
        self.builder.switch_to(after);
        self.print(counter.into());
    }

    /// Stores and loads of several sizes and types, a few bytes apart.
    pub(super) fn overlapping_accesses(&mut self) {
        let base = self.base();
        for _ in 0..self.rng.u32(3..7) {
            let ty = self.pick(&[Type::I32, Type::I32, Type::I64, Type::F64]);
            let size = if ty == Type::F64 || !self.one_in(4) {
                ty.size()
            } else {
                self.pick(&Size::ALL[..3])
            };
            let distance = self.pick(&[0, 0, 0, 4, 4, 4, 8, 1, 2]);
            let address = self.b().binary_imm(BinaryOp::Add, base, distance);
            let is_store = self.one_in(2);
            let access = self.at(address, size, is_store);
            if is_store {
                let bits = self.rng.u64(..);
                let value = self.maybe_hidden(ty, bits);
                self.b().store(value, access);
            } else {
                let value = self.load_from(ty, access);
                self.print(value);
            }
        }
    }

    /// A loop that copies a constant number of elements, as `memcpy` does for a structure.
    pub(super) fn small_copy(&mut self) {
        let size = self.pick(&[Size::B1, Size::B1, Size::B2, Size::B4]);
        let count = self.rng.i64(1..40) % self.pick(&[8, 40]) + 1;
        let from = self.base();
        let distance = self.rng.i64(-1..=1)
            * (self.pick(&[0, 1, 3, count - 1, count]) * i64::from(size.bytes()));
        let to = if self.one_in(2) {
            self.base()
        } else {
            self.b().binary_imm(BinaryOp::Add, from, distance)
        };
        let counter = self.b().variable(Operand::i32(0));
        let last = self.b().variable(Operand::i32(0));
        let goes_on = self.b().test_imm(Cond::LtU, counter, count);
        let [header, inside, after] = [(); 3].map(|()| self.builder.block());
        self.builder.jump(header);
        self.builder.switch_to(header);
        self.b().branch(goes_on, inside, after);
        self.builder.switch_to(inside);
        let scale = size.bytes() << u32::from(self.one_in(12));
        let offset = self.b().binary_imm(BinaryOp::Mul, counter, scale.into());
        let [source, target] = [(from, false), (to, true)].map(|(base, is_store)| {
            let address = self.b().binary(BinaryOp::Add, base, offset);
            self.at(address, size, is_store)
        });
        let element = self.load_from(Type::I32, source);
        self.b().store(element, target);
        self.b().assign(last, element);
        self.b().increment(counter, 1);
        self.builder.jump(header);
        self.builder.switch_to(after);
        let shown = self.pick(&[counter, counter, last]);
        self.print(shown.into());
    }

    /// A loop that fills or copies, or nearly does.
    pub(super) fn bulk_loop(&mut self) {
        let ty = self.pick(&TYPES);
        let size =
            if ty == Type::F64 { Size::B8 } else { self.pick(&Size::ALL[..=ty.size() as usize]) };
        let to = self.base();
        let value = self.value(ty, 0);
        let from = if self.one_in(2) { to } else { self.base() };
        let stride = self.pick(&[1, 1, 1, -1, -1, 2]);
        self.loop_of(stride, 63, |this| {
            let counter = this.counter().into();
            let element = |this: &mut Self, base, is_store| {
                let size = if ty != Type::F64 && this.one_in(8) { Size::B2 } else { size };
                let scale = size.bytes() << u32::from(this.one_in(8));
                let address = this.element(base, counter, scale.into());
                this.at(address, size, is_store)
            };
            let value = match this.rng.u32(..8) {
                0..4 => {
                    let source = element(this, from, false);
                    this.load_from(ty, source)
                }
                4 if ty == Type::I32 => counter,
                _ => value,
            };
            let target = element(this, to, true);
            this.b().store(value, target);
        });
    }
}
