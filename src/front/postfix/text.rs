//! How messages show an instruction, whichever form it was read from.

use cairn_runtime::Library;

use super::code::LinkedCode;
use super::read::{Dialect, postfix_for};
use crate::source::{Diagnostic, Pos, Sources};

#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub sources: &'a Sources,
    pub code: &'a LinkedCode,
    pub library: Library,
}

impl Text<'_> {
    /// The instruction at `pos`, if what stands there is x86 code. Mnemonics are in capitals.
    fn recovered(&self, pos: Pos) -> Option<String> {
        let span = self.code.span(pos);
        let dialect = if self.library == Library::Macro { Dialect::Macro } else { Dialect::Cdk };
        let is_x86 = self.sources.text(span).first().is_some_and(u8::is_ascii_lowercase);
        is_x86.then(|| postfix_for(self.sources, span, dialect)).flatten()
    }

    pub fn instruction(&self, pos: Pos) -> String {
        let written = || String::from_utf8_lossy(self.sources.text(self.code.span(pos))).into();
        self.recovered(pos).unwrap_or_else(written)
    }

    pub fn diagnostic(&self, pos: Pos, message: String) -> Diagnostic {
        let diagnostic = self.sources.diagnostic(self.code.span(pos), message);
        self.recovered(pos).into_iter().fold(diagnostic, |diagnostic, postfix| {
            diagnostic.with("in Postfix", format!("`{postfix}`"))
        })
    }
}
