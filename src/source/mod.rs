//! Input files, positions in them, and the diagnostics that point there.

mod diagnostic;
mod error;
mod finding;
mod input;
mod text;

pub(crate) use diagnostic::{Diagnostic, nearest, printable};
pub use error::{Error, ErrorKind};
pub use finding::Finding;
pub use input::Input;
pub(crate) use text::{SourceFile, Sources, Span, looks_like_text};

/// A place in a program: an offset into its [`Sources`], or a word's index in an object file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Pos(pub u32);

impl Pos {
    /// The place of code that cairn made up, such as an entry stub. Call chains leave it out.
    pub const NONE: Self = Self(u32::MAX);
}
