//! The one error type of the library.

use std::{fmt, io};

use super::Diagnostic;

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request makes no sense, such as an argument that the language cannot take.
    Usage,
    /// An input is malformed.
    Malformed,
    /// An input is valid, but uses something that cairn leaves out.
    Unsupported,
    /// The inputs do not fit together: a name is missing or repeated, or a relocation fails.
    Link,
    /// An input is over one of the documented limits.
    Limit,
    /// The host refused something: a file, a stream or memory.
    Io(io::ErrorKind),
}

/// Why cairn refused its input or could not go on. `Display` names each cause and place.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    problems: Vec<Diagnostic>,
    omitted: usize,
}

impl Error {
    /// How many problems are spelled out before the rest are only counted.
    pub(crate) const SHOWN: usize = 20;

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The same text as `Display` gives, with ANSI colours.
    pub fn to_ansi(&self) -> String {
        self.render(true)
    }

    /// Fails with all of `problems` together, if there are any. Only those that will be shown are
    /// passed to `describe`.
    pub(crate) fn check<T>(
        kind: ErrorKind,
        problems: impl IntoIterator<Item = T>,
        describe: impl FnMut(T) -> Diagnostic,
    ) -> Result<(), Self> {
        let mut rest = problems.into_iter();
        let problems: Vec<_> = rest.by_ref().take(Self::SHOWN).map(describe).collect();
        if problems.is_empty() {
            Ok(())
        } else {
            Err(Self { kind, problems, omitted: rest.count() })
        }
    }

    /// The host failed at `action`, which reads like "read `a.o`".
    pub(crate) fn io(action: impl fmt::Display, cause: &io::Error) -> Self {
        let cause_text = cause.to_string();
        let reason = cause_text.split(" (os error").next().unwrap_or_default();
        Diagnostic::new(format!("cannot {action}: {reason}")).error(ErrorKind::Io(cause.kind()))
    }

    fn render(&self, colour: bool) -> String {
        let mut parts: Vec<_> =
            self.problems.iter().map(|each| each.render("error", colour)).collect();
        if self.omitted > 0 {
            parts.push(format!("and {} more", self.omitted));
        }
        parts.join("\n\n")
    }
}

impl Diagnostic {
    pub fn error(self, kind: ErrorKind) -> Error {
        Error { kind, problems: vec![self], omitted: 0 }
    }
}

impl From<Diagnostic> for Error {
    fn from(problem: Diagnostic) -> Self {
        problem.error(ErrorKind::Malformed)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Error {}
