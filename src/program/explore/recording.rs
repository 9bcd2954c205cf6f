//! One run, with a count for every instruction and the first steps in full.

use std::cell::RefCell;
use std::io::{self, BufRead, Write};

use cairn_runtime::Traced;
use rustc_hash::FxHashMap;

use super::model::Count;
use crate::program::{Outcome, Program};
use crate::source::{Error, Pos};

const MOST_STEPS: usize = 5000;
const MOST_OUTPUT: usize = 64 << 10;

pub struct TracedStep {
    pub pos: Pos,
    pub cells: Vec<u64>,
    pub is_truncated: bool,
    pub printed: usize,
}

pub struct Recording {
    pub counts: FxHashMap<Pos, Count>,
    pub steps: Vec<TracedStep>,
    pub output: String,
    pub outcome: Outcome,
}

/// Keeps the start of the output, and one byte more to show that there was more.
struct OutputHead<'a>(&'a RefCell<Vec<u8>>);

impl Write for OutputHead<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut kept = self.0.borrow_mut();
        let room = MOST_OUTPUT + 1 - kept.len();
        kept.extend_from_slice(&bytes[..bytes.len().min(room)]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Recording {
    pub fn of(program: &Program, args: &[&[u8]], stdin: impl BufRead) -> Result<Self, Error> {
        let mut counts = FxHashMap::<Pos, Count>::default();
        let mut steps = Vec::new();
        let output = RefCell::new(Vec::new());
        let record = |traced: &Traced| {
            let pos = Pos(traced.position);
            counts.entry(pos).or_default()[usize::from(traced.is_native)] += 1;
            if steps.len() < MOST_STEPS {
                let printed = String::from_utf8_lossy(&output.borrow()).encode_utf16().count();
                steps.push(TracedStep {
                    pos,
                    cells: traced.cells(),
                    is_truncated: traced.is_truncated(),
                    printed,
                });
            }
        };
        let run = program.run().args(args).stdin(stdin).stdout(OutputHead(&output));
        let outcome = run.with_tracer(Box::new(record)).finish()?;
        let bytes = output.into_inner();
        let ending = if bytes.len() > MOST_OUTPUT { "\n… and more" } else { "" };
        let output = String::from_utf8_lossy(&bytes).into_owned() + ending;
        Ok(Self { counts, steps, output, outcome })
    }

    pub fn totals(&self) -> Count {
        [0, 1].map(|tier| self.counts.values().map(|count| count[tier]).sum())
    }
}
