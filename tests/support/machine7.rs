//! Writes Machine #7 objects without the assembler under test.

use cairn::Width;

pub const PUSH: u8 = 1;
pub const POP: u8 = 2;
pub const SUM: u8 = 3;
pub const SUMX: u8 = 4;
pub const PCALL: u8 = 5;
pub const CALL: u8 = 6;
pub const RET: u8 = 7;
pub const PUSH_ARG: u8 = 8;
pub const INC_SP: u8 = 9;
pub const PUSH_LOCAL: u8 = 10;
pub const POP_LOCAL: u8 = 11;

/// The operand of `PCALL` that prints.
pub const PRINT: u64 = 255;

/// An opcode and its operand.
pub type Instruction = (u8, u64);

pub fn encode(width: Width, (opcode, operand): Instruction) -> u64 {
    u64::from(opcode) << (width.bits() - 8) | operand
}

/// The words of an object. `main` and the operands of calls are indices into `body`.
pub fn object_words(width: Width, main: usize, body: &[Instruction]) -> Vec<u64> {
    let calls: Vec<_> = (0..).zip(body).filter(|(_, (opcode, _))| *opcode == CALL).collect();
    let start = 2 + calls.len() as u64;
    let mut words = vec![start + main as u64, calls.len() as u64];
    words.extend(calls.iter().map(|(index, _)| start + index));
    words.extend(body.iter().map(|&(opcode, operand)| {
        encode(width, (opcode, if opcode == CALL { start + operand } else { operand }))
    }));
    words
}

pub fn file_bytes(width: Width, words: &[u64]) -> Vec<u8> {
    let size = width.bits() as usize / 8;
    words.iter().flat_map(|word| word.to_le_bytes().into_iter().take(size)).collect()
}
