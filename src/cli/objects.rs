//! What `run`, `compare` and `bench` share for ELF objects: a few of the linker's flags.

use std::ffi::OsString;
use std::path::PathBuf;

use cairn::elf::{Command, Mode};
use cairn::{ErrorKind, Input, Options};
use clap::ArgMatches;

use crate::failure::{Failure, tell};

/// How to link ELF objects. The library checks the values, as it does for `cairn link`.
#[derive(clap::Args, Default)]
#[command(next_help_heading = "ELF")]
pub struct Linking {
    /// Use libNAME.a from a -L folder, or else libNAME.so; with `:FILE`, that file
    #[arg(short = 'l', long = "library", value_name = "NAME")]
    libraries: Vec<OsString>,
    /// Look for libraries in this folder
    #[arg(short = 'L', long = "library-path", value_name = "DIR")]
    folders: Vec<OsString>,
    /// Add or replace relocation types from a formula table
    #[arg(long, value_name = "FILE")]
    pub formulas: Vec<PathBuf>,
    /// Start at this symbol or address
    #[arg(short, long, value_name = "SYMBOL")]
    entry: Option<OsString>,
    /// Define a symbol as a number, or as another symbol plus or minus one
    #[arg(long, value_name = "NAME=VALUE")]
    defsym: Vec<OsString>,
    /// Put an output section at an address
    #[arg(long, value_name = "NAME=HEX")]
    section_start: Vec<OsString>,
    /// The address at which the image starts [default: 0x400000]
    #[arg(long, value_name = "ADDRESS")]
    image_base: Option<OsString>,
    /// The most threads to link with [default: one per core]
    #[arg(long, value_name = "COUNT")]
    threads: Option<OsString>,
    /// The size of the largest output [default: 4G]
    #[arg(long, value_name = "SIZE")]
    max_image: Option<OsString>,
    /// For each library: how many files come before it on the command line.
    #[arg(skip)]
    files_before: Vec<usize>,
}

impl Linking {
    /// Learns where each `-l` stands among the files, which clap's derived parser does not keep.
    pub fn note_order(&mut self, matches: &ArgMatches) {
        let positions = |id| matches.indices_of(id).into_iter().flatten();
        let files_before = |library| positions("paths").filter(|&file| file < library).count();
        self.files_before = positions("libraries").map(files_before).collect();
    }

    pub fn command(
        &self,
        mode: Mode,
        options: Options,
        inputs: &[Input],
    ) -> Result<Command, Failure> {
        self.extend(Command::new(mode), options, inputs)
    }

    fn extend(
        &self,
        mut command: Command,
        options: Options,
        inputs: &[Input],
    ) -> Result<Command, Failure> {
        *command.options() = options;
        let formulas: Vec<_> = self.formulas.iter().map(OsString::from).collect();
        let flags = [
            ("--library-path=", &self.folders[..]),
            ("--formulas=", &formulas),
            ("--entry=", self.entry.as_slice()),
            ("--defsym=", &self.defsym),
            ("--section-start=", &self.section_start),
            ("--image-base=", self.image_base.as_slice()),
            ("--threads=", self.threads.as_slice()),
            ("--max-image=", self.max_image.as_slice()),
        ];
        let joined =
            |flag: &str, value: &OsString| OsString::from_iter([flag.as_ref(), value.as_os_str()]);
        for (flag, values) in flags {
            command.args(values.iter().map(|value| joined(flag, value)))?;
        }
        for position in 0..=inputs.len() {
            let here =
                self.libraries.iter().zip(&self.files_before).filter(|(_, at)| **at == position);
            command.args(here.map(|(name, _)| joined("--library=", name)))?;
            inputs.get(position).into_iter().for_each(|input| command.input(input.clone()));
        }
        Ok(command)
    }

    /// The link that is meant when no command says which: the first to succeed of `cairn link`,
    /// `cairn run`, and a link that takes the inputs for a mere part of a program.
    /// Without `may_run`, the second is not tried, since only cairn can do it.
    pub fn any_command(
        &self,
        options: Options,
        inputs: &[Input],
        may_run: bool,
    ) -> Result<Command, Failure> {
        let fixed = self.command(Mode::Link, options.clone(), inputs)?;
        let Err(refusal) = fixed.link() else { return Ok(fixed) };
        let program = self.command(Mode::Run, options.clone(), inputs)?;
        let other = match program.link() {
            Ok(_) if may_run => return Ok(program),
            linked => linked.err(),
        };
        // More linkers have the first flag, and only the second lets hidden symbols be undefined.
        let leniencies = ["--unresolved-symbols=ignore-all", "--noinhibit-exec"];
        for leniency in leniencies.into_iter().filter(|_| refusal.kind() == ErrorKind::Link) {
            let mut part = Command::new(Mode::Link);
            part.args(["--whole-archive", "--allow-multiple-definition", "--entry=0", leniency])?;
            let part = self.extend(part, options.clone(), inputs)?;
            if part.link().is_ok() {
                tell(
                    "note: this is no whole program, so every member is taken, and undefined symbols are 0",
                );
                return Ok(part);
            }
        }
        match other.filter(|other| other.kind() != ErrorKind::Unsupported) {
            Some(other) => Err(Failure::Neither(refusal, other)),
            None => Err(refusal.into()),
        }
    }
}
