//! What a link has to say besides its error: warnings, and the reports that flags ask for.

use crate::source::{Diagnostic, printable};

#[derive(Default)]
pub struct Log {
    lines: boxcar::Vec<String>,
    warnings: boxcar::Vec<Diagnostic>,
}

impl Log {
    /// Adds a line for standard output.
    pub fn report(&self, line: &str) {
        self.lines.push(printable(line));
    }

    pub fn report_lines(&self, text: &str) {
        for line in text.lines() {
            self.report(line);
        }
    }

    pub fn warn(&self, warning: Diagnostic) {
        self.warnings.push(warning);
    }

    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().map(|(_, line)| line.as_str())
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.warnings.iter().map(|(_, warning)| warning)
    }
}
