//! The formula language as its definition reads, for well-formed text.

use std::collections::VecDeque;

pub const UNDERFLOW: &str = "stack underflow";
pub const DIVISION: &str = "division by zero";
pub const OUTSIDE: &str = "access outside the bytes being patched";
pub const TOO_WIDE: &str = "value does not fit its LEB128 field";
pub const LEFTOVERS: &str = "values left on the stack at `$`";
pub const NOT_SET: &str = "is read but not set";

#[derive(Debug)]
pub struct Fault {
    pub message: &'static str,
    pub column: usize,
}

struct Operator<'a> {
    letter: char,
    digits: &'a str,
    column: usize,
}

pub struct Machine<'a> {
    operators: Vec<Operator<'a>>,
    bits: u32,
    is_big_endian: bool,
}

struct State<'a> {
    inputs: &'a [(&'a str, u64)],
    bytes: &'a mut [u8],
    stack: VecDeque<u64>,
    /// Offsets wrap, so the largest ones lie just before the buffer.
    cursor: u64,
    /// Once the first separator has been passed.
    value: Option<u64>,
}

impl State<'_> {
    fn pop(&mut self) -> Result<u64, &'static str> {
        self.stack.pop_back().ok_or(UNDERFLOW)
    }

    /// The first of two inputs with one name counts.
    fn input(&self, name: &str) -> Result<u64, &'static str> {
        self.inputs.iter().find(|(given, _)| *given == name).map(|input| input.1).ok_or(NOT_SET)
    }

    fn field(&mut self, size: usize) -> Result<&mut [u8], &'static str> {
        let start = usize::try_from(self.cursor).map_err(|_| OUTSIDE)?;
        self.bytes.get_mut(start..).and_then(|rest| rest.get_mut(..size)).ok_or(OUTSIDE)
    }
}

impl<'a> Machine<'a> {
    pub fn new(text: &'a str, bits: u32, is_big_endian: bool) -> Self {
        let (mut operators, mut at) = (Vec::new(), 0);
        while let Some(letter) = text[at..].chars().next() {
            let rest = &text[at + 1..];
            let length = match letter {
                'A' if !rest.starts_with(|next: char| next.is_ascii_digit()) => 0,
                'R' | 'Z' | 'S' | 'A' | 'T' | 'U' | 'u' | '#' => 2,
                'e' => 1,
                's' => 4,
                'i' => 8,
                'I' => 16,
                _ => 0,
            };
            operators.push(Operator { letter, digits: &rest[..length], column: at + 1 });
            at += 1 + length;
        }
        Self { operators, bits, is_big_endian }
    }

    /// The value and the check. Stores made before a fault stay.
    pub fn run(
        &self,
        inputs: &[(&str, u64)],
        bytes: &mut [u8],
        at: u64,
    ) -> Result<(u64, u64), Fault> {
        let mut state = State { inputs, bytes, stack: VecDeque::new(), cursor: at, value: None };
        let mut index = 0;
        loop {
            let Operator { letter, column, .. } = self.operators[index];
            let fault = |message| Fault { message, column };
            match letter {
                '$' => {
                    let last = state.pop().map_err(fault)?;
                    return match state.stack.is_empty() {
                        true => Ok(state.value.map_or((last, 0), |value| (value, last))),
                        false => Err(fault(LEFTOVERS)),
                    };
                }
                '?' if state.pop().map_err(fault)? != 0 => {}
                '?' | ':' => index = self.end_of_arm(index),
                _ => {
                    let pushed = self.apply(index, &mut state).map_err(fault)?;
                    state.stack.extend(pushed.map(|value| value & u64::MAX >> (64 - self.bits)));
                }
            }
            index += 1;
        }
    }

    fn end_of_arm(&self, start: usize) -> usize {
        let mut nesting = 0;
        for (index, operator) in self.operators.iter().enumerate().skip(start + 1) {
            match operator.letter {
                ':' | '!' if nesting == 0 => return index,
                '?' => nesting += 1,
                '!' => nesting -= 1,
                _ => {}
            }
        }
        panic!("the generator left a condition open")
    }

    /// Runs an operator, and gives what it pushes last.
    fn apply(&self, index: usize, state: &mut State) -> Result<Option<u64>, &'static str> {
        let Operator { letter, digits, .. } = self.operators[index];
        let number = u64::from_str_radix(digits, 16).unwrap_or(0);
        Ok(Some(match letter {
            't' => state.input("T00")?,
            'r' => state.input("T01")?,
            'A' if digits.is_empty() => state.input("A00")?,
            'P' | 'g' | 'R' | 'Z' | 'S' | 'A' | 'T' | 'U' | 'u' => {
                state.input(&format!("{letter}{digits}"))?
            }
            'M' => {
                state.pop()?;
                u64::from(state.input("M00")? << (64 - self.bits) != 0)
            }
            'm' => state.pop().map(|_| 0)?,
            's' | 'i' | 'I' => number,
            '~' => !state.pop()?,
            '#' => {
                let sign = if number < self.bits.into() { 1 << number } else { 0 };
                (state.pop()? ^ sign).wrapping_sub(sign)
            }
            '=' => *state.stack.back().ok_or(UNDERFLOW)?,
            '}' => state.stack.pop_front().ok_or(UNDERFLOW)?,
            '%' => {
                let (b, a) = (state.pop()?, state.pop()?);
                state.stack.push_back(b);
                a
            }
            '+' | '-' | '_' | '&' | '|' | '^' | '/' | '<' | '>' => {
                let (b, a) = (state.pop()?, state.pop()?);
                self.arithmetic(letter, a, b)?
            }
            'k' | 'l' | 'L' => {
                let mut field = state.field(size_of_access(letter))?.to_vec();
                state.cursor += field.len() as u64;
                if !self.is_big_endian {
                    field.reverse();
                }
                field.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
            }
            _ => return self.apply_without_result(index, state).map(|()| None),
        }))
    }

    fn arithmetic(&self, letter: char, a: u64, b: u64) -> Result<u64, &'static str> {
        Ok(match letter {
            '+' => a.wrapping_add(b),
            '-' => a.wrapping_sub(b),
            '_' => b.wrapping_sub(a),
            '&' => a & b,
            '|' => a | b,
            '^' => a ^ b,
            '/' => a.checked_div(b).ok_or(DIVISION)?,
            _ if b >= self.bits.into() => 0,
            '<' => a << b,
            _ => a >> b,
        })
    }

    fn apply_without_result(&self, index: usize, state: &mut State) -> Result<(), &'static str> {
        let Operator { letter, digits, .. } = self.operators[index];
        match letter {
            ' ' | '!' => {}
            '\\' => state.value = state.value.or(Some(state.stack.back().copied().unwrap_or(0))),
            '*' => drop(state.pop()?),
            '{' => state.pop().map(|top| state.stack.push_front(top))?,
            '@' => state.cursor = state.cursor.wrapping_add(state.pop()? as i32 as u64),
            'v' | 'w' | 'W' => {
                let (value, size) = (state.pop()?, size_of_access(letter));
                if self.operators[..index].iter().any(|earlier| "klL@".contains(earlier.letter)) {
                    state.cursor = state.cursor.wrapping_sub(size as u64);
                }
                let field = state.field(size)?;
                field.copy_from_slice(&value.to_le_bytes()[..size]);
                if self.is_big_endian {
                    field.reverse();
                }
            }
            'e' => {
                let (value, size) = (state.pop()?, digits.parse::<usize>().unwrap());
                if value >> (7 * size) != 0 {
                    return Err(TOO_WIDE);
                }
                for (place, byte) in state.field(size)?.iter_mut().enumerate() {
                    let more = if place + 1 < size { 0x80 } else { 0 };
                    *byte = (value >> (7 * place)) as u8 & 0x7f | more;
                }
            }
            _ => panic!("the generator wrote `{letter}`"),
        }
        Ok(())
    }
}

fn size_of_access(letter: char) -> usize {
    match letter {
        'k' | 'v' => 2,
        'l' | 'w' => 4,
        _ => 8,
    }
}
