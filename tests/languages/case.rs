//! The harness: a case is written once, and each check runs it under every engine setting.

use std::thread;

use cairn::{Error, ErrorKind, Finding, Input, Options, Program, Trap, TrapKind};

use crate::engines::{Launch, Observation, Setting, assert_same_output};

#[derive(Clone, Default)]
#[must_use = "a case does nothing until it is checked"]
pub struct Case(Launch);

impl Case {
    pub fn new(name: &str, contents: impl Into<Vec<u8>>) -> Self {
        Self::default().and_file(name, contents)
    }

    pub fn and_file(mut self, name: &str, contents: impl Into<Vec<u8>>) -> Self {
        self.0.inputs.push(Input::new(name, contents));
        self
    }

    pub fn with(mut self, configure: impl FnOnce(&mut Options)) -> Self {
        configure(&mut self.0.options);
        self
    }

    pub fn args(mut self, args: &[&str]) -> Self {
        self.0.args = args.iter().map(|&arg| arg.into()).collect();
        self
    }

    pub fn stdin(mut self, input: impl Into<Vec<u8>>) -> Self {
        self.0.stdin = input.into();
        self
    }

    pub fn load(&self) -> Result<Program, Error> {
        Program::load(&self.0.inputs, &self.0.options)
    }

    pub fn findings(&self) -> Vec<Finding> {
        cairn::check(&self.0.inputs, &self.0.options).unwrap_or_else(|error| panic!("{error}"))
    }

    /// Checks the kind and line of every finding that is not a note.
    #[track_caller]
    pub fn has_findings(&self, expected: &[(&str, usize)]) {
        let findings = self.findings();
        let warnings = findings.iter().filter(|it| !it.is_note());
        assert_eq!(warnings.map(|it| (it.kind(), it.line())).collect::<Vec<_>>(), expected);
    }

    /// Checks that the settings agree, and gives the run with the default one.
    pub fn run(&self) -> Observation {
        let runs = Setting::all(3).map(|setting| {
            self.0
                .observe(setting)
                .unwrap_or_else(|error| panic!("{setting:?} refused it: {error}"))
        });
        for run in &runs {
            run.assert_engine_did_the_work();
            run.assert_agrees_with(&runs[0]);
        }
        let [.., by_default] = runs;
        by_default
    }

    #[track_caller]
    pub fn prints(&self, output: impl AsRef<[u8]>) {
        self.exits(0, output);
    }

    #[track_caller]
    pub fn exits(&self, status: u8, output: impl AsRef<[u8]>) {
        let run = self.run();
        assert_eq!(run.ending(), format!("status {status}"));
        assert_same_output("every engine", &run.output, output.as_ref());
    }

    #[track_caller]
    pub fn traps(&self, kind: TrapKind, output: &str) -> Trap {
        let run = self.run();
        assert_eq!((run.trap_kind(), run.outcome.status), (Some(kind), 70), "{}", run.ending());
        assert_same_output("every engine", &run.output, output.as_bytes());
        run.outcome.trap.unwrap()
    }

    /// Checks that every engine refuses it alike, with a message that has all the `parts`.
    #[track_caller]
    pub fn is_refused(&self, parts: &[&str]) -> Error {
        let errors = Setting::all(3).map(|setting| self.0.observe(setting).err());
        let error = errors[0].clone().expect("the program was accepted");
        for other in errors {
            assert_eq!(other.map(|other| other.to_string()), Some(error.to_string()));
        }
        assert_mentions(&error, parts);
        error
    }

    #[track_caller]
    pub fn is_over_a_limit(&self, parts: &[&str]) {
        assert_eq!(self.is_refused(parts).kind(), ErrorKind::Limit);
    }
}

/// Says which row of a table failed.
impl Drop for Case {
    fn drop(&mut self) {
        for input in self.0.inputs.iter().filter(|_| thread::panicking()) {
            let start = &input.bytes()[..input.bytes().len().min(600)];
            eprintln!("in {}: {}", input.name(), start.escape_ascii());
        }
    }
}

/// A part that ends with a newline also matches at the end of the message.
#[track_caller]
pub fn assert_mentions(message: &impl ToString, parts: &[&str]) {
    let message = message.to_string() + "\n";
    for part in parts {
        assert!(message.contains(part), "{part:?} is missing from\n{message}");
    }
}

#[track_caller]
pub fn assert_reads(message: &impl ToString, lines: &[&str]) {
    let (message, expected) = (message.to_string(), lines.join("\n"));
    assert!(message == expected, "the message is\n{message}\ninstead of\n{expected}");
}

/// The call chain on one line, such as `f a.st:1:5 < MAIN a.st:2:8`.
pub fn chain(trap: &Trap) -> String {
    let frames = trap.frames().iter().map(|frame| format!("{} {}", frame.routine, frame.place));
    frames.collect::<Vec<_>>().join(" < ")
}
