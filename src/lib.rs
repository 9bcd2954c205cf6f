//! A tiered virtual machine and linker for stack languages.
//!
//! - [`Program`] loads and runs Machine #7, Stacker and Postfix, with your own input and output.
//! - [`check`] finds likely mistakes in such programs without running them.
//! - [`Formula`] evaluates a relocation formula, or compiles it to apply to many records.
#![cfg_attr(
    feature = "elf",
    doc = " - [`elf`] links ELF objects into an executable, or into this process."
)]
//! - [`machine7`] assembles and generates Machine #7 objects.
//!
//! [`Options`] choose the engine for all of them, and each refuses bad input with an [`Error`]
//! that names its cause and place.
//!
//! The cargo features `elf` (the linker) and `cli` (the `cairn` command) are on by default.

#[cfg(feature = "elf")]
pub mod elf;
mod engine;
mod front;
mod interp;
mod ir;
mod jit;
mod lift;
mod opt;
mod options;
mod output;
mod program;
mod reloc;
mod source;
mod threads;

pub use cairn_runtime::TrapKind;
pub use engine::{Compilation, Stats};
#[doc(hidden)]
pub use opt::step_names as optimizer_step_names;
pub use options::{Endian, Engine, Language, Options, Rts, Stage, Width};
pub use output::Output;
#[doc(hidden)]
pub use program::explore;
pub use program::{Frame, Outcome, Program, Run, TraceStep, Trap, check};
#[doc(hidden)]
#[cfg(feature = "elf")]
pub use reloc::browse;
pub use reloc::{Evaluation, Formula, Relocator, Step};
pub use source::{Error, ErrorKind, Finding, Input};

/// Making Machine #7 object files.
pub mod machine7 {
    use crate::front::machine7 as front;
    use crate::{Error, Input, Width};

    /// The object file for a source file.
    ///
    /// ```
    /// use cairn::{Input, Width};
    ///
    /// let source = Input::new("a.m7s", "routine main {\n push 7\n ret\n}");
    /// let object = cairn::machine7::assemble(&source, Width::W32)?;
    /// assert_eq!(object, [2, 0, 0, 0, 0, 0, 0, 0, 7, 0, 0, 1, 0, 0, 0, 7]);
    /// # Ok::<(), cairn::Error>(())
    /// ```
    pub fn assemble(source: &Input, word: Width) -> Result<Vec<u8>, Error> {
        front::assemble(source, word).map(|assembly| assembly.bytes)
    }

    /// A runnable object with exactly this many relocations, little of which runs. Within one
    /// release, the same seed gives the same bytes.
    pub fn generate(relocations: u64, seed: u64, word: Width) -> Result<Vec<u8>, Error> {
        front::generate(relocations, seed, word)
    }
}
