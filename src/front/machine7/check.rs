//! Finds the underflows that are certain. A routine has no branches and starts with an empty frame,
//! so its depth is known exactly, up to a `sumx` whose count is not a constant.

use rustc_hash::FxHashMap;

use super::{Instruction, LinkedObject, Opcode};
use crate::front::Guest;
use crate::source::{Finding, Pos};

/// The work budget. Routines may share a tail, so following them all could take quadratic time.
const STEPS_PER_WORD: usize = 16;

struct Checker<'a> {
    program: &'a LinkedObject,
    steps_left: usize,
    /// By routine: how many slots of its caller's frame it reads.
    reaches: FxHashMap<usize, u64>,
}

pub(crate) fn check(program: &LinkedObject) -> Vec<Finding> {
    let steps_left = 1_000_000 + STEPS_PER_WORD * program.object.end;
    let mut checker = Checker { program, steps_left, reaches: FxHashMap::default() };
    let mut entries = program.entry_points();
    entries.extend(program.debug.iter().flat_map(|debug| debug.routines()));
    entries.sort_unstable();
    entries.dedup();
    let mut found: Vec<_> =
        entries.into_iter().filter_map(|entry| checker.routine(entry)).collect();
    found.sort();
    found.dedup_by_key(|&mut (address, _)| address);
    let finding = |(address, message): (usize, String)| {
        let pos = Pos(address as u32);
        let line = match &program.debug {
            Some(debug) => debug.sources.file_and_line(debug.span(pos).start),
            None => (&*program.name, address),
        };
        let diagnostic = program.diagnostic(pos, message).note("the program traps if it gets here");
        Finding::new("underflow", line, diagnostic)
    };
    found.into_iter().map(finding).collect()
}

impl Checker<'_> {
    fn step(&mut self) -> Option<()> {
        self.steps_left.checked_sub(1).map(|left| self.steps_left = left)
    }

    fn reach(&mut self, routine: usize) -> Option<u64> {
        if !self.reaches.contains_key(&routine) {
            let mut reach = 0;
            for (_, instruction) in self.program.routine_at(routine) {
                self.step()?;
                reach = reach.max(instruction.reach());
            }
            self.reaches.insert(routine, reach);
        }
        Some(self.reaches[&routine])
    }

    /// The first underflow, with its address.
    fn routine(&mut self, entry: usize) -> Option<(usize, String)> {
        let mut depth = 0u64;
        let mut constant: Option<u64> = None;
        for (address, Instruction { opcode, operand }) in self.program.routine_at(entry) {
            self.step()?;
            // How deep it reaches, and how many slots it takes and leaves.
            let (needed, taken, left) = match opcode {
                Opcode::Push | Opcode::PushArg => (0, 0, 1),
                Opcode::Pop | Opcode::Ret => (1, 1, 0),
                Opcode::Sum | Opcode::PCall => (2, 2, 1),
                Opcode::SumX if depth == 0 => (1, 1, 1),
                Opcode::SumX => (constant? + 1, constant? + 1, 1),
                Opcode::Call => (self.reach(operand as usize)?, 0, 1),
                Opcode::IncSp => (0, 0, operand),
                Opcode::PushLocal => (operand, 0, 1),
                Opcode::PopLocal => (operand + 1, 1, 0),
            };
            if needed > depth {
                let values = if needed == 1 { "value" } else { "values" };
                return Some((
                    address,
                    format!("this needs {needed} {values}, and the frame has {depth}"),
                ));
            }
            depth = (depth - taken).saturating_add(left);
            constant = (opcode == Opcode::Push).then_some(operand);
        }
        None
    }
}
