//! How a command fails, and the two streams that it writes to.

use std::fmt::Display;
use std::io::{self, Write};

use cairn::{Error, ErrorKind};

pub const DIFFERENCE: u8 = 1;
const USAGE: u8 = 2;
pub const REFUSED: u8 = 65;
const STREAM_FAILED: u8 = 74;

/// A command's exit status, or why it has none.
pub type Status = Result<u8, Failure>;

pub enum Failure {
    /// Nothing ran and no file changed.
    Refused(Error),
    /// Like `Refused`, but a broken pipe is an error too: a link's status 0 must mean that there is
    /// an output.
    NotLinked(Error),
    /// The library failed part of the way through.
    Interrupted(Error),
    /// ELF objects make neither a static executable nor a program for this host.
    Neither(Error, Error),
    /// What cairn cannot do or find, and what to do instead.
    Unavailable(String, &'static str),
    /// An input is missing, and its name looks more like one of the program's arguments.
    StrayArgument(Error),
    Usage(String),
    Stream(&'static str, io::Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl Failure {
    /// Prints the failure and gives the exit status. A broken pipe, as under `| head`, is no
    /// failure.
    pub fn report(self) -> u8 {
        let plain = |message: String| format!("\x1b[1;91merror\x1b[0m\x1b[1m: {message}\x1b[0m");
        let (message, status) = match self {
            Self::Refused(error) | Self::Interrupted(error)
                if error.kind() == ErrorKind::Io(io::ErrorKind::BrokenPipe) =>
            {
                return 0;
            }
            Self::Stream(_, cause) if cause.kind() == io::ErrorKind::BrokenPipe => return 0,
            Self::Refused(error) | Self::NotLinked(error) | Self::Interrupted(error)
                if error.kind() == ErrorKind::Usage =>
            {
                (error.to_ansi(), USAGE)
            }
            Self::Interrupted(error) if matches!(error.kind(), ErrorKind::Io(kind) if kind != io::ErrorKind::OutOfMemory) => {
                (error.to_ansi(), STREAM_FAILED)
            }
            Self::Refused(error) | Self::NotLinked(error) | Self::Interrupted(error) => {
                (error.to_ansi(), REFUSED)
            }
            Self::Neither(fixed, hosted) if fixed.to_string() == hosted.to_string() => {
                (fixed.to_ansi(), REFUSED)
            }
            Self::Neither(fixed, hosted) => {
                let fixed = fixed.to_ansi();
                let hosted = hosted.to_ansi();
                (format!("for `cairn link`:\n{fixed}\n\nfor `cairn run`:\n{hosted}"), REFUSED)
            }
            Self::Unavailable(what, instead) => {
                (format!("{}\n  help: {instead}", plain(what)), REFUSED)
            }
            Self::StrayArgument(error) => (
                format!("{}\n  help: the program's own arguments go after `--`", error.to_ansi()),
                REFUSED,
            ),
            Self::Usage(message) => (plain(message), USAGE),
            Self::Stream(action, cause) => {
                (plain(format!("cannot {action}: {cause}")), STREAM_FAILED)
            }
        };
        tell(message);
        status
    }
}

/// Writes a line of the result to stdout.
pub fn print(line: impl Display) -> Result<(), Failure> {
    writeln!(io::stdout(), "{line}")
        .map_err(|cause| Failure::Stream("write to standard output", cause))
}

/// Writes a line to stderr, with its colours only if that is a terminal that wants them.
pub fn tell(line: impl Display) {
    // There is nowhere left to report a failure of stderr.
    let _ = anstream::stderr().write_all(format!("{line}\n").as_bytes());
}
