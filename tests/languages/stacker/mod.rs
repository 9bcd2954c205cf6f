//! Stacker.

mod control;
mod programs;
mod traps;
mod words;

use crate::case::Case;

fn source(text: &str) -> Case {
    Case::new("a.st", text)
}

/// A program that runs `body`, which is all of line 2, on an empty stack.
fn main_with(body: &str) -> Case {
    source(&format!(": MAIN DROP2\n{body}\n;"))
}
