//! A likely mistake in a program that loads.

use std::fmt;

use super::Diagnostic;

/// What [`check`](crate::check) has to say of one place. `Display` gives the whole message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    kind: &'static str,
    file: String,
    line: usize,
    is_note: bool,
    diagnostic: Diagnostic,
}

impl Finding {
    pub(crate) fn new(
        kind: &'static str,
        (file, line): (&str, usize),
        diagnostic: Diagnostic,
    ) -> Self {
        Self { kind, file: file.into(), line, is_note: false, diagnostic }
    }

    pub(crate) fn noted_if(self, is_note: bool) -> Self {
        Self { is_note, ..self }
    }

    /// A name for its kind that stays the same in later releases, such as `missing-ldfval`.
    pub fn kind(&self) -> &str {
        self.kind
    }

    /// The name of the input that it is in.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// Where to look, from 1. For a missing instruction, this is the line that it should follow.
    /// In a Machine #7 object, it is the address of a word.
    pub fn line(&self) -> usize {
        self.line
    }

    /// What is wrong, what follows from it and what to do, on one line.
    pub fn message(&self) -> String {
        self.diagnostic.on_one_line()
    }

    /// Whether it is a habit that usually does no harm.
    pub fn is_note(&self) -> bool {
        self.is_note
    }

    /// The same text as `Display` gives, with ANSI colours.
    pub fn to_ansi(&self) -> String {
        self.render(true)
    }

    pub(crate) fn render(&self, colour: bool) -> String {
        let heading = format!("{}[{}]", if self.is_note { "note" } else { "warning" }, self.kind);
        self.diagnostic.render(&heading, colour)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}
