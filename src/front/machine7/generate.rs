//! Large, runnable objects for measuring the linker.
//!
//! Nearly all of such an object is filler that is valid but never called, as in a program linked
//! with a big library. Main calls a sample of the filler and then a small call tree, which is hot,
//! and prints the sum of what they return.

use fastrand::Rng;

use super::instruction::{Instruction, Opcode, PRINT};
use super::object::Object;
use crate::options::Width;
use crate::source::{Diagnostic, Error, ErrorKind};

const MOST_RELOCATIONS: u64 = 100_000_000;
const LEAVES: usize = 64;
const CALLS_PER_ROUTINE: u64 = 16;
const SAMPLED: u64 = 100;
const TREE_LEVELS: u64 = 16;

struct Generator {
    body: Vec<Instruction>,
    rng: Rng,
}

impl Generator {
    fn emit(&mut self, opcode: Opcode, operand: u64) {
        self.body.push(Instruction { opcode, operand });
    }

    /// A routine of one argument: starting from it or from a constant, it adds up each callee's
    /// result for the sum so far.
    fn routine(&mut self, callees: &[u64], is_main: bool) -> u64 {
        let start = self.body.len() as u64;
        let constant = self.rng.u64(..1 << 20);
        self.emit(Opcode::Push, constant);
        if !is_main {
            self.emit(Opcode::PushArg, 0);
            self.emit(Opcode::Sum, 0);
        }
        for &callee in callees {
            self.emit(Opcode::Call, callee);
            self.emit(Opcode::Sum, 0);
        }
        if is_main {
            self.emit(Opcode::Push, 1);
            self.emit(Opcode::PCall, PRINT);
        }
        self.emit(Opcode::Ret, 0);
        start
    }
}

/// An object with exactly `relocations` calls. The same seed gives the same bytes.
pub(crate) fn generate(relocations: u64, seed: u64, width: Width) -> Result<Vec<u8>, Error> {
    // Each call takes an entry and little over two words, and every address must fit an operand.
    let most = MOST_RELOCATIONS.min(Instruction::largest_operand(width) * 3 / 10);
    if relocations > most {
        let message =
            format!("at most {most} relocations can be generated with {}-bit words", width.bits());
        return Err(Diagnostic::new(message).error(ErrorKind::Limit));
    }
    // The body is held once as instructions and once as words.
    let needed = relocations as usize * 64;
    if cairn_runtime::affordable(needed / 8) < needed / 8 {
        return Err(Diagnostic::new("not enough address space for an object of that size")
            .error(ErrorKind::Limit));
    }
    let mut generator = Generator {
        body: Vec::with_capacity(relocations as usize * 9 / 4 + 1024),
        rng: Rng::with_seed(seed),
    };
    let leaves: Vec<_> = (0..LEAVES).map(|_| generator.routine(&[], false)).collect();
    let levels = TREE_LEVELS.min(relocations / 8);
    let tree = (0..levels).fold(leaves[0], |below, _| generator.routine(&[below, below], false));
    let called_by_main = SAMPLED.min(relocations / (2 * CALLS_PER_ROUTINE)) + relocations.min(1);
    let mut remaining = relocations - 2 * levels - called_by_main;
    let mut filler = Vec::new();
    while remaining > 0 {
        let count = remaining.min(CALLS_PER_ROUTINE);
        let callees: Vec<_> =
            (0..count).map(|_| leaves[generator.rng.u32(..LEAVES as u32) as usize]).collect();
        filler.push(generator.routine(&callees, false));
        remaining -= count;
    }
    let mut callees: Vec<_> = (1..called_by_main)
        .map(|_| filler[generator.rng.u64(..filler.len() as u64) as usize])
        .collect();
    callees.extend((relocations > 0).then_some(tree));
    let main = generator.routine(&callees, true);
    Ok(Object::encode(&generator.body, main as usize, width))
}
