//! The Postfix machine as its definition reads: bytes, and four registers.

use cairn::TrapKind;

use super::FILE;
use super::arithmetic::{self, double_bits, float_bits};
use super::assemble::{CODE, DATA, Image, Instruction, RODATA};
use crate::verdict::{End, Expected};

const MOST_STEPS: usize = 3_000_000;
const STACK: u32 = 0xc000_0000;
const STACK_LEN: u32 = 1 << 20;

/// The return address of `_main`.
const EXIT: u32 = CODE - 1;

struct Machine<'a> {
    image: &'a Image<'a>,
    data: Vec<u8>,
    /// `None` is a byte that the program has not written.
    stack: Vec<Option<u8>>,
    /// The running instruction and the next one.
    at: u32,
    next: u32,
    sp: u32,
    fp: u32,
    r32: u32,
    r64: u64,
    callers: Vec<u32>,
    output: Vec<u8>,
}

pub fn run(image: &Image) -> Expected {
    let mut machine = Machine {
        image,
        data: image.data.clone(),
        stack: vec![None; STACK_LEN as usize],
        at: image.main,
        next: image.main,
        sp: STACK + STACK_LEN,
        fp: 0,
        r32: 0,
        r64: 0,
        callers: Vec::new(),
        output: Vec::new(),
    };
    machine.push(4, EXIT.into()).unwrap();
    let end = (0..MOST_STEPS).find_map(|_| machine.step().err()).unwrap_or(End::TooLong);
    Expected { output: machine.output, end }
}

impl Machine<'_> {
    fn step(&mut self) -> Result<(), End> {
        (self.at, self.next) = (self.next, self.next + 1);
        let Instruction { mnemonic, text, operand, .. } =
            self.image.code[(self.at - CODE) as usize];
        let local = self.fp.wrapping_add(operand);
        let result = match mnemonic {
            "INT" | "ADDR" => operand,
            "LOCAL" => local,
            "SP" => self.sp,
            "FLOAT" => (text.parse::<f64>().unwrap() as f32).to_bits(),
            "ADDRV" => self.load(operand, 4)? as u32,
            "LOCV" => self.load(local, 4)? as u32,
            "LDBYTE" => self.load_popped(1)? as i8 as u32,
            "LDSHORT" => self.load_popped(2)? as i16 as u32,
            "LDINT" | "LDFLOAT" => self.load_popped(4)? as u32,
            "LDFVAL32" => self.r32,
            "DUP32" => self.load(self.sp, 4)? as u32,
            "NEG" => self.word()?.wrapping_neg(),
            "NOT" => !self.word()?,
            "D2I" => arithmetic::nearest_integer(self.double()?),
            "D2F" => float_bits(self.double()? as f32),
            "DCMP" => {
                let (y, x) = (self.double()?, self.double()?);
                x.partial_cmp(&y).map_or(-1, |order| order as i32) as u32
            }
            "INCR" | "DECR" => {
                let address = self.word()?;
                let change = if mnemonic == "INCR" { operand } else { operand.wrapping_neg() };
                let sum = (self.load(address, 4)? as u32).wrapping_add(change);
                self.store(address, 4, sum.into())?;
                address
            }
            "ADD" | "SUB" | "MUL" | "AND" | "OR" | "XOR" | "DIV" | "MOD" | "UDIV" | "UMOD"
            | "SHTL" | "SHTRU" | "SHTRS" | "ROTL" | "ROTR" | "EQ" | "NE" | "LT" | "LE" | "GT"
            | "GE" | "ULT" | "ULE" | "UGT" | "UGE" => {
                let (b, a) = (self.word()?, self.word()?);
                arithmetic::integer(mnemonic, a, b).map_err(|kind| self.trap(kind))?
            }
            _ => return self.step_giving_double(mnemonic, text, operand),
        };
        self.push(4, result.into())
    }

    fn step_giving_double(&mut self, mnemonic: &str, text: &str, operand: u32) -> Result<(), End> {
        let result = match mnemonic {
            "DOUBLE" => text.parse::<f64>().unwrap().to_bits(),
            "LDDOUBLE" => self.load_popped(8)?,
            "LDFVAL64" => self.r64,
            "DUP64" => self.load(self.sp, 8)?,
            "DNEG" => self.pop(8)? ^ 1 << 63,
            "I2D" => f64::from(self.word()? as i32).to_bits(),
            "F2D" => double_bits(f32::from_bits(self.word()?).into()),
            "DADD" | "DSUB" | "DMUL" | "DDIV" => {
                let (y, x) = (self.double()?, self.double()?);
                double_bits(match mnemonic {
                    "DADD" => x + y,
                    "DSUB" => x - y,
                    "DMUL" => x * y,
                    _ => x / y,
                })
            }
            _ => return self.step_for_effect(mnemonic, text, operand),
        };
        self.push(8, result)
    }

    fn step_for_effect(&mut self, mnemonic: &str, text: &str, operand: u32) -> Result<(), End> {
        match mnemonic {
            "LABEL" | "ALIGN" | "NOP" | "NIL" => {}
            "ADDRA" => self.pop_into(operand, 4)?,
            "LOCA" => self.pop_into(self.fp.wrapping_add(operand), 4)?,
            "STBYTE" => self.word().and_then(|address| self.pop_into(address, 1))?,
            "STSHORT" => self.word().and_then(|address| self.pop_into(address, 2))?,
            "STINT" | "STFLOAT" => self.word().and_then(|address| self.pop_into(address, 4))?,
            "STDOUBLE" => self.word().and_then(|address| self.pop_into(address, 8))?,
            "STFVAL32" => self.r32 = self.word()?,
            "STFVAL64" => self.r64 = self.pop(8)?,
            "SWAP32" | "SWAP64" => {
                let size = if mnemonic == "SWAP32" { 4 } else { 8 };
                let (b, a) = (self.pop(size)?, self.pop(size)?);
                self.push(size, b)?;
                self.push(size, a)?;
            }
            "ALLOC" => self.word().and_then(|bytes| self.reserve(bytes))?,
            "TRASH" => self.sp += operand,
            "ENTER" | "START" => {
                self.push(4, self.fp.into())?;
                self.fp = self.sp;
                self.reserve(operand)?;
            }
            "LEAVE" => {
                self.sp = self.fp;
                self.fp = self.word()?;
            }
            "CALL" if text.starts_with("print") => self.print(text)?,
            "CALL" => self.call(operand)?,
            "BRANCH" => self.word().and_then(|target| self.call(target))?,
            "RET" | "RETN" => {
                self.next = self.word()?;
                self.sp += operand;
                let caller = self.callers.pop().ok_or(End::Status(self.r32 as u8))?;
                assert_eq!(self.next, caller + 1, "the generator lost a return address");
            }
            "JMP" => self.next = operand,
            "LEAP" => self.next = self.word().and_then(|to| self.code(to, TrapKind::BadJump))?,
            _ => {
                let top = self.word()?;
                let jumps = match mnemonic {
                    "JZ" => top == 0,
                    "JNZ" => top != 0,
                    _ => arithmetic::compare(&mnemonic[1..], self.word()?, top),
                };
                if jumps {
                    self.next = operand;
                }
            }
        }
        Ok(())
    }

    fn code(&self, address: u32, fault: TrapKind) -> Result<u32, End> {
        if (CODE..RODATA).contains(&address) { Ok(address) } else { Err(self.trap(fault)) }
    }

    fn call(&mut self, target: u32) -> Result<(), End> {
        self.next = self.code(target, TrapKind::BadCall)?;
        self.callers.push(self.at);
        self.push(4, (self.at + 1).into())
    }

    fn print(&mut self, function: &str) -> Result<(), End> {
        let text = match function {
            "printi" => (self.load(self.sp, 4)? as i32).to_string(),
            "printd" => arithmetic::printed(f64::from_bits(self.load(self.sp, 8)?))
                .ok_or(End::Unspecified)?,
            "prints" => {
                let start = (self.load(self.sp, 4)? as u32 - RODATA) as usize;
                let bytes = self.image.rodata[start..].iter().take_while(|&&byte| byte != 0);
                bytes.map(|&byte| char::from(byte)).collect()
            }
            _ => "\n".into(),
        };
        self.output.extend(text.bytes());
        Ok(())
    }

    fn reserve(&mut self, bytes: u32) -> Result<(), End> {
        let top = (self.sp - STACK) as usize;
        self.stack[top.checked_sub(bytes as usize).ok_or(End::TooLong)?..top].fill(None);
        self.sp -= bytes;
        Ok(())
    }

    fn load(&self, address: u32, size: u32) -> Result<u64, End> {
        (0..size).rev().try_fold(0, |value, offset| {
            let byte = match address.wrapping_add(offset) {
                at @ RODATA..DATA => self.image.rodata[(at - RODATA) as usize],
                at if at >> 24 == DATA >> 24 => self.data[(at - DATA) as usize],
                at if at.wrapping_sub(STACK) < STACK_LEN => self.stack[(at - STACK) as usize]
                    .filter(|_| at >= self.sp)
                    .expect("the generator read memory that it had not written"),
                _ => return Err(self.trap(TrapKind::BadLoad)),
            };
            Ok(value << 8 | u64::from(byte))
        })
    }

    fn store(&mut self, address: u32, size: u32, value: u64) -> Result<(), End> {
        for (offset, byte) in (0..size).zip(value.to_le_bytes()) {
            match address.wrapping_add(offset) {
                at if at >> 24 == DATA >> 24 => self.data[(at - DATA) as usize] = byte,
                at if at.wrapping_sub(STACK) < STACK_LEN => {
                    self.stack[(at - STACK) as usize] = Some(byte);
                }
                _ => return Err(self.trap(TrapKind::BadStore)),
            }
        }
        Ok(())
    }

    fn push(&mut self, size: u32, value: u64) -> Result<(), End> {
        self.reserve(size)?;
        self.store(self.sp, size, value)
    }

    fn pop(&mut self, size: u32) -> Result<u64, End> {
        self.load(self.sp, size).inspect(|_| self.sp += size)
    }

    fn word(&mut self) -> Result<u32, End> {
        self.pop(4).map(|word| word as u32)
    }

    fn double(&mut self) -> Result<f64, End> {
        self.pop(8).map(f64::from_bits)
    }

    fn load_popped(&mut self, size: u32) -> Result<u64, End> {
        self.word().and_then(|address| self.load(address, size))
    }

    fn pop_into(&mut self, address: u32, size: u32) -> Result<(), End> {
        self.pop(size.max(4)).and_then(|value| self.store(address, size, value))
    }

    fn trap(&self, kind: TrapKind) -> End {
        let chain = self.callers.iter().chain([&self.at]).rev();
        let lines = chain.map(|at| self.image.code[(at - CODE) as usize].line);
        End::Trap(kind, lines.map(|line| format!("{FILE}:{line}:1")).collect())
    }
}
