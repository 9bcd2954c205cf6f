//! What one engine made of a program, and the first way in which two such results differ.

use std::io::{self, BufRead, Write};

use cairn::{Engine, Input, Options, Outcome, Program, Trap, TrapKind};

use crate::failure::Failure;
use crate::flags::Launch;

/// The most output that is kept for comparing.
const MOST_OUTPUT: usize = 1 << 30;

/// How much of a line is quoted on each side of a difference.
const CONTEXT: usize = 40;

#[derive(Clone)]
pub struct Observation {
    pub engine: Engine,
    /// Whether it ran the translation that assumes nothing.
    pub is_exact: bool,
    pub stdout: Vec<u8>,
    pub outcome: Outcome,
}

/// Refuses output beyond the limit, so that a program which prints for ever ends in an error.
struct Capture(Vec<u8>);

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MOST_OUTPUT {
            return Err(io::Error::other("more than 1 GiB is too much to compare"));
        }
        self.0.try_reserve(bytes.len())?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Observation {
    /// Loads and runs the program, so that linking is on this engine too.
    pub fn take(
        options: &Options,
        inputs: &[Input],
        launch: &Launch,
        stdin: impl BufRead,
    ) -> Result<Self, Failure> {
        let mut options = options.clone();
        options.background = Some(false);
        let program = Program::load(inputs, &options)?;
        let mut stdout = Capture(Vec::new());
        let outcome = launch.prepare(&program).stdin(stdin).stdout(&mut stdout).finish();
        Ok(Self {
            engine: options.engine,
            is_exact: options.assumes_nothing,
            outcome: outcome.map_err(Failure::Interrupted)?,
            stdout: stdout.0,
        })
    }

    fn name(&self) -> String {
        if self.is_exact { "exact".into() } else { self.engine.to_string() }
    }

    fn trap_kind(&self) -> Option<TrapKind> {
        self.outcome.trap.as_ref().map(Trap::kind)
    }

    pub fn ending(&self) -> String {
        match self.outcome.trap.as_ref().map(|trap| (trap.kind(), trap.frames().first())) {
            Some((kind, Some(frame))) => format!("trap: {kind} at {}", frame.place.escape_debug()),
            Some((kind, None)) => format!("trap: {kind}"),
            None => format!("status {}", self.outcome.status),
        }
    }

    /// The first difference from `other`, in words.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let report = |what: &str, show: &dyn Fn(&Self) -> String| {
            let [a, b] = [self, other].map(|side| format!("  {:<8}{}", side.name(), show(side)));
            Some(format!("{} and {} differ in {what}\n{a}\n{b}", self.name(), other.name()))
        };
        // Engines differ in how far they get before these, so one output may stop short of the other.
        let cut_short = self.trap_kind() == other.trap_kind()
            && matches!(self.trap_kind(), Some(TrapKind::StackOverflow | TrapKind::Timeout));
        let common = self.stdout.iter().zip(&other.stdout).take_while(|(a, b)| a == b).count();
        let lengths = [self.stdout.len(), other.stdout.len()];
        if lengths != [common; 2] && !(cut_short && lengths.contains(&common)) {
            let line = 1 + self.stdout[..common].iter().filter(|&&byte| byte == b'\n').count();
            return report(&format!("output, at byte {common} (line {line})"), &|side| {
                side.quote(common)
            });
        }
        if cut_short {
            None
        } else if self.ending() != other.ending() {
            report("how they end", &Self::ending)
        } else if self.outcome.trap != other.outcome.trap {
            let show = |side: &Self| {
                side.outcome
                    .trap
                    .iter()
                    .map(|trap| trap.to_string().replace('\n', "\n          "))
                    .collect()
            };
            report("the trap's details", &show)
        } else {
            None
        }
    }

    /// The line of output around `at`.
    fn quote(&self, at: usize) -> String {
        let (before, after) = self.stdout.split_at(at);
        let start =
            at - before.iter().rev().take(CONTEXT).take_while(|&&byte| byte != b'\n').count();
        let end = at
            + after
                .split_inclusive(|&byte| byte == b'\n')
                .next()
                .map_or(0, |line| line.len().min(CONTEXT));
        let remark =
            if after.is_empty() { format!(", then {}", self.ending()) } else { String::new() };
        format!("\"{}\"{remark}", self.stdout[start..end].escape_ascii())
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn observe(engine: Engine, source: &str) -> Observation {
        let mut options = Options::default();
        options.engine = engine;
        options.stack_bytes = 1 << 20;
        let program = Program::load(&[Input::new("a.st", source)], &options).unwrap();
        let mut stdout = Vec::new();
        let outcome = program.run().stdout(&mut stdout).finish().unwrap();
        Observation { engine, is_exact: false, stdout, outcome }
    }

    fn difference(reference: &str, wrong: &str) -> Option<String> {
        observe(Engine::Interp, reference).difference(&observe(Engine::Jit, wrong))
    }

    #[test]
    fn output_that_stops_short_is_a_difference() {
        assert_eq!(
            difference(": MAIN 1 >d >d ;", ": MAIN 1 >d ;").unwrap(),
            "interp and jit differ in output, at byte 1 (line 1)\n  interp  \"11\"\n  jit     \"1\", then status 0"
        );
    }

    #[test]
    fn status_and_the_place_of_a_trap_are_compared() {
        assert_eq!(
            difference(": MAIN 1 EXIT ;", ": MAIN 2 EXIT ;").unwrap(),
            "interp and jit differ in how they end\n  interp  status 1\n  jit     status 2"
        );
        let moved = difference(": MAIN 0 1 / ;", ": MAIN 0 1  / ;").unwrap();
        assert!(
            moved.ends_with(
                "division by zero at a.st:1:12\n  jit     trap: division by zero at a.st:1:13"
            ),
            "{moved}"
        );
        assert!(
            difference(": MAIN 0 1 GET ;", ": MAIN 0 2 GET ;")
                .unwrap()
                .contains("the trap's details")
        );
    }

    #[test]
    fn overflows_agree_only_if_one_output_is_a_prefix() {
        let runaway = |text| format!(": f {text} >c DROP RECURSE ; : MAIN f ;");
        assert_eq!(difference(&runaway(65), &runaway(65)), None);
        assert!(difference(&runaway(65), &runaway(66)).unwrap().contains("at byte 0"));
    }
}
