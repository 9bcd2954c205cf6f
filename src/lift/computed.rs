//! Stack operations whose reach is known only at run time. They work on the stack in memory, with
//! loops written in the IR, so they are compiled like everything else.

use cairn_runtime::STACK_TOP;

use super::{Address, Lifter, stack_access};
use crate::ir::{Access, BinaryOp, Builder, Cond, Fault, Operand, TrapKind, Type};

impl Lifter {
    fn cell_shift(&self) -> i64 {
        self.cell.size() as i64
    }

    /// The depth, as a value of the cell's type.
    pub fn depth(&mut self) -> Operand {
        if let Some(depth) = self.exact_depth() {
            return self.constant(depth as i64);
        }
        let top = self.address_of(0).value(&mut self.ir);
        let bytes =
            self.ir.binary(BinaryOp::Sub, self.bottom.unwrap_or(Operand::i32(STACK_TOP)), top);
        let cells = self.ir.binary_imm(BinaryOp::ShrU, bytes, self.cell_shift());
        self.ir.resize(cells, self.cell)
    }

    /// Raises `fault` unless `value cond depth`.
    pub fn check_against_depth(&mut self, value: Operand, cond: Cond, fault: Fault) {
        let depth = self.depth();
        self.ir.check(self.ir.test(cond, value, depth), fault);
    }

    /// Flushes the stack, and gives the addresses of its top and of the cell `index` below.
    fn reach(&mut self, index: Operand) -> (Operand, Operand) {
        let top = self.flush();
        let index = self.ir.resize(index, Type::I32);
        let bytes = self.ir.binary_imm(BinaryOp::Shl, index, self.cell_shift());
        (top, self.ir.binary(BinaryOp::Add, top, bytes))
    }

    /// The index, if it is a constant. The caller has bounds-checked it, so that many cells are
    /// known to exist.
    fn checked_constant(&mut self, index: Operand) -> Option<usize> {
        let index = index.constant().filter(|&index| index < 1 << 24)? as usize;
        self.assume_depth(index + 1);
        Some(index)
    }

    /// The cell `index` below the top. Here and below, the caller has checked the index.
    pub fn peek_computed(&mut self, index: Operand) -> Operand {
        if let Some(index) = self.checked_constant(index) {
            return self.peek(index);
        }
        let (_, address) = self.reach(index);
        self.load(Address::of(address))
    }

    pub fn poke_computed(&mut self, index: Operand, value: Operand) {
        if let Some(index) = self.checked_constant(index) {
            return self.poke(index, value);
        }
        let (_, address) = self.reach(index);
        self.store(Address::of(address), value);
    }

    pub fn drop_computed(&mut self, count: Operand) {
        let (_, top) = self.reach(count);
        self.reset(Address::of(top));
    }

    /// Pops `count` cells and combines them with `op`, starting from `initial`.
    pub fn fold_computed(&mut self, count: Operand, op: BinaryOp, initial: Operand) -> Operand {
        let (top, end) = self.reach(count);
        let total = self.ir.variable(initial);
        let cell = self.cell;
        self.walk(top, end, 1, |ir, at| {
            let value = ir.load(cell, at);
            let next = ir.binary(op, total, value);
            ir.assign(total, next);
        });
        self.reset(Address::of(end));
        total.into()
    }

    /// Moves the cell `index` below the top to the top.
    pub fn roll_up(&mut self, index: Operand) {
        let (top, deep) = self.reach(index);
        self.rotate(deep, top, -1);
    }

    /// Moves the top cell down until it is `index` below the top.
    pub fn roll_down(&mut self, index: Operand) {
        let (top, deep) = self.reach(index);
        self.rotate(top, deep, 1);
    }

    /// Carries the cell at `from` to `to`, closing the gap behind it.
    fn rotate(&mut self, from: Operand, to: Operand, direction: i32) {
        let carried = self.load(Address::of(from));
        let cell = self.cell;
        let step = direction * self.bytes(1);
        self.walk(from, to, direction, |ir, at| {
            let neighbour = ir.load(cell, Access { offset: step, ..at });
            ir.store(neighbour, at);
        });
        self.store(Address::of(to), carried);
    }

    /// Pushes `count` zeros straight to memory, trapping first if they would pass `floor`.
    pub fn push_zeros(&mut self, count: u64, floor: u32) {
        let bytes = count.saturating_mul(self.bytes(1) as u64);
        let Some(lowest_top) =
            i32::try_from(bytes).ok().and_then(|bytes| floor.checked_add_signed(bytes))
        else {
            return self.ir.trap(TrapKind::StackOverflow);
        };
        let end = self.flush();
        self.ir
            .check(self.ir.test(Cond::GeU, end, Operand::i32(lowest_top)), TrapKind::StackOverflow);
        self.move_top(-(bytes as i32));
        self.stack.known_depth += count as usize;
        let top = self.flush();
        let zero = self.constant(0);
        self.walk(top, end, 1, |ir, at| ir.store(zero, at));
    }

    /// Visits each cell from the address `from` up to, but not including, `to`.
    fn walk(
        &mut self,
        from: Operand,
        to: Operand,
        direction: i32,
        visit: impl FnOnce(&mut Builder, Access),
    ) {
        let cursor = self.ir.variable(from);
        let step = direction * self.bytes(1);
        let at = stack_access(Address::of(cursor), self.cell, TrapKind::StackOverflow);
        self.ir.repeat_while(self.ir.test(Cond::Ne, cursor, to), |ir| {
            visit(ir, at);
            ir.increment(cursor, step.into());
        });
    }
}
