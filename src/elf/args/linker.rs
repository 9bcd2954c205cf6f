//! The choices that the library's users make by setting fields.

use std::num::NonZero;

use super::settings::Settings;
use crate::{Input, Options};

/// What a link makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// An ELF file with symbols and debug sections: a static executable that starts at `_start`,
    /// unless a [`Command`](crate::elf::Command)'s arguments ask for something else.
    Executable,
    /// The contents of memory from the lowest section on, without headers.
    Binary,
    /// The memory of an x86-64 program that starts at `main` and is bound to this process's
    /// libraries. As bytes it is good for comparing and timing; [`Linker::load`] makes it runnable.
    Hosted,
}

/// An address that the caller gives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Address {
    /// A number.
    Absolute(u64),
    /// A global symbol plus an offset.
    Symbol(String, i64),
}

/// How to link. Start from the defaults and set fields:
///
/// ```no_run
/// use cairn::elf::Linker;
/// use cairn::{Input, Output};
///
/// let mut linker = Linker::default();
/// linker.image_base = 0x1000_0000;
/// let output = Output::new("hello", &["hello.o"])?;
/// let stats = linker.link_to(&[Input::open("hello.o")?], &output, None)?;
/// println!("{} relocations", stats.relocations);
/// # Ok::<(), cairn::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Linker {
    /// The engine that runs the formulas, and its settings.
    pub options: Options,
    /// What to make.
    pub format: Format,
    /// Formula tables whose rows add to the built-in ones or replace them. Later tables win.
    pub formulas: Vec<Input>,
    /// Where the program starts, if not at the format's usual symbol.
    pub entry: Option<Address>,
    /// Symbols to define. They win over those of the objects.
    pub symbols: Vec<(String, Address)>,
    /// Output sections to pin, each at its address.
    pub section_starts: Vec<(String, u64)>,
    /// The address at which layout starts, a multiple of the page size. If it is left as it is, a
    /// machine whose table has an `image-base` starts there.
    pub image_base: u64,
    /// The most threads to use, if not one per core. The output does not depend on it.
    pub threads: Option<NonZero<usize>>,
    /// The size of the largest output, in bytes.
    pub max_image: u64,
    /// What only ld's command line can ask for.
    pub(crate) settings: Settings,
}

impl Default for Linker {
    fn default() -> Self {
        Self {
            options: Options::default(),
            format: Format::Executable,
            formulas: Vec::new(),
            entry: None,
            symbols: Vec::new(),
            section_starts: Vec::new(),
            image_base: 0x40_0000,
            threads: None,
            max_image: 4 << 30,
            settings: Settings::default(),
        }
    }
}
