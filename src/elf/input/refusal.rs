//! Why a file is refused, before its name is attached.

use std::fmt::Display;

use crate::source::{Diagnostic, Error, ErrorKind};

pub struct Refusal(pub Diagnostic, pub ErrorKind);

impl Refusal {
    pub fn malformed(cause: impl Display) -> Self {
        Self(Diagnostic::new(format!("malformed object: {cause}")), ErrorKind::Malformed)
    }

    pub fn unsupported(what: impl Display, instead: &str) -> Self {
        let problem = Diagnostic::new(format!("{what} is not supported")).help(instead);
        Self(problem, ErrorKind::Unsupported)
    }

    pub fn limit(message: impl Into<String>) -> Self {
        Self(Diagnostic::new(message), ErrorKind::Limit)
    }

    pub fn already_linked() -> Self {
        let instead = "give objects, archives of objects, and shared libraries";
        Self::unsupported("a program that is already linked", instead)
    }

    pub fn lto() -> Self {
        Self::unsupported("LTO bitcode", "compile without -flto, or with -ffat-lto-objects")
    }

    pub fn of(self, file: impl Display) -> Error {
        self.0.at(file.to_string()).error(self.1)
    }
}

impl From<object::Error> for Refusal {
    fn from(cause: object::Error) -> Self {
        Self::malformed(cause)
    }
}

/// Keeps the work on a file in proportion to its size, though its parts may overlap.
pub struct Budget {
    left: usize,
    complaint: &'static str,
}

impl Budget {
    /// Names may share their bytes, but together be only 16 times the size of their file.
    pub fn for_names(file: &[u8]) -> Self {
        Self { left: 16 * file.len(), complaint: "its names overlap too much" }
    }

    pub fn for_sections(file: &[u8]) -> Self {
        Self { left: file.len(), complaint: "its sections overlap" }
    }

    pub fn spend<'a>(&mut self, bytes: &'a [u8]) -> Result<&'a [u8], Refusal> {
        let left = self.left.checked_sub(bytes.len());
        self.left = left.ok_or_else(|| Refusal::malformed(self.complaint))?;
        Ok(bytes)
    }
}
