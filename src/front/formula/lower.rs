//! What each operator of a formula means.

use cairn_runtime::STACK_TOP;

use super::{InputName, Operator, ParsedFormula};
use crate::front::integer_type;
use crate::ir::{
    Access, BinaryOp, Builder, Cond, DivideOp, Operand, Reg, Size, Space, TrapKind, Type, UnaryOp,
};
use crate::lift::{Address, Label, Lifter, MAX_CACHED};
use crate::options::Endian;
use crate::source::Pos;

/// Where a formula is applied.
pub(crate) struct PatchSite<'a> {
    /// The 64-bit offset of the site in `Space::Data`.
    pub offset: Operand,
    pub endian: Endian,
    /// Fetches an input at the point where it is read. `None` if it is not set.
    pub input: &'a dyn Fn(&mut Builder, InputName) -> Option<Operand>,
    pub tracing: bool,
    /// The position that the formula's first byte gets in the IR.
    pub start: Pos,
}

struct FormulaLowering<'a> {
    stack: Lifter,
    site: PatchSite<'a>,
    word: Type,
    cursor: Address,
    /// Carries the cursor across conditions, if an arm moves it.
    shared_cursor: Option<Reg>,
    /// For each open `?`: the label at the end of its current arm.
    open: Vec<Label>,
}

/// Appends `formula` to `ir`. Gives the builder back with the formula's value and its check.
pub(crate) fn lower(
    mut ir: Builder,
    formula: &ParsedFormula,
    site: PatchSite,
) -> (Builder, [Operand; 2]) {
    let word = integer_type(formula.width);
    let empty = Operand::i32(STACK_TOP);
    let shared_cursor = moves_cursor_in_an_arm(formula).then(|| ir.reg(Type::I64));
    let stack =
        Lifter::over_memory(ir, word, empty, Some(empty)).traced(site.tracing.then_some(empty));
    let mut this = FormulaLowering {
        stack,
        cursor: Address::of(site.offset),
        site,
        word,
        shared_cursor,
        open: Vec::new(),
    };
    let mut value = None;
    let mut last = this.stack.constant(0);
    for &(operator, span) in &formula.operators {
        this.stack.step(Pos(this.site.start.0 + span.start.0));
        match operator {
            Operator::Separator if value.is_none() => value = Some(this.top_or_zero()),
            Operator::End => last = this.end(),
            _ => this.operator(operator),
        }
    }
    let results = value.map_or([last, this.stack.constant(0)], |value| [value, last]);
    (this.stack.ir, results)
}

fn moves_cursor_in_an_arm(formula: &ParsedFormula) -> bool {
    let mut nesting = 0;
    formula.operators.iter().any(|&(operator, _)| {
        nesting += i32::from(operator == Operator::If) - i32::from(operator == Operator::EndIf);
        nesting > 0
            && matches!(operator, Operator::Load(_) | Operator::Store { .. } | Operator::Seek)
    })
}

impl FormulaLowering<'_> {
    fn operator(&mut self, operator: Operator) {
        let bits = self.word.bits();
        match operator {
            Operator::Input(name) => {
                let value = self.input(name);
                self.stack.push(value);
            }
            Operator::Flag(name) => {
                let input = self.input(name);
                let [zero, one] = [0, 1].map(|n| self.stack.constant(n));
                let flag =
                    self.stack.ir.select(self.stack.ir.test(Cond::Ne, input, zero), one, zero);
                self.stack.push(flag);
            }
            Operator::ReplaceByFlag(name) => {
                self.stack.drop(1);
                self.operator(name.map_or(Operator::Constant(0), Operator::Flag));
            }
            Operator::Constant(value) => self.stack.push(Operand::Const(self.word, value)),
            Operator::Binary(op) => self.stack.apply(|ir, [a, b]| ir.binary(op, a, b)),
            Operator::SubtractReversed => {
                self.stack.apply(|ir, [a, b]| ir.binary(BinaryOp::Sub, b, a))
            }
            Operator::Divide => self.stack.apply(|ir, [a, b]| {
                // Division's own trap could not say which record failed.
                ir.check(ir.test_imm(Cond::Ne, b, 0), TrapKind::DivisionByZero);
                ir.divide(DivideOp::DivU, a, b)
            }),
            Operator::Shift(op) => self.stack.apply(|ir, [a, count]| {
                let shifted = ir.binary(op, a, count);
                let zero = Operand::int(ir.type_of(a), 0);
                ir.select(ir.test_imm(Cond::LtU, count, bits.into()), shifted, zero)
            }),
            Operator::Invert => self.stack.apply(|ir, [a]| ir.binary_imm(BinaryOp::Xor, a, -1)),
            Operator::SignExtend(bit) => self.stack.apply(|ir, [a]| {
                let sign = if u32::from(bit) < bits { 1 << bit } else { 0 };
                let flipped = ir.binary_imm(BinaryOp::Xor, a, sign);
                ir.binary_imm(BinaryOp::Sub, flipped, sign)
            }),
            Operator::Copy => self.stack.shuffle(1, &[0, 0]),
            Operator::Drop => self.stack.drop(1),
            Operator::Swap => self.stack.shuffle(2, &[1, 0]),
            Operator::TopToBottom | Operator::BottomToTop => {
                self.rotate(operator == Operator::TopToBottom)
            }
            Operator::If | Operator::Else | Operator::EndIf => self.condition(operator),
            Operator::Load(size) => self.load(size),
            Operator::Store { size, steps_back } => self.store(size, steps_back),
            Operator::Seek => self.seek(),
            Operator::StoreLeb128(length) => self.store_leb128(length.into()),
            Operator::Separator | Operator::End => {}
        }
    }

    fn input(&mut self, name: InputName) -> Operand {
        let value = (self.site.input)(&mut self.stack.ir, name).unwrap_or_else(|| {
            self.stack.ir.trap(TrapKind::InputNotSet);
            Operand::i64(0)
        });
        self.stack.ir.resize(value, self.word)
    }

    fn rotate(&mut self, top_to_bottom: bool) {
        self.stack.need(1);
        if let Some(depth @ 1..=MAX_CACHED) = self.stack.exact_depth() {
            let first = if top_to_bottom { depth - 1 } else { 1 };
            return self
                .stack
                .shuffle(depth, &(0..depth).map(|at| (first + at) % depth).collect::<Vec<_>>());
        }
        let depth = self.stack.depth();
        let bottom = self.stack.ir.binary_imm(BinaryOp::Sub, depth, 1);
        if top_to_bottom { self.stack.roll_down(bottom) } else { self.stack.roll_up(bottom) }
    }

    fn condition(&mut self, operator: Operator) {
        if let Some(shared) = self.shared_cursor {
            let cursor =
                std::mem::replace(&mut self.cursor, Address::of(shared)).value(&mut self.stack.ir);
            self.stack.ir.assign(shared, cursor);
        }
        if operator == Operator::If {
            let flag = self.stack.pop();
            let skip = self.stack.label();
            self.stack.jump_if(self.stack.ir.test_imm(Cond::Eq, flag, 0), skip);
            return self.open.push(skip);
        }
        let pending = self.open.pop().expect("the parser has balanced the conditions");
        if operator == Operator::Else {
            let end = self.stack.label();
            self.stack.jump(end);
            self.open.push(end);
        }
        self.stack.bind(pending);
    }

    fn at_cursor(&self, size: Size, offset: i32) -> Access {
        let Address { base: address, offset } = self.cursor.plus(offset);
        Access::at(Space::Data, size, address, offset, TrapKind::OutsideBuffer)
    }

    /// Converts the low `size` bytes of a 64-bit value between the formula's byte order and the IR's.
    fn reorder(&mut self, value: Operand, size: Size) -> Operand {
        if self.site.endian == Endian::Little {
            return value;
        }
        let swapped = self.stack.ir.unary(UnaryOp::SwapBytes, value);
        self.stack.ir.binary_imm(BinaryOp::ShrU, swapped, 64 - 8 * i64::from(size.bytes()))
    }

    fn load(&mut self, size: Size) {
        let loaded = self.stack.ir.load(Type::I64, self.at_cursor(size, 0));
        let value = self.reorder(loaded, size);
        let value = self.stack.ir.resize(value, self.word);
        self.stack.push(value);
        self.cursor = self.cursor.plus(size.bytes() as i32);
    }

    fn store(&mut self, size: Size, steps_back: bool) {
        let value = self.stack.pop();
        let value = self.stack.ir.resize(value, Type::I64);
        let value = self.reorder(value, size);
        if steps_back {
            self.cursor = self.cursor.plus(-(size.bytes() as i32));
        }
        self.stack.ir.store(value, self.at_cursor(size, 0));
    }

    fn seek(&mut self) {
        let distance = self.stack.pop();
        let distance = self.stack.ir.resize(distance, Type::I32);
        // A small constant step folds into the cursor's offset. The limit keeps the sum of all
        // steps in the longest formula within an `i32`.
        self.cursor = match distance
            .constant()
            .map(|bits| bits as i32)
            .filter(|step| step.unsigned_abs() <= 4096)
        {
            Some(step) => self.cursor.plus(step),
            None => {
                let distance = self.stack.ir.widen_signed(distance);
                Address {
                    base: self.stack.ir.binary(BinaryOp::Add, self.cursor.base, distance),
                    ..self.cursor
                }
            }
        };
    }

    fn store_leb128(&mut self, length: i32) {
        let value = self.stack.pop();
        let value = self.stack.ir.resize(value, Type::I64);
        self.stack.ir.check(
            self.stack.ir.test(Cond::LeU, value, Operand::i64((1 << (7 * length)) - 1)),
            TrapKind::ValueTooWide,
        );
        if length > 1 {
            // Bounds-check both ends first, so that a field which is partly outside is not partly
            // written.
            for at in [0, length - 1] {
                self.stack.ir.load(Type::I64, self.at_cursor(Size::B1, at));
            }
        }
        for at in 0..length {
            let access = self.at_cursor(Size::B1, at);
            let ir = &mut self.stack.ir;
            let group = ir.binary_imm(BinaryOp::ShrU, value, (7 * at).into());
            let byte = ir.binary_imm(BinaryOp::Or, group, if at + 1 < length { 0x80 } else { 0 });
            ir.store(byte, access);
        }
    }

    fn top_or_zero(&mut self) -> Operand {
        let Some(has_one) = self.stack.has(1) else { return self.stack.peek(0) };
        let value = self.stack.ir.variable(self.stack.constant(0));
        let done = self.stack.label();
        self.stack.jump_if(has_one.negated(), done);
        let top = self.stack.peek(0);
        self.stack.ir.assign(value, top);
        self.stack.bind(done);
        value.into()
    }

    fn end(&mut self) -> Operand {
        let last = self.stack.pop();
        match self.stack.has(1) {
            Some(has_more) => self.stack.ir.check(has_more.negated(), TrapKind::Leftovers),
            None => self.stack.ir.trap(TrapKind::Leftovers),
        }
        last
    }
}
