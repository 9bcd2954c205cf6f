//! Programs for library users: load one, run it, look at its code.

mod check;
mod dump;
pub mod explore;
mod link;
mod listing;
mod run;
mod trap;

use std::time::Instant;

pub use check::check;
pub use run::{Outcome, Run, TraceStep};
pub use trap::{Frame, Trap};

use crate::engine::Stats;
use crate::front::{Guest, machine7, stacker};
use crate::options::{Language, Options};
use crate::source::{Diagnostic, Error, ErrorKind, Finding, Input};

/// A validated and linked program. Threads may share one: each [run](Self::run) has its own
/// memory and compiled code, which are freed when it ends.
///
/// ```
/// use cairn::{Input, Options, Program};
///
/// let source = Input::new("square.st", ": MAIN DROP2 DUP * >d CR ;");
/// let program = Program::load(&[source], &Options::default())?;
/// let mut output = Vec::new();
/// let outcome = program.run().args(["12"]).stdout(&mut output).finish()?;
/// assert_eq!((outcome.status, &output[..]), (0, &b"144\n"[..]));
/// # Ok::<(), cairn::Error>(())
/// ```
pub struct Program {
    guest: Box<dyn Guest>,
    language: Language,
    options: Options,
    /// Statistics of loading and linking, which each run adds to a copy of.
    stats: Stats,
}

impl Program {
    /// Parses, validates and links `inputs`, which must be of one language. Nothing of the program
    /// runs. `options` apply to its runs too.
    pub fn load(inputs: &[Input], options: &Options) -> Result<Self, Error> {
        let started = Instant::now();
        let mut stats = Stats::default();
        let language = language_of(inputs, options)?;
        let guest: Box<dyn Guest> = match language {
            Language::Machine7 => {
                Box::new(link::machine7::load(one_file(inputs)?, None, options, &mut stats)?)
            }
            Language::Machine7Source => {
                let source = one_file(inputs)?;
                let assembly = machine7::assemble(source, options.word)?;
                let object = Input::new(source.name(), assembly.bytes);
                Box::new(link::machine7::load(&object, Some(assembly.debug), options, &mut stats)?)
            }
            Language::Stacker => Box::new(stacker::Program::load(inputs, options)?),
            Language::Postfix => Box::new(link::postfix::load(inputs, options, &mut stats)?),
        };
        stats.load = started.elapsed().saturating_sub(stats.link + stats.compile);
        Ok(Self { guest, language, options: options.clone(), stats })
    }

    /// What is legal in the program and almost certainly not meant, such as Forth's `2DROP` in Stacker.
    /// [`check`] reports these too.
    pub fn warnings(&self) -> Vec<Finding> {
        self.guest.warnings()
    }

    /// Prepares a run with no arguments, no input, and its output discarded.
    pub fn run(&self) -> Run<'_> {
        Run::new(self)
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Program").field("options", &self.options).finish_non_exhaustive()
    }
}

fn one_file(inputs: &[Input]) -> Result<&Input, Error> {
    let [input] = inputs else {
        let problem = Diagnostic::new("a Machine #7 program is one file");
        return Err(problem
            .help("the program's own arguments go after `--`")
            .error(ErrorKind::Usage));
    };
    Ok(input)
}

fn language_of(inputs: &[Input], options: &Options) -> Result<Language, Error> {
    let of = |input: &Input| match (options.language, &*input.extension()) {
        (Some(language), _) => Ok(language),
        (_, "m7") => Ok(Language::Machine7),
        (_, "m7s") => Ok(Language::Machine7Source),
        (_, "st") => Ok(Language::Stacker),
        (_, "pf" | "asm") => Ok(Language::Postfix),
        _ => Err(Diagnostic::new(format!("cannot tell the language of `{}`", input.name()))
            .help("name it .m7, .m7s, .st, .pf or .asm, or say which with `--lang`")
            .note("the program's own arguments go after `--`")
            .error(ErrorKind::Usage)),
    };
    let first =
        inputs.first().ok_or_else(|| Diagnostic::new("no input files").error(ErrorKind::Usage))?;
    let language = of(first)?;
    for other in inputs {
        if of(other)? != language {
            let message =
                format!("`{}` and `{}` are in different languages", first.name(), other.name());
            return Err(Diagnostic::new(message).error(ErrorKind::Usage));
        }
    }
    Ok(language)
}
