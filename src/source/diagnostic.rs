//! One message to the user: what, where, the numbers, and what to do.

use std::fmt::Write;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

/// A line of source and the part of it that is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Excerpt {
    pub line_number: usize,
    pub text: String,
    pub marked: Range<usize>,
}

/// A message with an optional place and labelled notes. All of its text may come from the input:
/// it is made [`printable`] when rendered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Diagnostic(Box<Parts>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Parts {
    message: String,
    place: Option<String>,
    excerpt: Option<Excerpt>,
    notes: Vec<(&'static str, String)>,
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Parts { message: message.into(), ..Parts::default() }))
    }

    /// Names the place in words, for input that is not text.
    pub fn at(mut self, place: impl Into<String>) -> Self {
        self.0.place = Some(place.into());
        self
    }

    pub(super) fn quoting(mut self, excerpt: Excerpt) -> Self {
        self.0.excerpt = Some(excerpt);
        self
    }

    /// Adds the line `label: text`.
    pub fn with(mut self, label: &'static str, text: impl Into<String>) -> Self {
        self.0.notes.push((label, text.into()));
        self
    }

    pub fn note(self, text: impl Into<String>) -> Self {
        self.with("note", text)
    }

    pub fn help(self, text: impl Into<String>) -> Self {
        self.with("help", text)
    }

    /// Adds "did you mean", if there is a candidate.
    pub fn suggesting(self, name: Option<&str>) -> Self {
        match name {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    /// The message and its notes, without the place.
    pub fn on_one_line(&self) -> String {
        let notes = self.0.notes.iter().map(|(label, note)| format!("; {label}: {note}"));
        printable(&format!("{}{}", self.0.message, notes.collect::<String>()))
    }

    /// The text, starting with `heading` and without a final newline.
    pub fn render(&self, heading: &str, colour: bool) -> String {
        let Parts { message, place, excerpt, notes } = &*self.0;
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let level = Level::ERROR.with_name(heading);
        let mut text =
            renderer.render(&[Group::with_title(level.clone().primary_title(printable(message)))]);
        if let Some(place) = place {
            let _ = write!(text, "\n  --> {}", printable(place));
        }
        if let Some(Excerpt { line_number, text: line, marked }) = excerpt {
            let snippet = Snippet::source(line)
                .line_start(*line_number)
                .annotation(AnnotationKind::Primary.span(marked.clone()));
            for row in renderer.render(&[Group::with_level(level).element(snippet)]).lines() {
                let _ = write!(text, "\n {row}");
            }
        }
        for (label, note) in notes {
            let _ = write!(text, "\n  {label}: {}", printable(note));
        }
        text
    }
}

/// `text` with everything escaped that could move a terminal's cursor, start a line or reorder one.
pub(crate) fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The candidate that `name` is most likely a misspelling of.
pub(crate) fn nearest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    // The distance is quadratic, and nobody misspells a name of this length by hand.
    if name.len() > 100 {
        return None;
    }
    let folded = name.to_ascii_lowercase();
    let tolerance = name.len().div_ceil(4);
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= tolerance)
        .map(|candidate| {
            (strsim::osa_distance(&folded, &candidate.to_ascii_lowercase()), candidate)
        })
        .filter(|&(distance, _)| distance <= tolerance && distance < name.len())
        .min()
        .map(|(_, candidate)| candidate)
}
