//! What each word means.
//!
//! A word with a static effect takes and returns its cells in registers, and has no underflow
//! checks at all: its caller makes one. Any word also has a form that works on the stack in memory
//! and checks as it goes. A caller that finds too few cells calls that one, so an underflow happens
//! at the right word and after the right output, or not at all if that path is not taken.
//!
//! - In registers: `(inputs...) -> (outputs...)`.
//! - In memory: `(top) -> top`.

use cairn_runtime::STACK_TOP;

use super::effects::{Effect, Loop};
use super::{Item, Program, Word};
use crate::front::forms::{ENTRY, ENTRY_NAME, in_memory, in_registers, routine_of};
use crate::ir::{
    Access, BinaryOp, Builder, Cond, DivideOp, Fault, FuncId, Function, Module, Operand, Primitive,
    Size, Space, TrapKind, Type,
};
use crate::lift::{Address, Label, Lifter, MAX_CACHED};
use crate::source::Pos;

pub(super) struct StackerModule<'a> {
    pub program: &'a Program,
    pub tracing: bool,
    pub assumes_nothing: bool,
}

enum Open {
    /// The label at the end of the current arm.
    Condition(Label),
    Loop {
        header: Label,
        exit: Label,
    },
}

struct StackerLowering<'a> {
    module: &'a StackerModule<'a>,
    stack: Lifter,
    cell: Type,
    is_static: bool,
    open: Vec<Open>,
}

impl StackerModule<'_> {
    fn effect(&self, word: usize) -> Effect {
        // A trace shows the whole stack, so all of it must be in one place.
        if self.tracing || self.assumes_nothing {
            Effect::Dynamic
        } else {
            self.program.analysis.effects[word]
        }
    }

    fn body(&self, id: FuncId, effect: Effect) -> StackerLowering<'_> {
        let cell = self.program.cell;
        let stack = match effect {
            Effect::Static { inputs, outputs } => {
                let mut stack =
                    Lifter::in_registers(Builder::new(id, vec![cell; outputs.unwrap_or(0)]), cell);
                for _ in 0..inputs {
                    let param = stack.ir.param(cell);
                    stack.push(param);
                }
                stack
            }
            Effect::Dynamic => {
                let mut ir =
                    Builder::new(id, if id == ENTRY { Vec::new() } else { vec![Type::I32] });
                let top = ir.param(Type::I32).into();
                let bottom = Some(Operand::i32(STACK_TOP));
                Lifter::over_memory(ir, cell, top, bottom).traced(bottom.filter(|_| self.tracing))
            }
        };
        StackerLowering {
            module: self,
            stack,
            cell,
            is_static: effect != Effect::Dynamic,
            open: Vec::new(),
        }
    }
}

impl Module for StackerModule<'_> {
    fn function(&self, id: FuncId) -> Function {
        if id == ENTRY {
            let mut body = self.body(id, Effect::Dynamic);
            body.call(self.program.main);
            body.stack.ir.ret(Vec::new());
            return body.stack.finish();
        }
        let word = routine_of(id);
        let mut body = self
            .body(id, if id == in_registers(word) { self.effect(word) } else { Effect::Dynamic });
        for &(item, pos) in &self.program.definitions[word].body {
            body.item(item, pos);
        }
        body.stack.finish()
    }

    fn name(&self, id: FuncId) -> String {
        if id == ENTRY {
            ENTRY_NAME.into()
        } else {
            self.program.definitions[routine_of(id)].name.clone()
        }
    }

    fn routines(&self) -> Vec<FuncId> {
        let defined = (0..self.program.definitions.len())
            .filter(|&word| !self.program.definitions[word].body.is_empty());
        defined
            .map(|word| {
                if self.effect(word) == Effect::Dynamic {
                    in_memory(word)
                } else {
                    in_registers(word)
                }
            })
            .collect()
    }
}

impl StackerLowering<'_> {
    fn item(&mut self, item: Item, pos: Pos) {
        match item {
            Item::Word(word @ (Word::If | Word::Else | Word::EndIf | Word::While | Word::End)) => {
                self.control(word, pos)
            }
            _ if !self.stack.ir.is_reachable() => {}
            Item::Literal(bits) => {
                self.stack.step(pos);
                self.stack.push(Operand::Const(self.cell, bits));
            }
            Item::Call(word) => {
                self.stack.step(pos);
                self.call(word);
            }
            Item::Word(word) => {
                self.stack.step(pos);
                self.word(word);
            }
        }
    }

    fn control(&mut self, word: Word, pos: Pos) {
        let stack = &mut self.stack;
        stack.ir.pos = pos;
        match word {
            Word::If | Word::While => {
                let header = stack.label();
                let skip = stack.label();
                self.open.push(if word == Word::If {
                    Open::Condition(skip)
                } else {
                    Open::Loop { header, exit: skip }
                });
                if !stack.ir.is_reachable() {
                    return;
                }
                let found = (word == Word::While).then(|| self.module.program.analysis.loops[&pos]);
                if let Some(Loop { reach, may_shrink, .. }) = found {
                    stack.bind_loop(
                        header,
                        if self.is_static { stack.cached() } else { reach },
                        may_shrink,
                    );
                }
                stack.step(pos);
                let flag = if word == Word::If { stack.pop() } else { stack.peek(0) };
                if !found.is_some_and(|it| it.is_endless) {
                    stack.jump_if(stack.ir.test_imm(Cond::Eq, flag, 0), skip);
                }
            }
            _ => match self.open.pop().expect("the parser has balanced them") {
                Open::Condition(pending) => {
                    if word == Word::Else {
                        let end = stack.label();
                        stack.jump(end);
                        self.open.push(Open::Condition(end));
                    }
                    stack.bind(pending);
                }
                Open::Loop { header, exit } => {
                    stack.jump(header);
                    stack.bind(exit);
                }
            },
        }
    }

    fn call(&mut self, word: usize) {
        let call_in_memory = |stack: &mut Lifter| {
            let top = stack.flush();
            stack.ir.call(in_memory(word), vec![top], &[Type::I32])[0]
        };
        let stack = &mut self.stack;
        let Effect::Static { inputs, outputs } = self.module.effect(word) else {
            let top = call_in_memory(stack);
            return stack.reset(Address::of(top));
        };
        // Nothing is reached after a call that cannot return, but the block needs an exit.
        let finish = |stack: &mut Lifter| {
            if outputs.is_none() {
                stack.ir.trap(TrapKind::Unsupported);
            }
        };
        let results = outputs.unwrap_or(0);
        let done = stack.label();
        if let Some(enough) = stack.has(inputs) {
            let top_after = stack.address_of(inputs).plus(-stack.bytes(results));
            let cached_after = stack.cached().saturating_sub(inputs) + results;
            let depth_after = (stack.known_depth() + results).saturating_sub(inputs);
            stack.divert_if(enough.negated(), |stack| {
                stack.rarely(call_in_memory);
                finish(stack);
                // Match the fast path's stack, so that the join does not force that path to spill.
                stack.reset(top_after);
                stack.fill_up_to(cached_after);
                stack.assume_depth(depth_after);
                stack.jump(done);
            });
            stack.assume_depth(inputs);
        }
        let args = stack.peek_many(inputs);
        stack.drop(inputs);
        for result in stack.ir.call(in_registers(word), args, &vec![self.cell; results]) {
            stack.push(result);
        }
        finish(stack);
        stack.bind(done);
    }

    fn word(&mut self, word: Word) {
        let stack = &mut self.stack;
        let cell = self.cell;
        let [zero, truth] = [0, -1].map(|value| stack.constant(value));
        match word {
            Word::Constant(value) => stack.push(stack.constant(value.into())),
            Word::Shuffle(&(inputs, outputs)) => stack.shuffle(inputs, outputs),
            Word::Arithmetic(op) => stack.apply(|ir, [s, t]| ir.binary(op, t, s)),
            Word::Shift(op) => stack.apply(|ir, [s, t]| ir.binary(op, s, t)),
            Word::WithConstant(op, constant) => {
                stack.apply(|ir, [t]| ir.binary_imm(op, t, constant.into()))
            }
            Word::Divide(op) => stack.apply(|ir, [s, t]| ir.divide(op, t, s)),
            Word::Compare(cond) => {
                stack.apply(|ir, [s, t]| ir.select(ir.test(cond, t, s), truth, zero))
            }
            Word::Choose(cond) => stack.apply(|ir, [s, t]| ir.select(ir.test(cond, t, s), t, s)),
            Word::Scale => stack.apply(|ir, [a, b, c]| {
                let product = ir.binary(BinaryOp::Mul, c, b);
                ir.divide(DivideOp::DivS, product, a)
            }),
            Word::Negate => stack.apply(|ir, [t]| ir.binary(BinaryOp::Sub, zero, t)),
            Word::Absolute => stack.apply(|ir, [t]| {
                let negated = ir.binary(BinaryOp::Sub, zero, t);
                ir.select(ir.test(Cond::Lt, t, zero), negated, t)
            }),
            Word::Pick | Word::Roll => self.pick_or_roll(word),
            Word::Select => self.select(),
            Word::Malloc => stack.apply(|ir, [size]| {
                let size = ir.widen_signed(size);
                ir.request(cell, Primitive::Allocate, &[size])
            }),
            Word::Free => {
                let block = stack.pop();
                stack.ir.perform(Primitive::Free, &[block]);
            }
            Word::Get => {
                let [block, index] = stack.pop_array();
                let address = stack.ir.binary(BinaryOp::Add, block, index);
                let byte = stack.ir.load_signed(
                    cell,
                    Access::new(Space::Data, Size::B1, address, TrapKind::BadLoad),
                );
                [block, byte].into_iter().for_each(|value| stack.push(value));
            }
            Word::Put => stack.apply(|ir, [block, index, byte]| {
                let address = ir.binary(BinaryOp::Add, block, index);
                ir.store(byte, Access::new(Space::Data, Size::B1, address, TrapKind::BadStore));
                block
            }),
            Word::PrintNumber => stack.apply(|ir, [t]| {
                let value = ir.widen_signed(t);
                ir.perform(Primitive::PutSigned, &[value]);
                t
            }),
            Word::PrintByte | Word::PrintString => stack.apply(|ir, [t]| {
                ir.perform(
                    if word == Word::PrintByte {
                        Primitive::PutByte
                    } else {
                        Primitive::PutString(Space::Data)
                    },
                    &[t],
                );
                t
            }),
            Word::Emit(byte) => stack.ir.perform(Primitive::PutByte, &[Operand::i32(byte.into())]),
            Word::ReadNumber => stack.apply(|ir, []| ir.request(cell, Primitive::ScanNumber, &[])),
            Word::ReadByte => stack.apply(|ir, []| ir.request(cell, Primitive::ScanByte, &[])),
            Word::ReadString => stack.apply(|ir, []| ir.request(cell, Primitive::ScanWord, &[])),
            Word::Dump => {
                let top = stack.flush();
                stack.ir.perform(Primitive::DumpStack(cell.size()), &[top]);
            }
            Word::Return => {
                let results = if self.is_static {
                    stack.peek_many(stack.cached())
                } else {
                    vec![stack.flush()]
                };
                stack.ir.ret(results);
            }
            Word::Exit => {
                let status = stack.pop();
                stack.ir.exit(status);
            }
            Word::If | Word::Else | Word::EndIf | Word::While | Word::End | Word::Recurse => {
                unreachable!("{word:?} is handled before it gets here")
            }
        }
    }

    fn pick_or_roll(&mut self, word: Word) {
        let stack = &mut self.stack;
        let index = stack.pop();
        let fault = Fault::new(TrapKind::BadIndex, index);
        let constant = small_constant(index);
        match constant {
            Some(index) => stack.need_else(index + 1, fault),
            None => stack.check_against_depth(index, Cond::LtU, fault),
        }
        match (word, constant) {
            (Word::Pick, _) => {
                let value = stack.peek_computed(index);
                stack.push(value);
            }
            (_, Some(index)) => {
                stack.shuffle(index + 1, &(1..=index).chain([0]).collect::<Vec<_>>())
            }
            (_, None) => stack.roll_up(index),
        }
    }

    fn select(&mut self) {
        let stack = &mut self.stack;
        let [count, kept] = stack.pop_array();
        let fault = |detail| Fault::new(TrapKind::BadIndex, detail);
        match small_constant(count) {
            Some(cells) => stack.need_else(cells, fault(count)),
            None => stack.check_against_depth(count, Cond::LeU, fault(count)),
        }
        let index = stack.ir.binary_imm(BinaryOp::Sub, kept, 1);
        stack.ir.check(stack.ir.test(Cond::LtU, index, count), fault(kept));
        let value = stack.peek_computed(index);
        match small_constant(count) {
            Some(cells) => stack.drop(cells),
            None => stack.drop_computed(count),
        }
        stack.push(value);
    }
}

fn small_constant(operand: Operand) -> Option<usize> {
    operand.constant().filter(|&value| value < MAX_CACHED as u64).map(|value| value as usize)
}
