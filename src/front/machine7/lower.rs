//! What each instruction means.
//!
//! A routine normally gets the slots that its `PUSH_ARG`s reach as arguments. It has a second
//! form, which reads them from its caller's frame in memory, for when they are too many or the
//! caller lacks some. The second form then traps at the right `PUSH_ARG`, after the right output.
//!
//! - In registers: `(top, arguments...) -> result`, where the stack is free below `top`.
//! - In memory: `(top, bottom) -> result`, where those bound the caller's frame.
//!
//! A call may go into the middle of another routine. Once such shared tails have been copied too often,
//! a routine ends by calling a *continuation* instead, which also takes the bottom of its own frame.

use std::cell::{Cell, RefCell};

use cairn_runtime::STACK_TOP;
use rustc_hash::FxHashMap;

use super::{Instruction, LinkedObject, Opcode};
use crate::front::forms::{
    ENTRY, ENTRY_NAME, in_memory, in_registers, routine_of, takes_registers,
};
use crate::front::integer_type;
use crate::ir::{
    BinaryOp, Builder, Cond, Fault, FuncId, Function, Module, Operand, Primitive, TrapKind, Type,
};
use crate::lift::{Address, Lifter, MAX_CACHED, stack_access};
use crate::source::Pos;

const MOST_ARGUMENTS: u64 = 16;
/// Tail duplication stops once this many times the object's size has been translated.
const MOST_COPIES: usize = 3;
/// Added to that allowance, so that a small object never shares.
const FREE_WORDS: usize = 2000;
const SHORTEST_PART: usize = 32;

pub(super) struct Machine7Module<'a> {
    program: &'a LinkedObject,
    word: Type,
    stack_floor: u32,
    /// How many slots `--print-stack` shows.
    printed: Option<usize>,
    tracing: bool,
    reaches: RefCell<FxHashMap<usize, u64>>,
    /// How many more words may be translated before tails are shared.
    allowance: Cell<usize>,
}

/// Where `PUSH_ARG` finds its values.
enum ArgumentSource {
    /// The deepest first.
    Passed(Vec<Operand>),
    InFrame {
        top: Operand,
        bottom: Operand,
    },
}

/// The routine being translated.
struct RoutineFrame {
    stack: Lifter,
    bottom: Operand,
}

impl Module for Machine7Module<'_> {
    fn function(&self, id: FuncId) -> Function {
        if id == ENTRY {
            return self.entry();
        }
        let address = routine_of(id);
        let mut ir = Builder::new(id, vec![self.word]);
        let top = ir.param(Type::I32).into();
        let bottom = if id.is_continuation() { ir.param(Type::I32).into() } else { top };
        let arguments = if takes_registers(id) {
            ArgumentSource::Passed(
                (0..self.reach(address)).map(|_| ir.param(self.word).into()).collect(),
            )
        } else {
            let callers_top = if id.is_continuation() { ir.param(Type::I32).into() } else { top };
            ArgumentSource::InFrame { top: callers_top, bottom: ir.param(Type::I32).into() }
        };
        let stack = Lifter::over_memory(ir, self.word, top, Some(bottom))
            .traced(self.tracing.then_some(bottom));
        let mut frame = RoutineFrame { stack, bottom };
        let end = self.end_of_copy(address);
        for (at, instruction) in self.program.routine_at(address) {
            if !frame.stack.ir.is_reachable() {
                break;
            }
            if at == end {
                self.continue_at(&mut frame, at, &arguments);
                break;
            }
            self.allowance.update(|left| left.saturating_sub(1));
            frame.stack.step(Pos(at as u32));
            self.instruction(&mut frame, instruction, &arguments);
        }
        frame.stack.finish()
    }

    fn name(&self, id: FuncId) -> String {
        if id == ENTRY { ENTRY_NAME.into() } else { self.program.routine_name(routine_of(id)) }
    }

    fn routines(&self) -> Vec<FuncId> {
        let usual =
            |at| if self.reach(at) <= MOST_ARGUMENTS { in_registers(at) } else { in_memory(at) };
        self.program.entry_points().into_iter().map(usual).collect()
    }
}

impl<'a> Machine7Module<'a> {
    pub fn new(
        program: &'a LinkedObject,
        stack_floor: u32,
        printed: Option<usize>,
        tracing: bool,
    ) -> Self {
        Self {
            program,
            word: integer_type(program.object.width),
            stack_floor,
            printed,
            tracing,
            reaches: RefCell::default(),
            allowance: Cell::new(MOST_COPIES * program.object.end + FREE_WORDS),
        }
    }

    /// How many of its caller's slots the routine at `address` needs.
    fn reach(&self, address: usize) -> u64 {
        // Routines may share a tail, so memoise at every 64th address too. Otherwise many entry
        // points into one long routine would take quadratic time.
        let mut reaches = self.reaches.borrow_mut();
        let mut reach = 0;
        let mut scanned = Vec::new();
        for (at, instruction) in self.program.routine_at(address) {
            let is_kept = at == address || at.is_multiple_of(64);
            if let Some(&rest) = reaches.get(&at).filter(|_| is_kept) {
                reach = rest;
                break;
            }
            scanned.push((is_kept.then_some(at), instruction));
        }
        for (kept, instruction) in scanned.into_iter().rev() {
            reach = reach.max(instruction.reach());
            reaches.extend(kept.map(|at| (at, reach)));
        }
        reach
    }

    /// Where a routine that starts at `address` hands over to a continuation, once the allowance is
    /// spent.
    ///
    /// As in a Fenwick tree, a part's length is the lowest set bit of its address: 96 runs to 128,
    /// and 128 to 256. So a chain of continuations, and the number of copies of any word, are both
    /// logarithmic.
    fn end_of_copy(&self, address: usize) -> usize {
        match self.allowance.get() {
            0 if address.is_multiple_of(SHORTEST_PART) => {
                address + (1 << address.trailing_zeros().min(31))
            }
            0 => address.next_multiple_of(SHORTEST_PART),
            _ => usize::MAX,
        }
    }

    fn continue_at(
        &self,
        RoutineFrame { stack, bottom }: &mut RoutineFrame,
        address: usize,
        arguments: &ArgumentSource,
    ) {
        let mut args = vec![stack.flush(), *bottom];
        let form = match *arguments {
            ArgumentSource::Passed(ref values) => {
                args.extend(&values[values.len() - self.reach(address) as usize..]);
                in_registers(address)
            }
            ArgumentSource::InFrame { top, bottom } => {
                args.extend([top, bottom]);
                in_memory(address)
            }
        };
        let results = stack.ir.call(FuncId::continuation(form.0), args, &[self.word]);
        stack.ir.ret(results);
    }

    fn entry(&self) -> Function {
        let mut ir = Builder::new(ENTRY, Vec::new());
        let top = ir.param(Type::I32).into();
        let bottom = Operand::i32(STACK_TOP);
        let mut frame =
            RoutineFrame { stack: Lifter::over_memory(ir, self.word, top, Some(bottom)), bottom };
        self.call(&mut frame, self.program.object.main);
        if let Some(count) = self.printed {
            for index in (0..count).rev() {
                let value = frame.stack.peek(index);
                put(&mut frame.stack.ir, if index + 1 == count { b"[" } else { b"," });
                frame.stack.ir.perform(Primitive::PutUnsigned, &[value]);
            }
            put(&mut frame.stack.ir, b"]\n");
        }
        frame.stack.ir.ret(Vec::new());
        frame.stack.finish()
    }

    fn instruction(
        &self,
        frame: &mut RoutineFrame,
        Instruction { opcode, operand }: Instruction,
        arguments: &ArgumentSource,
    ) {
        let stack = &mut frame.stack;
        match opcode {
            Opcode::Push => stack.push(Operand::Const(self.word, operand)),
            Opcode::Pop => stack.drop(1),
            Opcode::Sum => stack.apply(|ir, [a, b]| ir.binary(BinaryOp::Add, a, b)),
            Opcode::SumX => sum_many(stack),
            Opcode::PCall => {
                let count = stack.pop();
                stack.ir.check(
                    stack.ir.test_imm(Cond::Eq, count, 1),
                    Fault::new(TrapKind::BadArgumentCount, count),
                );
                let value = stack.pop();
                stack.ir.perform(Primitive::PutUnsigned, &[value]);
                put(&mut stack.ir, b"\n");
                stack.push(stack.constant(0));
            }
            Opcode::Call => self.call(frame, operand as usize),
            Opcode::Ret => {
                let result = stack.pop();
                stack.ir.ret(vec![result]);
            }
            Opcode::PushArg => {
                let value = self.argument(&mut stack.ir, arguments, operand);
                stack.push(value);
            }
            Opcode::IncSp if operand < MAX_CACHED as u64 => {
                (0..operand).for_each(|_| stack.push(stack.constant(0)))
            }
            Opcode::IncSp => stack.push_zeros(operand, self.stack_floor),
            Opcode::PushLocal => {
                let index = self.slot_index(stack, operand);
                let value = stack.peek_computed(index);
                stack.push(value);
            }
            Opcode::PopLocal => {
                let value = stack.pop();
                let index = self.slot_index(stack, operand);
                stack.poke_computed(index, value);
            }
        }
    }

    /// Checks a slot's number, and gives how far below the top it is.
    fn slot_index(&self, stack: &mut Lifter, slot: u64) -> Operand {
        let depth = stack.depth();
        let below = Operand::Const(self.word, self.word.wrap(slot.wrapping_sub(1)));
        let is_in_frame = stack.ir.test(Cond::LtU, below, depth);
        stack.ir.check(is_in_frame, Fault::new(TrapKind::BadSlot, depth));
        stack.ir.binary(BinaryOp::Sub, depth, Operand::Const(self.word, slot))
    }

    fn argument(&self, ir: &mut Builder, arguments: &ArgumentSource, index: u64) -> Operand {
        match *arguments {
            ArgumentSource::Passed(ref values) => values[values.len() - 1 - index as usize],
            ArgumentSource::InFrame { top, bottom } => {
                let bytes = ir.binary(BinaryOp::Sub, bottom, top);
                let shift = self.word.size() as i64;
                let depth = ir.binary_imm(BinaryOp::ShrU, bytes, shift);
                let index = u32::try_from(index).unwrap_or(u32::MAX);
                ir.check(
                    ir.test(Cond::GtU, depth, Operand::i32(index)),
                    Fault::new(TrapKind::BadArgument, depth),
                );
                let address = Address::of(top).plus((index << shift) as i32);
                ir.load(self.word, stack_access(address, self.word, TrapKind::BadArgument))
            }
        }
    }

    fn call(&self, RoutineFrame { stack, bottom }: &mut RoutineFrame, address: usize) {
        let call_with_frame = |stack: &mut Lifter| {
            let top = stack.flush();
            stack.ir.call(in_memory(address), vec![top, *bottom], &[self.word])[0]
        };
        let reach = self.reach(address);
        let result = if reach > MOST_ARGUMENTS {
            call_with_frame(stack)
        } else {
            if let Some(enough) = stack.has(reach as usize) {
                stack.divert_if(enough.negated(), |stack| {
                    stack.rarely(call_with_frame);
                    // The callee has no branches, so it always traps at its `PUSH_ARG`. This only
                    // ends the block.
                    stack.ir.trap(TrapKind::BadArgument);
                });
                stack.assume_depth(reach as usize);
            }
            let mut args = vec![stack.address_of(stack.cached()).value(&mut stack.ir)];
            args.extend(stack.peek_many(reach as usize));
            stack.ir.call(in_registers(address), args, &[self.word])[0]
        };
        stack.push(result);
    }
}

fn put(ir: &mut Builder, text: &[u8]) {
    text.iter().for_each(|&byte| ir.perform(Primitive::PutByte, &[Operand::i32(byte.into())]));
}

fn sum_many(stack: &mut Lifter) {
    let count = stack.pop();
    let zero = stack.constant(0);
    let sum = match count.constant().filter(|&count| count <= MAX_CACHED as u64) {
        Some(count) => {
            let terms = stack.peek_many(count as usize);
            stack.drop(count as usize);
            terms
                .into_iter()
                .reduce(|sum, term| stack.ir.binary(BinaryOp::Add, sum, term))
                .unwrap_or(zero)
        }
        None => {
            let wide = stack.ir.resize(count, Type::I64);
            let most = Operand::Const(Type::I64, u32::MAX.into());
            let needed = stack.ir.select(stack.ir.test(Cond::LtU, wide, most), wide, most);
            let fault = stack.underflow(needed);
            stack.check_against_depth(count, Cond::LeU, fault);
            stack.fold_computed(count, BinaryOp::Add, zero)
        }
    };
    stack.push(sum);
}
