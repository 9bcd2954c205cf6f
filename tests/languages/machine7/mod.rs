//! Machine #7.

mod assembler;
mod execution;
#[path = "../../support/machine7.rs"]
mod object;
mod validation;

use cairn::Width;

use crate::case::Case;

const WIDTHS: [Width; 2] = [Width::W32, Width::W64];

/// Source in which a semicolon stands for a line break.
fn source(text: &str) -> Case {
    Case::new("a.m7s", text.replace(';', "\n"))
}

fn file(width: Width, words: &[u64]) -> Case {
    Case::new("a.m7", object::file_bytes(width, words)).with(|options| options.word = width)
}
