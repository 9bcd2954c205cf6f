//! The relocation formula language.

mod evaluation;
mod syntax;
