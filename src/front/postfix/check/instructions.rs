//! The transfer function: what each instruction does to the abstract state.

use super::mistake::Mistake;
use super::state::{Doubt, FrameState, Kind, Location, Register, Trust, Word};
use super::summaries::VariableAccess;
use super::walk::{FunctionChecker, Successor};
use crate::front::postfix::op::{Datum, Op, WORD};
use crate::ir::{BinaryOp, Cond, DivideOp, Type, UnaryOp};

/// Whether the instruction's x86 code writes `eax`, where a result is natively kept.
fn overwrites_eax(op: Op) -> bool {
    use BinaryOp::{Rotl, Rotr, Shl, ShrS, ShrU};
    match op {
        Op::Binary(op) => !op.is_float() && !matches!(op, Shl | ShrU | ShrS | Rotl | Rotr),
        Op::Shuffle(&(inputs, _)) => inputs > 1,
        Op::Double(_) | Op::Local(_) | Op::Load(_) | Op::Store(_) | Op::StoreExtended => true,
        Op::StoreLocal(..) | Op::StoreGlobal(_) | Op::Increase { .. } | Op::Alloc => true,
        Op::Divide(_) | Op::Compare(_) | Op::Leap | Op::JumpIfWord(..) | Op::JumpIf(..) => true,
        _ => false,
    }
}

impl FunctionChecker<'_> {
    pub fn step(&mut self, op: Op) -> Successor {
        let flow = self.execute(op);
        let state = &mut self.state;
        let is_branch = matches!(op, Op::JumpIfWord(..) | Op::JumpIf(..));
        state.r32 = match state.r32 {
            register if !overwrites_eax(op) => register,
            Register::Set(source) | Register::Called(source) => {
                Register::Overwritten { has_branched: is_branch, source, by: self.at }
            }
            Register::Overwritten { has_branched, source, by } => {
                Register::Overwritten { has_branched: has_branched || is_branch, source, by }
            }
            Register::Inherited | Register::Scratch => Register::Scratch,
        };
        // With the stack empty, a statement has ended, and the next starts afresh.
        let code = self.subject.code;
        let ends_statement = match op {
            Op::Trash(_) => !matches!(code.op(self.at + 1), Op::GetResult(_)),
            _ => op.effect().0 > 0 && op != Op::Branch,
        };
        if ends_statement && state.stack.iter().rev().all(Word::is_spent) {
            let follows_call = matches!(
                (op, code.op(self.at.saturating_sub(1))),
                (Op::Trash(_), Op::Call(_) | Op::Branch)
            );
            state.suspect = state.suspect.filter(|_| follows_call);
            if state.trust == Trust::AfterMistake {
                state.trust = Trust::Full;
            }
        }
        flow
    }

    fn execute(&mut self, op: Op) -> Successor {
        match op {
            Op::Int(value) => self.push(Kind::Constant(value)),
            Op::Double(_) => self.push_value(true, None),
            Op::Address(address) => {
                self.note_escape(Location::Global(address));
                let source = self.code().index(address).map(Location::Function);
                self.push_word(Word { source, ..Word::new(Kind::Label(address), self.at) });
            }
            Op::Local(offset) => {
                self.check_local(offset, false);
                self.note_escape(Location::Local(self.found.entry, offset));
                self.push(Kind::Local(offset));
            }
            Op::Sp => self.push(Kind::Top),
            Op::Load(datum) => {
                let address = self.pop_address();
                self.load(address.kind, datum);
            }
            Op::Store(datum) => {
                let address = self.pop_address();
                self.store(address.kind, datum);
            }
            Op::StoreExtended => {
                self.pop_address();
                self.pop_word();
            }
            Op::LoadLocal(offset, datum) => self.load(Kind::Local(offset), datum),
            Op::StoreLocal(offset, datum) => self.store(Kind::Local(offset), datum),
            Op::LoadGlobal(address) => self.load(Kind::Label(address), WORD),
            Op::StoreGlobal(address) => self.store(Kind::Label(address), WORD),
            Op::Increase { pops: true, .. } => _ = self.pop_address(),
            Op::Increase { .. } => self.expect_address(0, false),
            Op::Alloc => self.allocate(),
            Op::Trash(bytes) => self.trash(bytes),
            Op::Shuffle(&(inputs, outputs)) => self.shuffle(inputs, outputs),
            Op::Negate | Op::Not => {
                self.pop_number();
                self.push(Kind::Word);
            }
            Op::Binary(op) if op.is_float() => self.compute(&[true, true], true),
            Op::DoubleCompare => self.compute(&[true, true], false),
            Op::Binary(BinaryOp::Add) => self.add(),
            Op::Binary(BinaryOp::Mul) | Op::Divide(DivideOp::DivS) => {
                self.pop_number();
                self.pop_number();
                self.push(Kind::Word);
            }
            Op::Binary(_) | Op::Divide(_) | Op::Compare(_) => self.compute(&[false, false], false),
            Op::Unary(op) => {
                let (from, to) = op.types();
                let is_returned = matches!(self.code().op(self.at + 1), Op::SetResult(_));
                let operand = if op == UnaryOp::IntToFloat && !is_returned {
                    self.pop_number()
                } else {
                    self.pop_value(from == Type::F64)
                };
                // Some compilers return even a string or a function as a double.
                self.push_value(to == Type::F64, operand.source);
            }
            Op::Enter(bytes) => self.enter(bytes),
            Op::Leave => self.leave(),
            Op::Call(address) => {
                let callee = self.code().index(address);
                // The address of a name that another module defines is 0.
                if callee.is_none() && address != 0 {
                    self.report(self.at, Mistake::CallOfVariable);
                }
                return self.call(callee.map(Location::Function));
            }
            Op::Branch => {
                if let Some(word) = self.peek(0).filter(|&word| self.is_variable(word)) {
                    self.fault(word.origin, Mistake::NumberAsAddress { user: self.at });
                }
                let Word { source: callee, origin, .. } = self.pop_address();
                if matches!(callee, Some(Location::Global(it)) if self.code().index(it).is_some()) {
                    self.report(origin, Mistake::LoadOfFunction);
                }
                return self.call(callee);
            }
            Op::SetResult(datum) => self.set_result(datum == Datum::Double),
            Op::GetResult(datum) => self.get_result(datum == Datum::Double),
            Op::Return(bytes) => {
                self.ret(bytes);
                return Successor::Stop;
            }
            Op::Jump(address) => return Successor::Jump(address),
            Op::Leap => {
                return match self.pop_address().kind {
                    Kind::Label(address) => Successor::Jump(address),
                    _ => Successor::Leap,
                };
            }
            Op::JumpIfWord(cond, address) => {
                return match self.pop_word().kind {
                    Kind::Constant(value) if (value == 0) == (cond == Cond::Eq) => {
                        Successor::Jump(address)
                    }
                    Kind::Constant(_) => Successor::On,
                    _ => Successor::Either(address),
                };
            }
            Op::JumpIf(_, address) => {
                self.pop_word();
                self.pop_word();
                return Successor::Either(address);
            }
            Op::Nop => {}
            Op::Builtin(_) | Op::Invalid => return Successor::Stop,
            Op::AllocBlock
            | Op::CompareDoubles(_)
            | Op::BranchThrough(_)
            | Op::IncreaseLocal(..) => {
                unreachable!("idioms are not read as one here")
            }
        }
        Successor::On
    }

    /// Each flag says whether that operand, or the result, is a double.
    fn compute(&mut self, operands: &[bool], result: bool) {
        operands.iter().for_each(|&is_double| _ = self.pop_value(is_double));
        self.push_value(result, None);
    }

    /// A constant offset from a variable is still a variable.
    fn add(&mut self) {
        let right = self.pop_word();
        let left = if self.is_variable(right) { self.pop_number() } else { self.pop_word() };
        self.push(match (left.kind, right.kind) {
            (Kind::Local(offset), Kind::Constant(more)) => {
                Kind::Local(offset.wrapping_add(more as i32))
            }
            (Kind::Label(address), Kind::Constant(more)) if self.is_variable(left) => {
                Kind::Label(address.wrapping_add(more))
            }
            _ => Kind::Word,
        });
    }

    fn shuffle(&mut self, inputs: usize, outputs: &[usize]) {
        // With nothing under the double, `SWAP64` cannot have been meant: it is being taken apart.
        if let ([high, low], [_, _]) = (&mut self.state.stack[..], outputs)
            && (inputs, high.kind, low.kind) == (2, Kind::High, Kind::Low)
        {
            (high.kind, low.kind) = (Kind::Word, Kind::Word);
        }
        // Any two words may be moved as one, but no double may be cut in two.
        if inputs == 1 || outputs.len() == 2 {
            (0..inputs).for_each(|above| self.expect_word(above));
        } else if self.peek(inputs - 1).is_none_or(|word| word.kind == Kind::Low) {
            (0..inputs).step_by(2).for_each(|above| self.expect_double(above));
        }
        self.need(inputs);
        let taken = self.state.stack.split_off(self.state.stack.len() - inputs);
        outputs.iter().for_each(|&index| self.push_word(taken[index]));
    }

    /// The operands under a block are out of reach.
    fn allocate(&mut self) {
        self.state.block_bytes = match self.pop_number().kind {
            Kind::Constant(bytes) => Some(bytes),
            _ => None,
        };
        self.state.stack.iter_mut().for_each(|word| word.doubt = Some(Doubt::Buried));
        // Without an `SP` to take its address, the block must be meant as operands.
        if self.code().op(self.at + 1) != Op::Sp {
            self.state.trust = Trust::OpenEnded;
        }
    }

    /// Escape analysis: unless the address is loaded or stored through at once, the variable may
    /// have accesses that the checker cannot see.
    fn note_escape(&mut self, variable: Location) {
        if !matches!(self.code().op(self.at + 1), Op::Load(_) | Op::Store(_)) {
            self.found.escaped.insert(variable);
        }
    }

    /// A function without locals may read one of its operands as if it were one.
    fn check_local(&mut self, offset: i32, is_store: bool) {
        if let FrameState::Open { enter, local_bytes } = self.state.frame
            && self.state.trust != Trust::OpenEnded
        {
            let room = if local_bytes == 0 && !is_store {
                4 * self.state.stack.len() as i64
            } else {
                local_bytes.into()
            };
            if i64::from(offset) < -room {
                self.found.lowest_local =
                    self.found.lowest_local.max(Some((offset.unsigned_abs(), enter, self.at)));
            }
        }
    }

    /// Notes an access, and gives the variable if it is known.
    fn access(&mut self, address: Kind, datum: Datum, is_store: bool) -> Option<Location> {
        let cell = match address {
            Kind::Local(offset) if matches!(self.state.frame, FrameState::Open { .. }) => {
                self.check_local(offset, is_store);
                let overlaps =
                    offset < 8 && i64::from(offset) + i64::from(datum.size().bytes()) > 0;
                // Loading the saved frame pointer is a way to reach an outer function's locals.
                if overlaps && (is_store || datum != WORD || offset != 0) {
                    self.report(self.at, Mistake::LocalOverlapsLinkage);
                }
                Location::Local(self.found.entry, offset)
            }
            Kind::Label(address) if address != 0 => {
                if is_store && self.subject.read_only.contains(&address) {
                    self.report(self.at, Mistake::StoreToConstant);
                }
                Location::Global(address)
            }
            _ => return None,
        };
        self.found.accesses.insert(self.at, VariableAccess { cell, datum, is_store });
        Some(cell)
    }

    fn load(&mut self, address: Kind, datum: Datum) {
        if address == Kind::Top && datum.size().bytes() >= 4 {
            return if datum == WORD {
                self.shuffle(1, &[0, 0])
            } else {
                self.shuffle(2, &[0, 1, 0, 1])
            };
        }
        let cell = self.access(address, datum, false);
        self.push_value(datum == Datum::Double, cell);
    }

    fn store(&mut self, address: Kind, datum: Datum) {
        let value = self.pop_value(datum == Datum::Double);
        let cell = self.access(address, datum, true);
        self.found.flows.extend(cell.zip(value.source));
    }
}
