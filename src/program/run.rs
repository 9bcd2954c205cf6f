//! One run of a program.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io::{self, BufRead, Write};
use std::time::Instant;

use cairn_runtime::{Context, Io, Stop, Tracer};

use super::{Program, Trap};
use crate::engine::{self, Stats};
use crate::front::{Invocation, Start};
use crate::source::{Error, Pos, printable};

/// The status of a program that trapped: `EX_SOFTWARE` in `sysexits.h`.
const TRAPPED: u8 = 70;

/// A run that is being set up. See [`Program::run`].
#[must_use = "nothing runs until `finish` is called"]
pub struct Run<'a> {
    program: &'a Program,
    args: Vec<Vec<u8>>,
    env: Vec<Vec<u8>>,
    stdin: Box<dyn BufRead + 'a>,
    stdout: Box<dyn Write + 'a>,
    tracer: Option<Tracer<'a>>,
}

/// How a run ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The program's exit status, or 70 if it trapped.
    pub status: u8,
    /// What it did wrong, if anything.
    pub trap: Option<Trap>,
    /// Of loading and of this run.
    pub stats: Stats,
    /// Where it trapped.
    pub(super) pos: Pos,
}

/// A source instruction that is about to run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TraceStep {
    /// Where it is, such as `a.st:3:7`.
    pub place: String,
    /// Its text.
    pub instruction: String,
    /// The top 16 cells at most, the deepest first, as the language prints them.
    pub stack: Vec<String>,
    /// Whether there are deeper cells than those.
    pub truncated: bool,
}

impl<'a> Run<'a> {
    pub(super) fn new(program: &'a Program) -> Self {
        Self {
            program,
            args: Vec::new(),
            env: Vec::new(),
            stdin: Box::new(io::empty()),
            stdout: Box::new(io::sink()),
            tracer: None,
        }
    }

    /// Adds command-line arguments.
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().to_vec()));
        self
    }

    /// Adds environment variables, which Postfix's `envp` gives. There are none by default.
    pub fn env(
        mut self,
        variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>,
    ) -> Self {
        for (name, value) in variables {
            self.env.push([name.as_ref(), value.as_ref()].map(OsStr::as_encoded_bytes).join(&b'='));
        }
        self
    }

    /// Sets what the program reads.
    pub fn stdin(self, input: impl BufRead + 'a) -> Self {
        Self { stdin: Box::new(input), ..self }
    }

    /// Sets where the program prints. Output is buffered, and is flushed before input is read and
    /// when the run ends, however it ends.
    pub fn stdout(self, output: impl Write + 'a) -> Self {
        Self { stdout: Box::new(output), ..self }
    }

    /// Passes `observe` each source instruction before it runs. This makes a run far slower.
    pub fn trace(self, mut observe: impl FnMut(TraceStep) + 'a) -> Self {
        let guest = &*self.program.guest;
        self.with_tracer(Box::new(move |traced| {
            let pos = Pos(traced.position);
            observe(TraceStep {
                place: printable(&guest.place(pos)),
                instruction: printable(&guest.instruction(pos)),
                stack: traced.cells().into_iter().map(|bits| guest.show_cell(bits)).collect(),
                truncated: traced.is_truncated(),
            });
        }))
    }

    pub(super) fn with_tracer(self, tracer: Tracer<'a>) -> Self {
        Self { tracer: Some(tracer), ..self }
    }

    /// Runs the program to its end. A trap is an outcome, not an error; errors are the host's
    /// failures, such as a stream's, and arguments that the language cannot take.
    pub fn finish(self) -> Result<Outcome, Error> {
        let Program { guest, options, stats, .. } = self.program;
        let invocation =
            Invocation { args: &self.args, env: &self.env, tracing: self.tracer.is_some() };
        let Start { module, memory, args } = guest.start(invocation, options)?;
        let context = Context {
            memory,
            io: Io::new(self.stdin, self.stdout, options.flush_lines).into(),
            deadline: options.timeout.and_then(|limit| Instant::now().checked_add(limit)),
            tracer: self.tracer.map(RefCell::new),
            ..Context::default()
        };
        let mut stats = stats.clone();
        let ended = engine::run(&*module, &context, Start::ENTRY, &args, options, &mut stats);
        let flushed = context.io.borrow_mut().flush();
        let mut pos = Pos::NONE;
        let (status, trap) = match flushed.err().map(|stop| (stop, Vec::new())).or(ended?) {
            None => (0, None),
            Some((Stop::Exit(status), _)) => (status, None),
            Some((Stop::Trap(kind, detail), frames)) => {
                pos = frames.first().map_or(pos, |&(_, innermost)| innermost);
                (TRAPPED, Some(Trap::new(&**guest, &*module, kind, detail, &frames)))
            }
            Some((Stop::Input(cause), _)) => {
                return Err(Error::io("read the program's input", &cause));
            }
            Some((Stop::Output(cause), _)) => {
                return Err(Error::io("write the program's output", &cause));
            }
        };
        Ok(Outcome { status, trap, stats, pos })
    }
}
