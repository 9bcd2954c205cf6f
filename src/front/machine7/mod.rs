//! Machine #7, from the public course `vm-crash-course`: eleven instructions and no branches.
//!
//! An object is a sequence of words: main's address, a count, that many relocation entries, and
//! the body. A routine is whatever runs from a call's target to the next `RET`. It can read its
//! caller's frame but not change it, so it is a function of the top few slots of that frame.
//! `docs/machine7.md` has the details.

mod assemble;
mod check;
mod disassemble;
mod generate;
mod instruction;
mod lower;
mod object;
mod words;

use std::io;

pub(crate) use assemble::{DebugInfo, assemble, assemble_part};
pub(crate) use check::check;
pub(crate) use generate::generate;
pub(crate) use instruction::{Instruction, Opcode};
pub(crate) use object::{Object, Words};

use super::forms::routine_of;
use super::{Guest, Invocation, Start, integer_type, parse_unsigned, push_arguments, stack_memory};
use crate::ir::{FuncId, TrapKind};
use crate::lift::explain_underflow;
use crate::options::Options;
use crate::source::{Diagnostic, Error, ErrorKind, Pos, Sources, Span};

/// An object that has been validated and linked.
pub(crate) struct LinkedObject {
    pub name: String,
    pub image: cairn_runtime::Mapping,
    pub object: Object,
    /// What has been added to the operand of every `CALL`.
    pub base: u64,
    /// Present if the object was assembled from source just now.
    pub debug: Option<DebugInfo>,
}

impl LinkedObject {
    /// The instruction at a body address, as it is in the file.
    fn instruction_at(&self, address: usize) -> Instruction {
        let word = Words::new(&self.image, self.object.width).get(address);
        let instruction =
            Instruction::decode(word, self.object.width).expect("the body was validated");
        match instruction.opcode {
            Opcode::Call => Instruction { operand: instruction.operand - self.base, ..instruction },
            _ => instruction,
        }
    }

    /// The instructions from `address` to the next `RET`, inclusive.
    fn routine_at(&self, address: usize) -> impl Iterator<Item = (usize, Instruction)> {
        let mut returned = false;
        (address..self.object.end).map(|at| (at, self.instruction_at(at))).take_while(
            move |(_, instruction)| {
                !std::mem::replace(&mut returned, instruction.opcode == Opcode::Ret)
            },
        )
    }

    /// The addresses that main's entry and the calls name, in ascending order.
    fn entry_points(&self) -> Vec<usize> {
        let body = (self.object.body..self.object.end).map(|at| self.instruction_at(at));
        let targets = body
            .filter(|instruction| instruction.opcode == Opcode::Call)
            .map(|call| call.operand as usize);
        let mut entries: Vec<_> = targets.chain([self.object.main]).collect();
        entries.sort_unstable();
        entries.dedup();
        entries
    }

    fn routine_name(&self, address: usize) -> String {
        match self.debug.as_ref().and_then(|debug| debug.routine_name(address)) {
            Some(name) => name.into(),
            None if address == self.object.main => "main".into(),
            None => format!("at_{address:x}"),
        }
    }

    fn text_of(&self, Instruction { opcode, operand }: Instruction) -> String {
        match opcode {
            Opcode::Call => format!("call {}", self.routine_name(operand as usize)),
            _ if opcode.has_operand() => format!("{} {operand}", opcode.mnemonic()),
            _ => opcode.mnemonic().into(),
        }
    }
}

impl Guest for LinkedObject {
    fn start(
        &self,
        Invocation { args, tracing, .. }: Invocation,
        options: &Options,
    ) -> Result<Start<'_>, Error> {
        let word = integer_type(self.object.width);
        let parse = |arg: &Vec<u8>| {
            let (digits, negative) =
                arg.strip_prefix(b"-").map_or((&arg[..], false), |digits| (digits, true));
            let limit = if negative { 1 << (word.bits() - 1) } else { word.wrap(u64::MAX) };
            let value =
                parse_unsigned(digits).filter(|&value| value <= limit).ok_or_else(|| {
                    let arg = String::from_utf8_lossy(arg);
                    Diagnostic::new(format!(
                        "argument `{arg}` is not an integer of {} bits",
                        word.bits()
                    ))
                    .error(ErrorKind::Usage)
                })?;
            Ok(if negative { value.wrapping_neg() } else { value })
        };
        let values = args.iter().map(parse).collect::<Result<Vec<_>, Error>>()?;
        let memory = stack_memory(options)?;
        let top = push_arguments(&memory, word, values)?;
        let printed = options.print_stack.then_some(args.len() + 1);
        let module =
            Box::new(lower::Machine7Module::new(self, memory.stack_floor(), printed, tracing));
        Ok(Start { module, memory, args: vec![top] })
    }

    fn diagnostic(&self, pos: Pos, message: String) -> Diagnostic {
        match &self.debug {
            Some(debug) => debug.sources.diagnostic(debug.span(pos), message),
            None => Diagnostic::new(message).at(format!(
                "{}: {}",
                self.place(pos),
                self.instruction(pos)
            )),
        }
    }

    fn place(&self, pos: Pos) -> String {
        match &self.debug {
            Some(debug) => debug.sources.place(debug.span(pos).start),
            None => Object::place(&self.name, pos.0 as usize),
        }
    }

    fn sources(&self) -> Option<&Sources> {
        self.debug.as_ref().map(|debug| &debug.sources)
    }

    fn span(&self, pos: Pos) -> Option<Span> {
        self.debug.as_ref().map(|debug| debug.span(pos))
    }

    fn object(&self) -> Option<&LinkedObject> {
        Some(self)
    }

    fn instruction(&self, pos: Pos) -> String {
        self.text_of(self.instruction_at(pos.0 as usize))
    }

    fn show_cell(&self, bits: u64) -> String {
        bits.to_string()
    }

    fn explain(&self, kind: TrapKind, detail: u64) -> Option<String> {
        match kind {
            TrapKind::StackUnderflow => {
                Some(explain_underflow(detail, integer_type(self.object.width), "frame"))
            }
            TrapKind::BadSlot => {
                Some(format!("slots are numbered from 1, and the frame has {detail}"))
            }
            TrapKind::BadArgument => {
                Some(format!("arguments are numbered from 0, and the caller's frame has {detail}"))
            }
            TrapKind::BadArgumentCount => Some(format!("the count on the stack is {detail}")),
            _ => None,
        }
    }

    fn write_source(&self, only: Option<FuncId>, out: &mut dyn io::Write) -> io::Result<()> {
        disassemble::write(self, only.map(routine_of), out)
    }
}
