//! Turns stack code into register code, for every language.
//!
//! A front end walks its instructions and calls `push`, `pop`, `jump` and so on. The top of the
//! stack exists only here, as a list of where each value is, so shuffles and constants emit
//! nothing and `x 1 +` becomes one `add`. Below those *cached* cells the stack continues in guest
//! memory, and cells cross the border only when they must: at a call that wants them there, where
//! paths of different depths meet, or under a computed index. A routine whose depth is always
//! known never touches memory, and one that has a dynamic spot pays only at that spot.
//!
//! Underflow checks are separate from moving cells. [`Lifter::need`] compares the stack pointer at
//! the very word that would underflow, so a loop can fetch its cells into registers beforehand,
//! even cells that turn out not to exist, without trapping early.

mod computed;
mod doubles;
mod labels;
mod underflow;

use crate::ir::{
    Access, BinaryOp, Builder, Cond, Fault, Function, Operand, Primitive, Reg, Space, Test,
    TrapKind, Type,
};
use crate::source::Pos;
pub(crate) use doubles::{join_halves, split_double};
pub(crate) use labels::Label;
use labels::Target;
pub(crate) use underflow::explain_underflow;

/// The most cells kept in registers. It bounds the work per branch, so lifting stays linear.
pub(crate) const MAX_CACHED: usize = 64;

/// Where a cached cell's value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cell {
    Value(Operand),
    /// The halves of a double on a 32-bit stack. Each names the whole double, which is split only
    /// if a half is used as a word.
    Low(Operand),
    High(Operand),
}

/// A stack address, kept as a sum so that moving the stack pointer emits nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub base: Operand,
    pub offset: i32,
}

impl Address {
    pub fn of(base: impl Into<Operand>) -> Self {
        Self { base: base.into(), offset: 0 }
    }

    pub fn plus(self, bytes: i32) -> Self {
        Self { offset: self.offset.wrapping_add(bytes), ..self }
    }

    pub fn value(self, ir: &mut Builder) -> Operand {
        if self.offset == 0 {
            self.base
        } else {
            ir.binary_imm(BinaryOp::Add, self.base, self.offset.into())
        }
    }
}

/// The stack at one point of the code.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stack {
    /// Bottom first.
    cached: Vec<Cell>,
    /// The topmost cell in memory; the stack grows down. `None` in a routine with no memory part.
    top: Option<Address>,
    /// How many cells certainly exist.
    known_depth: usize,
}

pub(crate) struct Lifter {
    pub ir: Builder,
    cell: Type,
    stack: Stack,
    /// The address above the bottom cell. `None` where the language has no underflow.
    bottom: Option<Operand>,
    /// While tracing: the address above the deepest cell to show.
    traced: Option<Operand>,
    targets: Vec<Target>,
}

impl Lifter {
    /// For a routine that is known never to need more than the cells pushed on this lifter.
    pub fn in_registers(ir: Builder, cell: Type) -> Self {
        Self { ir, cell, stack: Stack::default(), bottom: None, traced: None, targets: Vec::new() }
    }

    /// For a routine whose stack continues in memory from `top` up to `bottom`.
    pub fn over_memory(ir: Builder, cell: Type, top: Operand, bottom: Option<Operand>) -> Self {
        let stack = Stack { top: Some(Address::of(top)), ..Stack::default() };
        Self { stack, bottom, ..Self::in_registers(ir, cell) }
    }

    /// Makes every instruction report itself, with the cells below the address `bottom`.
    pub fn traced(self, bottom: Option<Operand>) -> Self {
        Self { traced: bottom, ..self }
    }

    pub fn finish(self) -> Function {
        self.ir.finish()
    }

    /// Starts the source instruction at `pos`.
    pub fn step(&mut self, pos: Pos) {
        self.ir.pos = pos;
        if let Some(bottom) = self.traced.filter(|_| self.ir.is_reachable() && pos != Pos::NONE) {
            let top = self.flush();
            self.ir
                .perform(Primitive::Trace(self.cell.size()), &[Operand::i32(pos.0), top, bottom]);
        }
    }

    /// Emits a path that is not expected to run.
    pub fn rarely<T>(&mut self, emit: impl FnOnce(&mut Self) -> T) -> T {
        self.ir.cold = true;
        let result = emit(self);
        self.ir.cold = false;
        result
    }

    pub fn constant(&self, value: i64) -> Operand {
        Operand::int(self.cell, value)
    }

    /// The size of `cells` cells.
    pub fn bytes(&self, cells: usize) -> i32 {
        (cells as u32).wrapping_mul(self.cell.size().bytes()) as i32
    }

    /// How many cells are in registers.
    pub fn cached(&self) -> usize {
        self.stack.cached.len()
    }

    /// The depth, where it is the same on every path.
    pub fn exact_depth(&self) -> Option<usize> {
        match self.stack.top {
            None => Some(self.cached()),
            Some(top) => (Some(top.base) == self.bottom)
                .then(|| self.cached() + (top.offset.min(0) / -self.bytes(1)) as usize),
        }
    }

    /// Traps with a stack underflow unless there are `count` cells.
    pub fn need(&mut self, count: usize) {
        if let Some(test) = self.has(count) {
            let fault = self.underflow(Operand::Const(Type::I64, count as u64));
            self.ir.check(test, fault);
        }
        self.assume_depth(count);
    }

    pub fn need_else(&mut self, count: usize, fault: Fault) {
        if let Some(test) = self.has(count) {
            self.ir.check(test, fault);
        }
        self.assume_depth(count);
    }

    /// The test for there being `count` cells, unless that is already certain.
    pub fn has(&mut self, count: usize) -> Option<Test> {
        if let Some(depth) = self.exact_depth() {
            return (depth < count).then(|| self.ir.test_imm(Cond::Ne, Operand::i32(0), 0));
        }
        let (top, bottom) =
            self.stack.top.zip(self.bottom).filter(|_| count > self.stack.known_depth)?;
        let beyond_base = self.address_of(count).offset.wrapping_neg();
        let highest_top = Address::of(bottom).plus(beyond_base).value(&mut self.ir);
        Some(self.ir.test(Cond::LeU, top.base, highest_top))
    }

    /// How many cells certainly exist.
    pub fn known_depth(&self) -> usize {
        self.stack.known_depth
    }

    /// Notes that a test from [`has`](Self::has) succeeded.
    pub fn assume_depth(&mut self, count: usize) {
        self.stack.known_depth = self.stack.known_depth.max(count);
    }

    pub fn push(&mut self, value: impl Into<Operand>) {
        self.push_cell(Cell::Value(value.into()));
    }

    fn push_cell(&mut self, cell: Cell) {
        if self.cached() >= MAX_CACHED && self.stack.top.is_some() {
            self.spill_down_to(MAX_CACHED / 2);
        }
        self.stack.cached.push(cell);
        self.stack.known_depth += 1;
    }

    pub fn pop(&mut self) -> Operand {
        let value = self.peek(0);
        self.drop(1);
        value
    }

    /// Pops `N` cells and gives them bottom first, as in a stack picture.
    pub fn pop_array<const N: usize>(&mut self) -> [Operand; N] {
        self.need(N);
        let values = std::array::from_fn(|index| self.peek(N - 1 - index));
        self.drop(N);
        values
    }

    /// Replaces the top `N` cells by what `compute` makes of them.
    pub fn apply<const N: usize>(
        &mut self,
        compute: impl FnOnce(&mut Builder, [Operand; N]) -> Operand,
    ) {
        let operands = self.pop_array();
        let result = compute(&mut self.ir, operands);
        self.push(result);
    }

    /// The top `count` cells, bottom first.
    pub fn peek_many(&mut self, count: usize) -> Vec<Operand> {
        self.need(count);
        (0..count).rev().map(|index| self.peek(index)).collect()
    }

    /// The cell `index` below the top.
    pub fn peek(&mut self, index: usize) -> Operand {
        let cell = self.peek_cell(index);
        self.word(cell)
    }

    fn peek_cell(&mut self, index: usize) -> Cell {
        self.need(index + 1);
        match self.cached().checked_sub(index + 1) {
            Some(at) => self.stack.cached[at],
            None => Cell::Value(self.load(self.address_of(index))),
        }
    }

    /// Overwrites the cell `index` below the top.
    pub fn poke(&mut self, index: usize, value: Operand) {
        self.need(index + 1);
        match self.cached().checked_sub(index + 1) {
            Some(at) => self.stack.cached[at] = Cell::Value(value),
            None => self.store(self.address_of(index), value),
        }
    }

    pub fn drop(&mut self, count: usize) {
        self.need(count);
        let in_memory = count.saturating_sub(self.cached());
        self.stack.cached.truncate(self.cached().saturating_sub(count));
        self.move_top(self.bytes(in_memory));
        self.stack.known_depth = self.stack.known_depth.saturating_sub(count);
    }

    /// Replaces the top `inputs` cells by those that `outputs` names, where 0 is the deepest.
    pub fn shuffle(&mut self, inputs: usize, outputs: &[usize]) {
        self.need(inputs);
        let cells: Vec<_> = (0..inputs).rev().map(|index| self.peek_cell(index)).collect();
        self.drop(inputs);
        outputs.iter().for_each(|&from| self.push_cell(cells[from]));
    }

    /// Assigns to a register that cached cells may still name, copying those out first.
    pub fn set_variable(&mut self, variable: Reg, value: Operand) {
        let mut copy = None;
        for Cell::Value(held) | Cell::Low(held) | Cell::High(held) in &mut self.stack.cached {
            if *held == variable.into() {
                *held = (*copy.get_or_insert_with(|| self.ir.variable(variable))).into();
            }
        }
        self.ir.assign(variable, value);
    }

    /// The address that the cell `index` below the top has, or would have if it were in memory.
    pub fn address_of(&self, index: usize) -> Address {
        // Only unreachable code asks this of a routine with no memory part.
        let top = self.stack.top.unwrap_or(Address::of(Operand::i32(0)));
        top.plus(self.bytes(index).wrapping_sub(self.bytes(self.cached())))
    }

    /// Moves every cached cell to memory and gives the stack pointer.
    pub fn flush(&mut self) -> Operand {
        self.spill_down_to(0);
        self.address_of(0).value(&mut self.ir)
    }

    /// Forgets the stack's contents: it is now all in memory, with its top at `top`.
    pub fn reset(&mut self, top: Address) {
        self.stack = Stack { top: Some(top), ..Stack::default() };
    }

    fn move_top(&mut self, bytes: i32) {
        self.stack.top = self.stack.top.map(|top| top.plus(bytes));
    }

    /// Moves the deepest cached cells to memory until at most `keep` remain.
    pub fn spill_down_to(&mut self, keep: usize) {
        while self.cached() > keep {
            let address = self.address_of(self.cached() - 1);
            let (value, address, cells) = match self.stack.cached[..self.cached() - keep] {
                [Cell::High(high), Cell::Low(low), ..] if high == low => (low, address.plus(-4), 2),
                _ => (self.word(self.stack.cached[0]), address, 1),
            };
            self.store(address, value);
            self.stack.cached.drain(..cells);
            self.move_top(-self.bytes(cells));
        }
    }

    /// Fetches cells from memory until `count` are cached, whether or not they exist.
    pub fn fill_up_to(&mut self, count: usize) {
        while self.cached() < count {
            let value = self.load(self.address_of(self.cached()));
            self.stack.cached.insert(0, Cell::Value(value));
            self.move_top(self.bytes(1));
        }
    }

    fn load(&mut self, address: Address) -> Operand {
        self.ir.load(self.cell, stack_access(address, self.cell, TrapKind::StackUnderflow))
    }

    fn store(&mut self, address: Address, value: Operand) {
        self.ir
            .store(value, stack_access(address, self.ir.type_of(value), TrapKind::StackOverflow));
    }
}

/// An access to a value of type `ty` on the stack.
pub(crate) fn stack_access(at: Address, ty: Type, trap: TrapKind) -> Access {
    Access::at(Space::Stack, ty.size(), at.base, at.offset, trap)
}
