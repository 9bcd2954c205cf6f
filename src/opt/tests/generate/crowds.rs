//! Crowds of accesses within a few bytes of each other, and often of the end of a space. They overlap
//! in part, reach the same bytes by different roots, and are often outside by a single byte.

use super::super::{CONSTANT_BYTES, GUARDED_STACK_BYTES, PAGE, STACK_BYTES};
use super::{DATA_BYTES, FunctionGenerator, Model, RARELY};
use crate::ir::{
    Access, BinaryOp, Cond, Fault, Operand, Primitive, Reg, Size, Space, Test, TrapKind, Type,
};

struct Crowd {
    /// Of its addresses.
    ty: Type,
    /// Of most of its accesses.
    size: Size,
    /// Each with a test that must hold before it is used.
    roots: Vec<(Operand, Option<Test>)>,
    /// A hash of all that has been loaded, which is also what is stored.
    sum: Reg,
    /// What most of its traps show, if not the address.
    detail: Option<Operand>,
}

impl Model {
    /// The address that a program's crowds gather at.
    pub(super) fn meeting_point(self, rng: &mut fastrand::Rng) -> i64 {
        let [stack, constants] = match self {
            Self::Guarded => [GUARDED_STACK_BYTES, PAGE],
            _ => [STACK_BYTES, CONSTANT_BYTES],
        }
        .map(|bytes| bytes as i64);
        let offset = match rng.u32(..10) {
            0..4 => DATA_BYTES.into(),
            4 => 0,
            5..7 if self == Self::Borrowed => 0,
            5 if self.is_flat() => -stack - constants * rng.i64(0..2),
            _ => 512,
        };
        i64::from(self.data()) + offset
    }
}

impl FunctionGenerator<'_> {
    pub(super) fn crowd(&mut self) {
        let is_wide = self.model == Model::Borrowed && !self.one_in(4);
        let ty = if is_wide { Type::I64 } else { Type::I32 };
        let sum = self.hidden(Type::I64, 0x8899_aabb_ccdd_eeff);
        let details = [None, None, None, Some(Operand::i64(7)), Some(self.params[0].into())];
        let mut crowd = Crowd {
            ty,
            size: self.pick(&Size::ALL),
            roots: Vec::new(),
            sum: self.builder.variable(sum),
            detail: self.pick(&details),
        };
        if self.model == Model::Heap && self.one_in(4) {
            self.grow_heap();
        }
        for _ in 0..self.rng.u32(1..3) {
            let root = self.fixed_root(ty, 0);
            crowd.roots.push((root, None));
        }
        let has_loop = !self.one_in(3);
        if !has_loop || self.one_in(3) {
            self.jostle(&crowd, if has_loop { 2 } else { 7 });
        }
        if has_loop {
            self.crowded_loop(&mut crowd);
        }
        self.print(crowd.sum.into());
    }

    /// For a callee: reads and changes all that its caller's crowd may touch.
    pub(super) fn meddle(&mut self) {
        let data = i64::from(self.model.data());
        let first = (self.meeting_point - 16).clamp(data, data + i64::from(DATA_BYTES) - 32);
        for address in (first..first + 32).step_by(8) {
            let address = Operand::int(Type::I32, address);
            let access = Access::new(Space::Data, Size::B8, address, TrapKind::BadStore);
            let old = self.b().load(Type::I64, access);
            let new = self.b().binary_imm(BinaryOp::Mul, old, 0x0305_0709_0b0d_0f11);
            self.b().store(new, access);
        }
    }

    fn grow_heap(&mut self) {
        self.b().request(Type::I32, Primitive::Allocate, &[Operand::i64(64)]);
    }

    /// An address from which going `reach` further ends up about at the meeting point.
    fn fixed_root(&mut self, ty: Type, reach: i64) -> Operand {
        let is_end = self.meeting_point == (self.model.data() + DATA_BYTES).into();
        let aside = if is_end { self.rng.i64(-14..0) } else { self.rng.i64(-2..8) };
        let address = self.meeting_point + aside - reach;
        match self.rng.u32(..5) {
            0 | 1 => Operand::int(ty, address),
            2 => self.within(ty, address as u64),
            _ => self.hidden(ty, address as u64),
        }
    }

    fn crowded_loop(&mut self, crowd: &mut Crowd) {
        let ty = crowd.ty;
        let count = self.rng.i64(2..9);
        let bytes = i64::from(crowd.size.bytes());
        let stride = self.pick(&[1, -1, bytes, bytes, -bytes, 3 * bytes]);
        let end = self.maybe_hidden(Type::I32, count as u64);
        let steps = self.pick(&[0, count - 1, count - 1, count / 2]);
        let base = self.fixed_root(ty, stride * steps);
        if self.one_in(2) {
            crowd.roots.clear();
        }
        let [pointer, counter] = [base, Operand::i32(0)].map(|it| self.builder.variable(it));
        let [header, middle, after] = [(); 3].map(|()| self.builder.block());
        let watched = (!crowd.roots.is_empty() && self.one_in(3))
            .then(|| self.near(crowd, crowd.roots[0].0, crowd.size, true));
        if let Some(access) = watched {
            // A second way in, to the top or to the middle, changes what was known.
            let test = self.toss();
            let target = self.pick(&[header, middle]);
            self.read(crowd, access);
            let enter = |this: &mut Self| {
                this.b().store(crowd.sum.into(), access);
                this.builder.jump(target);
            };
            self.either(test, enter, |_| {});
        }
        self.builder.jump(header);
        self.builder.switch_to(header);
        watched.into_iter().for_each(|access| self.read(crowd, access));
        let fixed = crowd.roots.len();
        if fixed == 0 || !self.one_in(4) {
            self.moving_root(crowd, [base, pointer.into(), counter.into()], stride);
        }
        self.jostle(crowd, 4);
        self.builder.jump(middle);
        self.builder.switch_to(middle);
        crowd.roots.truncate(fixed);
        if fixed > 0 {
            self.jostle(crowd, 2);
        }
        if self.one_in(6) {
            // Each iteration stores what the next loads.
            let access = self.near(crowd, pointer.into(), crowd.size, true);
            self.read(crowd, access);
            self.b().store(
                crowd.sum.into(),
                Access { offset: access.offset + stride as i32, ..access },
            );
        }
        self.b().increment(pointer, stride);
        self.b().increment(counter, 1);
        self.b().branch(Test { cond: Cond::Lt, a: counter.into(), b: end }, header, after);
        self.builder.switch_to(after);
    }

    fn moving_root(&mut self, crowd: &mut Crowd, values: [Operand; 3], stride: i64) {
        let [base, pointer, counter] = values;
        let kind = self.rng.u32(..8);
        let index = match kind {
            0..2 => return crowd.roots.push((pointer, None)),
            2..4 => counter,
            // The product drops this bit, and only a test tells that it is small.
            4 => self.b().binary_imm(BinaryOp::Xor, counter, 1 << 31),
            _ => {
                let mask = self.pick(&[1, 3, 7]);
                self.b().binary_imm(BinaryOp::And, counter, mask)
            }
        };
        let index = self.b().resize(index, crowd.ty);
        let distance = self.b().binary_imm(BinaryOp::Mul, index, stride);
        let root = self.b().binary(BinaryOp::Add, base, distance);
        let most = self.rng.i64(1..4) * stride.abs();
        if kind != 4 {
            crowd.roots.push((root, None));
        }
        if kind >= 4 {
            crowd.roots.push((root, Some(self.b().test_imm(Cond::LeU, distance, most))));
        }
    }

    /// A loop that probes one of two addresses, and only then checks which of them it has.
    pub(super) fn late_check(&mut self) {
        let [first, second] = [0, -16].map(|reach| self.fixed_root(Type::I32, reach));
        let limit = self.rng.i64(0..4);
        let address = self.builder.reg(Type::I32);
        self.loop_of(1, 7, |this| {
            let counter = this.counter();
            // With a way out before the store, sinking it needs the value from before the loop.
            let leaves = this.toss();
            let after = this.breaks[0];
            let leaves = Test { b: counter.into(), cond: Cond::Eq, ..leaves };
            this.either(leaves, |this| this.builder.jump(after), |_| {});
            let test = this.b().test_imm(Cond::Ne, counter, limit);
            this.either(
                test,
                |this| this.b().assign(address, second),
                |this| this.b().assign(address, first),
            );
            let access = Access::new(Space::Data, Size::B4, address, TrapKind::BadStore);
            this.b().load(Type::I32, access);
            this.b().check(test, TrapKind::BadIndex);
            this.b().store(counter.into(), access);
        });
    }

    /// A loop with more fixed addresses than are checked before it. The last may be outside.
    pub(super) fn throng(&mut self) {
        let data = u64::from(self.model.data());
        let mut addresses: Vec<_> = (1..26).map(|at| self.hidden(Type::I32, data + at)).collect();
        addresses.push(self.hidden(Type::I32, self.meeting_point as u64));
        self.loop_of(1, 3, |this| {
            let load = |address| {
                this.b()
                    .load(Type::I32, Access::new(Space::Data, Size::B4, address, TrapKind::BadLoad))
            };
            let values: Vec<_> = addresses.into_iter().map(load).collect();
            this.print(values[25]);
        });
    }

    /// Up to `most` accesses, and things that come between them.
    fn jostle(&mut self, crowd: &Crowd, most: u32) {
        for _ in 0..self.rng.u32(1..=most) {
            match self.rng.u32(..24) {
                0 | 1 => self.interrupt(),
                2 => {
                    let test = self.toss();
                    self.either(test, |this| this.touch(crowd), |_| {});
                }
                3 | 4 if self.id + 1 < self.signatures.len() => self.guess(crowd),
                5 | 6 => self.shuffle_bytes(crowd),
                _ => self.touch(crowd),
            }
        }
    }

    fn interrupt(&mut self) {
        if self.id + 1 < self.signatures.len() {
            self.builder.cold = true;
            self.call(self.id + 1);
            self.builder.cold = false;
        } else if self.model == Model::Heap {
            self.grow_heap();
        } else {
            let test = self.toss();
            self.b().check(test, TrapKind::BadIndex);
        }
    }

    /// A test of a variable with a cold call on one side, in a part of a loop that may be rare.
    fn guess(&mut self, crowd: &Crowd) {
        let access = self.near(crowd, crowd.roots[0].0, crowd.size, false);
        let value = self.b().load(Type::I64, access);
        let cond = self.pick(&[Cond::LtU, Cond::GeU]);
        let test = self.b().test_imm(cond, value, 20);
        let usual = |this: &mut Self| match this.model {
            Model::Heap => this.grow_heap(),
            _ => this.touch(crowd),
        };
        let choose = |this: &mut Self| match this.one_in(2) {
            true => this.either(test, Self::interrupt, usual),
            false => this.either(test, usual, Self::interrupt),
        };
        if self.one_in(2) {
            choose(self);
            if self.one_in(2) {
                // The guess may hold for only one iteration.
                let other = self.pick(&[1, 99]);
                self.b().store(Operand::i64(other), Access { space: Space::Data, ..access });
            }
            return;
        }
        let small = self.hidden(Type::I32, 0);
        let is_reached = self.b().test_imm(Cond::LtU, small, RARELY.into());
        self.either(is_reached, choose, |_| {});
    }

    fn touch(&mut self, crowd: &Crowd) {
        let (root, test) = self.pick(&crowd.roots);
        let size = if self.one_in(4) { self.pick(&Size::ALL) } else { crowd.size };
        let is_store = self.one_in(2);
        let touch = |this: &mut Self| {
            let access = this.near(crowd, root, size, is_store);
            if is_store {
                this.b().store(crowd.sum.into(), access);
                this.mix(crowd, Operand::i64(0x0101_0101_0101_0101));
                if this.one_in(8) {
                    this.interrupt();
                    this.b().store(crowd.sum.into(), access);
                }
                return;
            }
            this.read(crowd, access);
        };
        match test {
            Some(test) => self.either(test, touch, |_| {}),
            None => touch(self),
        }
    }

    fn read(&mut self, crowd: &Crowd, access: Access) {
        let value = self.load_from(Type::I64, access);
        self.mix(crowd, value);
    }

    fn mix(&mut self, crowd: &Crowd, value: Operand) {
        let value = self.b().resize(value, Type::I64);
        let turned = self.b().binary_imm(BinaryOp::Rotl, crowd.sum, 7);
        let sum = self.b().binary(BinaryOp::Add, turned, value);
        self.b().assign(crowd.sum, sum);
    }

    /// Stores two bytes of a value, or loads two and extends them, rightly or not.
    fn shuffle_bytes(&mut self, crowd: &Crowd) {
        use BinaryOp::{And, Or, Shl, ShrS, ShrU};
        let is_store = self.one_in(3);
        let low = self.near(crowd, crowd.roots[0].0, Size::B1, is_store);
        let high = Access { offset: low.offset + 1, ..low };
        if is_store {
            let shifted = self.b().binary_imm(ShrU, crowd.sum, 8);
            self.b().store(crowd.sum.into(), low);
            if self.one_in(2) {
                self.interrupt();
            }
            return self.b().store(shifted, high);
        }
        let first = self.b().load(Type::I32, low);
        let size = self.pick(&[Size::B1, Size::B2]);
        let second = self.b().load_signed(Type::I32, Access { size, ..high });
        if self.one_in(3) {
            self.interrupt();
        }
        let byte = self.b().binary_imm(And, second, 0xff);
        let value = if size == Size::B2 {
            let sign = self.b().binary_imm(And, second, -1 << 16);
            let placed = self.b().binary_imm(Shl, byte, 8);
            let upper = self.b().binary(Or, placed, sign);
            self.b().binary(Or, upper, first)
        } else {
            let [a, b] = [(first, 16), (byte, 24)].map(|(it, by)| self.b().binary_imm(Shl, it, by));
            let whole = self.b().binary(Or, a, b);
            self.b().binary_imm(ShrS, whole, 16)
        };
        self.mix(crowd, value);
    }

    fn near(&mut self, crowd: &Crowd, root: Operand, size: Size, is_store: bool) -> Access {
        let bytes = crowd.size.bytes() as i32;
        let distance = self.pick(&[0, 0, 0, 0, 0, bytes, bytes, -bytes, 1, -1, bytes - 1]);
        let offset = if self.one_in(4) { distance } else { 0 };
        let address = self.b().binary_imm(BinaryOp::Add, root, (distance - offset).into());
        let is_by_stack = self.meeting_point <= self.model.data().into();
        let is_of_stack = is_by_stack && self.one_in(4);
        let space = match self.model {
            Model::Flat | Model::Guarded if is_of_stack => Space::Stack,
            Model::Flat | Model::Guarded if !is_store => Space::Readable,
            _ => Space::Data,
        };
        let kind = if is_store { TrapKind::BadStore } else { TrapKind::BadLoad };
        let detail = crowd.detail.filter(|_| !self.one_in(6)).unwrap_or(address);
        Access {
            offset,
            fault: Fault::new(kind, detail),
            ..Access::new(space, size, address, kind)
        }
    }
}
