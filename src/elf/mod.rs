//! Linking ELF objects, with every relocation a formula.
//!
//! A [`Command`] takes ld's arguments, and writes the executable or shared library that they ask for.
//! A [`Linker`] takes inputs that are already open, and makes a static executable or a flat binary, or
//! loads them into this process.

// The phases are `args`, `input`, `resolve`, `gc`, `scan`, `layout` and `write`. Each uses only the
// results of those before it, and `pipeline` runs them. What is known of a machine is in its table.
mod args;
mod command;
mod gc;
mod host;
mod ids;
mod input;
#[doc(hidden)]
pub mod kernel_bench;
mod layout;
mod library;
mod pipeline;
mod resolve;
mod scan;
mod support;
mod write;

pub use args::{Address, Format, Linker, Mode};
#[doc(hidden)]
pub use args::{Flag, flags, help, number, size};
pub use command::Command;
pub use host::{Loaded, load_library};
use input::FileKind;
#[doc(hidden)]
pub use input::draft_table;

use crate::Input;

/// Whether `input` starts like something that a compiler makes for a linker.
pub fn is_linker_input(input: &Input) -> bool {
    !matches!(FileKind::of(input.bytes()), FileKind::Text | FileKind::Unknown)
}
