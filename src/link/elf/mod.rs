//! Linking ELF objects for x86-64, i386, AArch64 and RISC-V 64, with every relocation a formula.
//!
//! A [`Linker`] makes a static executable or a flat binary, or loads a C program into this process.

// A link reads (`read`, `archive`), chooses symbols (`resolve`), learns what the relocations need
// (`scan`, `plan`), assigns addresses (`layout`), and only then writes (`write`, `emit`).
mod addresses;
mod archive;
mod emit;
mod headers;
mod hosted;
#[doc(hidden)]
pub mod kernel_bench;
mod layout;
mod map;
mod marker;
mod object;
mod pairs;
mod patcher;
mod plan;
mod read;
mod record;
mod report;
mod resolve;
mod scan;
mod segments;
mod synthetic;
mod trim;
mod workers;
mod write;

use std::num::NonZero;

pub use hosted::{Loaded, load_library};
use layout::{Layout, page_size};
use plan::Plan;
use write::Writer;

use crate::source::Diagnostic;
use crate::{Error, ErrorKind, Input, Options, Output, Stats};

/// Whether `input` starts like something that a compiler makes for a linker.
pub fn is_linker_input(input: &Input) -> bool {
    let bytes = input.bytes();
    bytes.starts_with(&::object::elf::ELFMAG)
        || archive::is_archive(bytes)
        || read::is_bitcode(bytes)
}

/// What a link makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A static ELF executable that starts at `_start`, with symbols and debug sections.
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
    /// The address at which layout starts, a multiple of the page size.
    pub image_base: u64,
    /// The most threads to use, if not one per core. The output does not depend on it.
    pub threads: Option<NonZero<usize>>,
    /// The size of the largest output, in bytes.
    pub max_image: u64,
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
        }
    }
}

impl Linker {
    /// Links objects and archives to bytes.
    ///
    /// ```
    /// use cairn::{ErrorKind, Input, elf::Linker};
    ///
    /// let script = Input::new("libc.so", "GROUP ( libc.so.6 )");
    /// let refusal = Linker::default().link(&[script]).unwrap_err();
    /// assert_eq!(refusal.kind(), ErrorKind::Unsupported);
    /// ```
    pub fn link(&self, inputs: &[Input]) -> Result<(Vec<u8>, Stats), Error> {
        self.link_with(inputs, |writer| writer.to_bytes())
    }

    /// Links to a file, and perhaps writes a link map. If the link fails, neither file changes.
    pub fn link_to(
        &self,
        inputs: &[Input],
        output: &Output,
        map: Option<&Output>,
    ) -> Result<Stats, Error> {
        if map.is_some_and(|map| map.is_same_file(output)) {
            let problem = Diagnostic::new("the map and the output are the same file");
            return Err(problem.error(ErrorKind::Io(std::io::ErrorKind::InvalidInput)));
        }
        let ((), stats) = self.link_with(inputs, |writer| {
            output.replace(0o777, |file| {
                writer.to_file(file, output)?;
                map.map_or(Ok(()), |map| map.write(map::map(writer.addresses()).as_bytes()))
            })
        })?;
        Ok(stats)
    }

    /// Links x86-64 objects into this process's memory, as [`Format::Hosted`] at an address of its
    /// own choosing. Nothing of them runs yet.
    ///
    /// ```no_run
    /// let program = cairn::elf::Linker::default().load(&[cairn::Input::open("main.o")?])?;
    /// // SAFETY: main.o is our own code, and this is the only thread.
    /// let status = unsafe { program.run(&[c"main".into()]) }?;
    /// std::process::exit(status);
    /// # Ok::<(), cairn::Error>(())
    /// ```
    pub fn load(&self, inputs: &[Input]) -> Result<Loaded, Error> {
        let linker = Self { format: Format::Hosted, section_starts: Vec::new(), ..self.clone() };
        Loaded::new(Plan::new(&linker, inputs)?)
    }

    fn link_with<T>(
        &self,
        inputs: &[Input],
        write: impl FnOnce(&Writer) -> Result<T, Error>,
    ) -> Result<(T, Stats), Error> {
        let mut plan = Plan::new(self, inputs)?;
        let (base, page) = (self.image_base, page_size(plan.link.machine));
        if self.format == Format::Executable && !base.is_multiple_of(page) {
            let message =
                format!("the image base {base:#x} is not a multiple of the page size, {page:#x}");
            return Err(Diagnostic::new(message).error(ErrorKind::Usage));
        }
        plan.imports.copy_variables(&mut plan.link);
        let layout = Layout::new(&plan.link, self, base)?;
        Ok((plan.write(&layout, write)?, plan.finish()))
    }
}
