//! Stacker as its definition reads, for source whose tokens are separated by spaces.
//!
//! The language does not say what number a pointer is, so here it is a block and nothing more.

use std::collections::HashMap;
use std::io::Write;

use cairn::TrapKind;

use super::FILE;
use crate::verdict::{End, Expected};

const MOST_STEPS: usize = 2_000_000;

/// No generated program has this much memory.
const FAR: i64 = 1 << 28;

#[derive(Clone, Copy)]
enum Cell {
    Number(i64),
    Pointer(usize),
}

struct Block {
    bytes: Vec<u8>,
    is_from_malloc: bool,
    is_live: bool,
}

#[derive(Clone, Copy)]
enum Meaning {
    Push(Cell),
    Call(usize),
    /// A control word, and the token after which it may go on.
    Jump(usize),
    Word,
}

struct Token<'a> {
    text: &'a str,
    line: usize,
    column: usize,
    meaning: Meaning,
}

#[derive(Default)]
struct Machine<'a> {
    bits: u32,
    tokens: Vec<Token<'a>>,
    at: usize,
    callers: Vec<usize>,
    stack: Vec<Cell>,
    blocks: Vec<Block>,
    has_freed: bool,
    input: &'a [u8],
    output: Vec<u8>,
}

pub fn run(source: &str, bits: u32, args: &[i64], input: &[u8]) -> Expected {
    let mut machine = Machine { bits, input, ..Machine::default() };
    machine.parse(source);
    machine.stack.extend(args.iter().rev().map(|&arg| Cell::Number(arg)));
    let name = machine.string(FILE.as_bytes());
    machine.stack.extend([name, Cell::Number(args.len() as i64 + 1)]);
    let end = (0..MOST_STEPS).find_map(|_| machine.step().err()).unwrap_or(End::TooLong);
    Expected { output: machine.output, end }
}

impl<'a> Machine<'a> {
    fn parse(&mut self, source: &'a str) {
        for (line, text) in (1..).zip(source.lines()) {
            let mut column = 1;
            for text in text.split(' ') {
                if !text.is_empty() {
                    self.tokens.push(Token { text, line, column, meaning: Meaning::Word });
                }
                column += text.len() + 1;
            }
        }
        let starts: HashMap<_, _> = (1..self.tokens.len())
            .filter(|&index| self.tokens[index - 1].text == ":")
            .map(|index| (self.tokens[index].text, index))
            .collect();
        self.at = starts["MAIN"];
        let (mut open, mut current) = (Vec::new(), 0);
        for index in 0..self.tokens.len() {
            let text = self.tokens[index].text;
            if let "ELSE" | "ENDIF" | "END" = text {
                let opener: usize = open.pop().unwrap();
                self.tokens[opener].meaning = Meaning::Jump(index);
                self.tokens[index].meaning = Meaning::Jump(opener);
            }
            let hex = text.strip_prefix("0x").map(|hex| u64::from_str_radix(hex, 16).unwrap());
            match text {
                ":" => current = index + 1,
                "IF" | "ELSE" | "WHILE" => open.push(index),
                "RECURSE" => self.tokens[index].meaning = Meaning::Call(current),
                _ if text.starts_with('"') => {
                    let string = self.string(text.trim_matches('"').as_bytes());
                    self.tokens[index].meaning = Meaning::Push(string);
                }
                _ if starts.contains_key(text) => {
                    self.tokens[index].meaning = Meaning::Call(starts[text]);
                }
                _ => {
                    if let Some(number) = hex.map(|hex| hex as i64).or(text.parse().ok()) {
                        self.tokens[index].meaning = Meaning::Push(Cell::Number(self.wrap(number)));
                    }
                }
            }
        }
    }

    fn step(&mut self) -> Result<(), End> {
        self.at += 1;
        let Token { text, meaning, .. } = self.tokens[self.at];
        match meaning {
            Meaning::Push(cell) => self.stack.push(cell),
            Meaning::Call(start) => self.callers.push(std::mem::replace(&mut self.at, start)),
            Meaning::Jump(target) => {
                let jumps = match text {
                    "IF" => self.number()? == 0,
                    "WHILE" => self.peek()? == 0,
                    "END" => self.peek()? != 0,
                    _ => text == "ELSE",
                };
                if jumps {
                    self.at = target;
                }
            }
            Meaning::Word => self.word(text)?,
        }
        Ok(())
    }

    fn word(&mut self, word: &str) -> Result<(), End> {
        match word {
            ";" | "RETURN" => self.at = self.callers.pop().ok_or(End::Status(0))?,
            "EXIT" => return Err(End::Status(self.number()? as u8)),
            "TRUE" | "ON" => self.push(-1),
            "FALSE" | "OFF" => self.push(0),
            "NOT" | "ABS" | "NEG" | "++" | "--" => {
                let t = self.number()?;
                self.push(match word {
                    "NOT" => !t,
                    "ABS" => t.wrapping_abs(),
                    "NEG" => t.wrapping_neg(),
                    "++" => t.wrapping_add(1),
                    _ => t.wrapping_sub(1),
                });
            }
            "*/" => {
                self.need(3)?;
                let (c, b, a) = (self.number()?, self.number()?, self.number()?);
                self.push(self.binary("/", self.wrap(c.wrapping_mul(b)), a)?);
            }
            "PICK" | "ROLL" => {
                let below = self.number()?;
                let index = self.index(below)?;
                let cell =
                    if word == "PICK" { self.stack[index] } else { self.stack.remove(index) };
                self.stack.push(cell);
            }
            "SELECT" => {
                self.need(2)?;
                let (m, n) = (self.number()?, self.number()?);
                if !(1..=n).contains(&m) {
                    return Err(self.trap(TrapKind::BadIndex));
                }
                let (kept, lowest) = (self.stack[self.index(m - 1)?], self.index(n - 1)?);
                self.stack.truncate(lowest);
                self.stack.push(kept);
            }
            "MALLOC" | "FREE" | "GET" | "PUT" | ">s" => self.memory_word(word)?,
            ">d" | ">c" | "SPACE" | "TAB" | "CR" | "DUMP" => self.output_word(word)?,
            "<d" | "<c" | "<s" => self.input_word(word)?,
            _ => match shuffle(word) {
                Some((count, order)) => {
                    self.need(count)?;
                    let start = self.stack.len() - count;
                    order.iter().for_each(|index| self.stack.push(self.stack[start + index]));
                    self.stack.drain(start..start + count);
                }
                None => {
                    self.need(2)?;
                    let (t, s) = (self.number()?, self.number()?);
                    self.push(self.binary(word, t, s)?);
                }
            },
        }
        Ok(())
    }

    fn binary(&self, word: &str, t: i64, s: i64) -> Result<i64, End> {
        Ok(match word {
            "+" => t.wrapping_add(s),
            "-" => t.wrapping_sub(s),
            "*" => t.wrapping_mul(s),
            "/" | "MOD" if s == 0 => return Err(self.trap(TrapKind::DivisionByZero)),
            "/" => t.wrapping_div(s),
            "MOD" => t.wrapping_rem(s),
            "<<" => s << t.rem_euclid(self.bits.into()),
            ">>" => s >> t.rem_euclid(self.bits.into()),
            "AND" => t & s,
            "OR" => t | s,
            "XOR" => t ^ s,
            "MIN" => t.min(s),
            "MAX" => t.max(s),
            "<" | "LT" => -i64::from(t < s),
            ">" | "GT" => -i64::from(t > s),
            "<=" | "LE" => -i64::from(t <= s),
            ">=" | "GE" => -i64::from(t >= s),
            "=" | "EQ" => -i64::from(t == s),
            "<>" | "NE" => -i64::from(t != s),
            _ => panic!("the generator wrote `{word}`"),
        })
    }

    fn memory_word(&mut self, word: &str) -> Result<(), End> {
        match word {
            "MALLOC" => match self.number()? {
                ..0 => return Err(self.trap(TrapKind::BadAllocationSize)),
                size @ 0..0x1000 => {
                    let block = self.block(vec![0; size as usize], true);
                    self.stack.push(block);
                }
                _ => return Err(End::Unspecified),
            },
            "FREE" => match self.pop()? {
                Cell::Number(0) => {}
                Cell::Pointer(id) if self.blocks[id].is_live && self.blocks[id].is_from_malloc => {
                    (self.blocks[id].is_live, self.has_freed) = (false, true);
                }
                Cell::Pointer(id) if self.blocks[id].is_live || id + 1 == self.blocks.len() => {
                    return Err(self.trap(TrapKind::BadFree));
                }
                Cell::Number(..0x1000) => return Err(self.trap(TrapKind::BadFree)),
                _ => return Err(End::Unspecified),
            },
            "GET" => {
                self.need(2)?;
                let index = self.number()?;
                let byte = *self.byte(index, TrapKind::BadLoad)?;
                self.push((byte as i8).into());
            }
            "PUT" => {
                self.need(3)?;
                let (value, index) = (self.number()?, self.number()?);
                *self.byte(index, TrapKind::BadStore)? = value as u8;
            }
            _ => {
                self.need(1)?;
                for index in 0.. {
                    match *self.byte(index, TrapKind::BadLoad)? {
                        0 => break,
                        byte => self.output.push(byte),
                    }
                }
            }
        }
        Ok(())
    }

    /// The byte at `index` from the pointer on top of the stack.
    fn byte(&mut self, index: i64, fault: TrapKind) -> Result<&mut u8, End> {
        let is_outside_memory = match self.stack[self.stack.len() - 1] {
            Cell::Number(address) => {
                !(0x1000..FAR).contains(&self.wrap(address.wrapping_add(index)))
            }
            Cell::Pointer(id) => {
                let Block { bytes, is_from_malloc, is_live } = &self.blocks[id];
                let size = bytes.len() as i64;
                if *is_live && (0..size).contains(&index) {
                    return Ok(&mut self.blocks[id].bytes[index as usize]);
                }
                // The one fact about layout that is assumed: the heap grows by 8-byte steps, so
                // memory ends with the newest block until something is freed.
                let is_last = *is_from_malloc && id + 1 == self.blocks.len() && !self.has_freed;
                !(-FAR..FAR).contains(&index) || (is_last && index >= (size.max(1) + 7) / 8 * 8)
            }
        };
        Err(if is_outside_memory { self.trap(fault) } else { End::Unspecified })
    }

    fn output_word(&mut self, word: &str) -> Result<(), End> {
        match word {
            ">d" => self.peek().map(|value| write!(self.output, "{value}").unwrap())?,
            ">c" => self.peek().map(|value| self.output.push(value as u8))?,
            "SPACE" => self.output.push(b' '),
            "TAB" => self.output.push(b'\t'),
            "CR" => self.output.push(b'\n'),
            _ => {
                self.output.extend(b"Stack Dump:\n");
                for (index, cell) in self.stack.iter().enumerate().skip(1).rev() {
                    let Cell::Number(value) = cell else { return Err(End::Unspecified) };
                    writeln!(self.output, "#{index:03}: {value}").unwrap();
                }
            }
        }
        Ok(())
    }

    fn input_word(&mut self, word: &str) -> Result<(), End> {
        let rest = self.input.trim_ascii_start();
        let length = match word {
            "<c" => rest.len().min(1),
            "<s" => rest.iter().take_while(|byte| !byte.is_ascii_whitespace()).count(),
            _ => rest.iter().take_while(|byte| matches!(byte, b'-' | b'0'..=b'9')).count(),
        };
        let taken;
        (taken, self.input) = rest.split_at(length);
        match word {
            "<c" => self.push(taken.first().map_or(-1, |&byte| byte.into())),
            "<s" => {
                let string = self.string(taken);
                self.stack.push(string);
            }
            _ if rest.is_empty() => self.push(0),
            _ => match String::from_utf8_lossy(taken).parse::<i128>() {
                Ok(number) => self.push(number as i64),
                Err(_) => return Err(self.trap(TrapKind::BadNumber)),
            },
        }
        Ok(())
    }

    fn block(&mut self, bytes: Vec<u8>, is_from_malloc: bool) -> Cell {
        self.blocks.push(Block { bytes, is_from_malloc, is_live: true });
        Cell::Pointer(self.blocks.len() - 1)
    }

    fn string(&mut self, text: &[u8]) -> Cell {
        self.block([text, &[0]].concat(), false)
    }

    fn wrap(&self, value: i64) -> i64 {
        if self.bits == 32 { (value as i32).into() } else { value }
    }

    fn push(&mut self, value: i64) {
        self.stack.push(Cell::Number(self.wrap(value)));
    }

    fn need(&self, count: usize) -> Result<(), End> {
        if self.stack.len() < count { Err(self.trap(TrapKind::StackUnderflow)) } else { Ok(()) }
    }

    fn pop(&mut self) -> Result<Cell, End> {
        self.stack.pop().ok_or_else(|| self.trap(TrapKind::StackUnderflow))
    }

    fn number(&mut self) -> Result<i64, End> {
        match self.pop()? {
            Cell::Number(value) => Ok(value),
            Cell::Pointer(_) => Err(End::Unspecified),
        }
    }

    fn peek(&mut self) -> Result<i64, End> {
        self.number().inspect(|&value| self.push(value))
    }

    /// Where the cell that is `below` the top is.
    fn index(&self, below: i64) -> Result<usize, End> {
        match (0..self.stack.len() as i64).contains(&below) {
            true => Ok(self.stack.len() - 1 - below as usize),
            false => Err(self.trap(TrapKind::BadIndex)),
        }
    }

    fn trap(&self, kind: TrapKind) -> End {
        let chain = self.callers.iter().chain([&self.at]).rev().map(|&at| &self.tokens[at]);
        End::Trap(kind, chain.map(|at| format!("{FILE}:{}:{}", at.line, at.column)).collect())
    }
}

/// How many cells a stack word takes, and which of them it leaves, the deepest being 0.
pub fn shuffle(word: &str) -> Option<(usize, &'static [usize])> {
    Some(match word {
        "DROP" => (1, &[]),
        "DROP2" => (2, &[]),
        "NIP" => (2, &[1]),
        "NIP2" => (4, &[2, 3]),
        "DUP" => (1, &[0, 0]),
        "DUP2" => (2, &[0, 1, 0, 1]),
        "SWAP" => (2, &[1, 0]),
        "SWAP2" => (4, &[2, 3, 0, 1]),
        "OVER" => (2, &[0, 1, 0]),
        "OVER2" => (4, &[0, 1, 2, 3, 0, 1]),
        "ROT" => (3, &[1, 2, 0]),
        "ROT2" => (6, &[2, 3, 4, 5, 0, 1]),
        "RROT" => (3, &[2, 0, 1]),
        "RROT2" => (6, &[4, 5, 0, 1, 2, 3]),
        "TUCK" => (2, &[1, 0, 1]),
        "TUCK2" => (4, &[2, 3, 0, 1, 2, 3]),
        _ => return None,
    })
}
