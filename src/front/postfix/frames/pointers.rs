//! What one function does with the values that may be addresses in a frame.
//!
//! It runs each block on symbolic operands, and lists the uses of each `LOCAL` and of each word that is
//! read from the frame. The order of the uses does not matter, so nothing is iterated.

use rustc_hash::FxHashMap;

use super::FramePlans;
use super::plan::Storage;
use crate::front::postfix::code::{Block, LinkedCode};
use crate::front::postfix::op::{Datum, Op};
use crate::ir::BinaryOp;

/// Where a value that may be an address comes from. Both hold an offset from the frame pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// `LOCAL`, which gives the address of that part of the frame.
    AddressOf(i32),
    /// Whatever that word of the frame holds.
    Word(i32),
}

/// What is done with a source, after a constant has been added to it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Use {
    /// So many bytes are loaded or stored there.
    Access(u32),
    /// It is copied to a word of a function's frame: to a local, or to an argument of a callee.
    Copy { entry: usize, offset: i32 },
    /// It is indexed, or goes where it cannot be followed.
    Escape,
}

/// By source: each use, with the constant that was added first.
pub(super) type Uses = FxHashMap<Source, Vec<(i64, Use)>>;

#[derive(Clone, Copy, Default)]
enum Value {
    Sum(Source, i64),
    Constant(i32),
    #[default]
    Other,
}

struct Walk<'a> {
    code: &'a LinkedCode,
    frames: &'a FramePlans,
    entry: usize,
    /// The operands that this block has pushed, the top one last.
    stack: Vec<Value>,
    uses: Uses,
}

pub(super) fn uses(code: &LinkedCode, frames: &FramePlans, entry: usize, blocks: &[Block]) -> Uses {
    let mut walk = Walk { code, frames, entry, stack: Vec::new(), uses: Uses::default() };
    for block in blocks {
        for &(op, _) in &block.ops {
            walk.step(op);
        }
        walk.abandon_operands();
    }
    walk.uses
}

impl Walk<'_> {
    fn pop(&mut self) -> Value {
        self.stack.pop().unwrap_or_default()
    }

    fn note(&mut self, value: Value, used: Use) {
        if let Value::Sum(source, addend) = value {
            self.uses.entry(source).or_default().push((addend, used));
        }
    }

    fn pop_for(&mut self, used: Use) {
        let value = self.pop();
        self.note(value, used);
    }

    fn abandon_operands(&mut self) {
        while !self.stack.is_empty() {
            self.pop_for(Use::Escape);
        }
    }

    fn step(&mut self, op: Op) {
        let (taken, left) = op.effect();
        let (taken, left) = (taken as usize / 4, left as usize / 4);
        match op {
            Op::Int(value) => self.stack.push(Value::Constant(value as i32)),
            Op::Local(offset) => self.stack.push(Value::Sum(Source::AddressOf(offset), 0)),
            Op::LoadLocal(offset, _) => {
                for word in (0..left as i32).rev() {
                    self.stack.push(Value::Sum(Source::Word(offset.wrapping_add(4 * word)), 0));
                }
            }
            Op::StoreLocal(offset, datum) if datum.size().bytes() >= 4 && offset % 4 == 0 => {
                for word in 0..taken as i32 {
                    let offset = offset.wrapping_add(4 * word);
                    self.pop_for(Use::Copy { entry: self.entry, offset });
                }
            }
            Op::IncreaseLocal(offset, by) => {
                let sum = Value::Sum(Source::Word(offset), by.into());
                self.note(sum, Use::Copy { entry: self.entry, offset });
            }
            Op::Load(datum) | Op::Store(datum) => self.access(datum, taken, left),
            Op::StoreExtended => self.access(Datum::Double, taken, left),
            Op::Increase { pops, .. } => {
                let address = self.pop();
                self.note(address, Use::Access(4));
                if !pops {
                    self.stack.push(address);
                }
            }
            Op::Shuffle(&(inputs, outputs)) => {
                let popped: Vec<_> = (0..inputs).map(|_| self.pop()).collect();
                self.stack.extend(outputs.iter().map(|&from| popped[inputs - 1 - from]));
            }
            Op::Binary(op) if !op.is_float() => {
                let (b, a) = (self.pop(), self.pop());
                let result = self.binary(op, a, b);
                self.stack.push(result);
            }
            Op::Negate => {
                let value = self.pop();
                let result = self.binary(BinaryOp::Sub, Value::Constant(0), value);
                self.stack.push(result);
            }
            // These cannot make an address of their operands.
            Op::Compare(_) | Op::JumpIf(..) | Op::JumpIfWord(..) => self.replace(taken, left),
            Op::Trash(bytes) if bytes >= 0 && bytes % 4 == 0 => self.replace(taken, left),
            Op::Leave => self.stack.clear(),
            Op::Call(label) if let Some(callee) = self.code.index(label) => self.call(callee),
            Op::Trash(_) | Op::Alloc | Op::AllocBlock | Op::Branch | Op::BranchThrough(_) => {
                self.abandon_operands()
            }
            _ => self.escape(taken, left),
        }
    }

    fn replace(&mut self, taken: usize, left: usize) {
        self.stack.truncate(self.stack.len().saturating_sub(taken));
        self.stack.resize(self.stack.len() + left, Value::Other);
    }

    fn escape(&mut self, taken: usize, left: usize) {
        for _ in 0..taken {
            self.pop_for(Use::Escape);
        }
        self.replace(0, left);
    }

    /// The address is on top, and under it the value if this is a store.
    fn access(&mut self, datum: Datum, taken: usize, left: usize) {
        self.pop_for(Use::Access(datum.size().bytes()));
        self.escape(taken - 1, left);
    }

    fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        use BinaryOp::{Add, Sub};
        use Value::{Constant, Other, Sum};
        let moved = |source, addend: i64| Sum(source, (addend as i32).into());
        match (op, a, b) {
            (_, Constant(a), Constant(b)) => {
                let [a, b] = [a, b].map(|value| u64::from(value as u32));
                return Constant(op.apply(crate::ir::Type::I32, a, b) as i32);
            }
            (Add, Sum(source, addend), Constant(more))
            | (Add, Constant(more), Sum(source, addend)) => {
                return moved(source, addend + i64::from(more));
            }
            (Sub, Sum(source, addend), Constant(less)) => {
                return moved(source, addend - i64::from(less));
            }
            _ => {}
        }
        self.note(a, Use::Escape);
        self.note(b, Use::Escape);
        Other
    }

    fn call(&mut self, callee: usize) {
        let plan = self.frames.of(callee);
        let can_follow = plan.storage == Storage::Slotted && !plan.may_stray;
        let Some(dropped) = plan.fixed_drop().filter(|&bytes| can_follow && bytes % 4 == 0) else {
            return self.abandon_operands();
        };
        // A variadic function reads beyond the arguments that it names, but no further than this.
        const MAX_FOLLOWED: usize = 64;
        if self.stack.len() > MAX_FOLLOWED {
            return self.abandon_operands();
        }
        for (depth, offset) in (0..self.stack.len()).rev().zip((8..).step_by(4)) {
            self.note(self.stack[depth], Use::Copy { entry: callee, offset });
        }
        self.replace(dropped.max(0) as usize / 4, 0);
    }
}
