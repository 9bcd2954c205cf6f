//! What the commands that take ELF objects share: the linker's flags, and finding libraries.

use std::ffi::{OsStr, OsString};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use cairn::elf::{self, Address, Format, Linker};
use cairn::{ErrorKind, Input, Options};

use crate::failure::Failure;
use crate::flags;

/// These are all part of the C library, whose `.so` files are linker scripts or absent.
const C_LIBRARY: [&str; 6] = ["c", "m", "dl", "pthread", "rt", "util"];

/// How to link ELF objects.
#[derive(clap::Args)]
#[command(next_help_heading = "ELF")]
pub struct Linking {
    /// Use libNAME.a, or with `:FILE` that file; `run` also takes shared libraries
    #[arg(short = 'l', long = "library", value_name = "NAME")]
    libraries: Vec<OsString>,
    /// Look for libraries in this folder
    #[arg(short = 'L', long = "library-path", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Add or replace relocation types from a formula table
    #[arg(long, value_name = "FILE")]
    pub formulas: Vec<PathBuf>,
    /// Start at this symbol or address
    #[arg(short, long, value_name = "SYMBOL", value_parser = address)]
    entry: Option<Address>,
    /// Define a symbol as a number, or as another symbol plus or minus one
    #[arg(long, value_name = "NAME=VALUE", value_parser = |text: &str| assignment(text, address))]
    defsym: Vec<(String, Address)>,
    /// Put an output section at an address
    #[arg(long, value_name = "NAME=HEX", value_parser = |text: &str| assignment(text, hex))]
    section_start: Vec<(String, u64)>,
    /// The address at which the image starts
    #[arg(long, value_name = "ADDRESS", default_value = "0x400000", value_parser = flags::number)]
    image_base: u64,
    /// The most threads to link with [default: one per core]
    #[arg(long, value_name = "COUNT")]
    threads: Option<NonZero<usize>>,
    /// The size of the largest output
    #[arg(long, value_name = "SIZE", default_value = "4G", value_parser = |text: &str| flags::size(text, 1 << 17))]
    max_image: usize,
}

impl Linking {
    pub fn linker(&self, options: Options) -> Result<Linker, Failure> {
        let mut linker = Linker::default();
        linker.formulas =
            self.formulas.iter().map(|path| flags::open(path)).collect::<Result<_, _>>()?;
        (linker.options, linker.entry) = (options, self.entry.clone());
        (linker.symbols, linker.section_starts) = (self.defsym.clone(), self.section_start.clone());
        (linker.image_base, linker.threads) = (self.image_base, self.threads);
        linker.max_image = self.max_image as u64;
        Ok(linker)
    }

    fn find(&self, file: &OsStr) -> Option<PathBuf> {
        self.folders.iter().map(|folder| folder.join(file)).find(|path| path.is_file())
    }

    /// The files that `-l` names for a static link.
    pub fn archives(&self) -> Result<Vec<PathBuf>, Failure> {
        let find = |name: &OsString| {
            let file = file_name(name, ".a");
            let message = format!("cannot find the library {file:?}");
            self.find(&file).ok_or(Failure::Unavailable(message, "name its folder with -L"))
        };
        self.libraries.iter().map(find).collect()
    }

    /// Acts on `-l` for a hosted link: adds archives to `inputs`, and loads shared libraries.
    pub fn add_libraries(&self, inputs: &mut Vec<Input>) -> Result<(), Failure> {
        for name in self.libraries.iter().filter(|&name| !C_LIBRARY.iter().any(|part| name == part))
        {
            let (shared, archive) = (file_name(name, ".so"), file_name(name, ".a"));
            let archive = self.find(&archive).filter(|path| path.extension() == Some("a".as_ref()));
            match archive {
                Some(archive) => inputs.push(Input::open(archive)?),
                None => {
                    let library = self.find(&shared).map_or(shared, Into::into);
                    // SAFETY: the user asked for this library, whose code has the user's rights.
                    unsafe { elf::load_library(library) }?;
                }
            }
        }
        Ok(())
    }

    /// A linker for `inputs` when no command says which kind of link is meant: the static one, or
    /// the hosted one if only that succeeds. Adds the libraries to `inputs`.
    pub fn any_linker(&self, options: Options, inputs: &mut Vec<Input>) -> Result<Linker, Failure> {
        let mut linker = self.linker(options)?;
        self.add_libraries(inputs)?;
        if let Err(refusal) = linker.link(inputs) {
            linker.format = Format::Hosted;
            match linker.link(inputs) {
                Ok(_) => {}
                Err(hosted) if hosted.kind() == ErrorKind::Unsupported => {
                    return Err(refusal.into());
                }
                Err(hosted) => return Err(Failure::Neither(refusal, hosted)),
            }
        }
        Ok(linker)
    }
}

fn file_name(library: &OsStr, extension: &str) -> OsString {
    match library.as_bytes().strip_prefix(b":") {
        Some(exact) => OsStr::from_bytes(exact).into(),
        None => ["lib".as_ref(), library, extension.as_ref()].into_iter().collect(),
    }
}

fn assignment<T>(text: &str, value: fn(&str) -> Result<T, String>) -> Result<(String, T), String> {
    let parts = text.split_once('=').filter(|(name, _)| !name.trim().is_empty());
    let (name, rest) = parts.ok_or("expected a name, `=` and a value")?;
    Ok((name.trim().into(), value(rest)?))
}

/// As in ld, the `0x` may be left out.
fn hex(text: &str) -> Result<u64, String> {
    flags::number(&format!("0x{}", text.to_ascii_lowercase().trim_start_matches("0x")))
}

/// A number, or a symbol with perhaps `+` or `-` and a number.
fn address(text: &str) -> Result<Address, String> {
    let (base, offset) = match text.rfind(['+', '-']).map(|at| text.split_at(at)) {
        Some((base, offset)) => {
            let distance = flags::number(offset[1..].trim())?;
            (base.trim(), if offset.starts_with('-') { distance.wrapping_neg() } else { distance })
        }
        None => (text.trim(), 0),
    };
    match base.chars().next() {
        None if text.is_empty() => Err("expected a number or a symbol".into()),
        None => Ok(Address::Absolute(offset)),
        Some('0'..='9') => Ok(Address::Absolute(flags::number(base)?.wrapping_add(offset))),
        Some(_) => Ok(Address::Symbol(base.into(), offset as i64)),
    }
}
