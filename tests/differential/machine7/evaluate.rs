//! Machine #7 as its definition reads: one stack, and a list of frames.

use std::io::Write;

use cairn::{TrapKind, Width};

use super::FILE;
use super::object::*;
use crate::verdict::{End, Expected};

const MOST_STEPS: usize = 3_000_000;
const MOST_FRAMES: usize = 150_000;
const MOST_SLOTS: u64 = 2_000_000;

struct Frame {
    /// Where its slots start in the stack.
    floor: usize,
    /// The address of the instruction that it is running.
    at: usize,
}

struct Machine<'a> {
    words: &'a [u64],
    bits: u32,
    stack: Vec<u64>,
    frames: Vec<Frame>,
    output: Vec<u8>,
}

pub fn run(words: &[u64], width: Width, args: &[u64], print_stack: bool) -> Expected {
    let frames = vec![Frame { floor: args.len(), at: words[0] as usize }];
    let mut machine =
        Machine { words, bits: width.bits(), stack: args.to_vec(), frames, output: Vec::new() };
    let end = (0..MOST_STEPS).find_map(|_| machine.step().err()).unwrap_or(End::TooLong);
    if print_stack && matches!(end, End::Status(_)) {
        let values: Vec<_> = machine.stack.iter().map(u64::to_string).collect();
        writeln!(machine.output, "[{}]", values.join(",")).unwrap();
    }
    Expected { output: machine.output, end }
}

impl Machine<'_> {
    fn step(&mut self) -> Result<(), End> {
        let &Frame { floor, at } = self.frames.last().unwrap();
        let operand = self.words[at] & ((1 << (self.bits - 8)) - 1);
        match (self.words[at] >> (self.bits - 8)) as u8 {
            PUSH => self.stack.push(operand),
            POP => drop(self.pop()?),
            SUM => self.sum(2)?,
            SUMX => self.pop().and_then(|count| self.sum(count))?,
            PCALL => {
                if self.pop()? != 1 {
                    return Err(self.trap(TrapKind::BadArgumentCount));
                }
                let value = self.pop()?;
                writeln!(self.output, "{value}").unwrap();
                self.stack.push(0);
            }
            CALL if self.frames.len() == MOST_FRAMES => return Err(End::Overflow),
            CALL => {
                self.frames.push(Frame { floor: self.stack.len(), at: operand as usize });
                return Ok(());
            }
            RET => {
                let result = self.pop()?;
                self.stack.truncate(floor);
                self.stack.push(result);
                self.frames.pop();
            }
            PUSH_ARG => {
                let callers_floor = self.frames.iter().nth_back(1).map_or(0, |frame| frame.floor);
                let argument = self.stack[callers_floor..floor].iter().nth_back(operand as usize);
                self.stack.push(*argument.ok_or_else(|| self.trap(TrapKind::BadArgument))?);
            }
            INC_SP if self.stack.len() as u64 + operand > MOST_SLOTS => return Err(End::Overflow),
            INC_SP => self.stack.resize(self.stack.len() + operand as usize, 0),
            PUSH_LOCAL => self.stack.push(self.stack[self.slot(operand)?]),
            POP_LOCAL => {
                let value = self.pop()?;
                let slot = self.slot(operand)?;
                self.stack[slot] = value;
            }
            opcode => panic!("the generator wrote opcode {opcode}"),
        }
        self.frames.last_mut().ok_or(End::Status(0))?.at += 1;
        Ok(())
    }

    fn depth(&self) -> u64 {
        (self.stack.len() - self.frames.last().unwrap().floor) as u64
    }

    fn pop(&mut self) -> Result<u64, End> {
        match self.depth() {
            0 => Err(self.trap(TrapKind::StackUnderflow)),
            _ => Ok(self.stack.pop().unwrap()),
        }
    }

    fn sum(&mut self, count: u64) -> Result<(), End> {
        let mut sum = 0u64;
        for _ in 0..count {
            sum = sum.wrapping_add(self.pop()?);
        }
        self.stack.push(sum & u64::MAX >> (64 - self.bits));
        Ok(())
    }

    fn slot(&self, number: u64) -> Result<usize, End> {
        if !(1..=self.depth()).contains(&number) {
            return Err(self.trap(TrapKind::BadSlot));
        }
        Ok(self.frames.last().unwrap().floor + number as usize - 1)
    }

    fn trap(&self, kind: TrapKind) -> End {
        let places = self.frames.iter().rev().map(|frame| format!("{FILE}, word {:#x}", frame.at));
        End::Trap(kind, places.collect())
    }
}
