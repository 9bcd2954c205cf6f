//! What a link or a run did, and how long it took.

use std::fmt;
use std::time::Duration;

use crate::source::printable;

/// Times and counts. The four phases do not overlap. `Display` gives the `--stats` report.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Reading, parsing and validating.
    pub load: Duration,
    /// Applying relocations; for ELF, also resolving symbols and laying out the output.
    pub link: Duration,
    /// Optimising and generating code, while the program waited.
    pub compile: Duration,
    /// The same on another thread, while the program went on. It is a part of no phase.
    pub background: Duration,
    /// Running the program.
    pub run: Duration,
    /// How many relocations were applied.
    pub relocations: u64,
    /// How many routines and kernels the interpreter was asked to run.
    pub interpreted: u64,
    /// How many times control passed from the host into compiled code.
    pub native_entries: u64,
    /// What was compiled, in order.
    pub compiled: Vec<Compilation>,
    /// What stayed interpreted because it could not be compiled, each with the reason.
    pub refused: Vec<String>,
    /// For an ELF link: its phases in order, which together take as long as `load`, `link` and `compile`.
    pub phases: Vec<(&'static str, Duration)>,
    /// For an ELF link: how many relocations of each type were applied, the most frequent first.
    pub relocation_types: Vec<(String, u64)>,
}

/// One routine, loop or relocation kernel that was compiled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Compilation {
    /// What it is.
    pub name: String,
    /// Why it was compiled, in words.
    pub reason: String,
    /// The size of its machine code.
    pub code_bytes: usize,
}

impl Stats {
    pub(crate) fn add(&mut self, other: Self) {
        self.load += other.load;
        self.link += other.link;
        self.compile += other.compile;
        self.background += other.background;
        self.run += other.run;
        self.relocations += other.relocations;
        self.interpreted += other.interpreted;
        self.native_entries += other.native_entries;
        self.compiled.extend(other.compiled);
        self.refused.extend(other.refused);
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Compilation { name, reason, code_bytes } in &self.compiled {
            writeln!(f, "compiled {} ({reason}): {code_bytes} bytes", printable(name))?;
        }
        for refusal in &self.refused {
            writeln!(f, "not compiled: {}", printable(refusal))?;
        }
        let milliseconds = |time: Duration| format!("{:10.3} ms", time.as_secs_f64() * 1e3);
        writeln!(f, "load    {}", milliseconds(self.load))?;
        writeln!(f, "link    {}  relocations: {}", milliseconds(self.link), self.relocations)?;
        write!(f, "compile {}  compiled: {}", milliseconds(self.compile), self.compiled.len())?;
        if !self.background.is_zero() {
            write!(f, ", in the background: {}", milliseconds(self.background).trim_start())?;
        }
        writeln!(f)?;
        let Self { interpreted, native_entries, .. } = self;
        write!(
            f,
            "run     {}  interpreted: {interpreted}, native entries: {native_entries}",
            milliseconds(self.run)
        )
    }
}
