//! `cairn link`, and cairn called as `ld`. The library parses ld's command line, since clap cannot.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;

use anstream::ColorChoice;
use cairn::elf::{self, Command, Mode};
use clap::{Arg, ArgAction};

use crate::allocator;
use crate::failure::{Failure, Status};
use crate::jobs::{self, Tokens};

/// Names a folder in which to save each link, so that it can be replayed.
pub const SAVE_LINKS: &str = "CAIRN_SAVE_LINKS";

/// Whether a program of this name is expected to be a linker: `ld`, `ld.cairn`, `TRIPLE-ld`.
pub fn is_ld(program: &OsStr) -> bool {
    let name = Path::new(program).file_name().unwrap_or_default().to_string_lossy();
    let last_part = name.rsplit('-').next().unwrap_or_default();
    last_part == "ld" || last_part.starts_with("ld.")
}

pub fn execute(mode: Mode, args: impl Iterator<Item = OsString>) -> Status {
    let server = jobs::server();
    let mut command = Command::new(mode);
    command.free_nothing();
    command.args_in_environment(args.collect()).map_err(Failure::NotLinked)?;
    match command.has_colour() {
        Some(true) => ColorChoice::Always.write_global(),
        Some(false) => ColorChoice::Never.write_global(),
        None => {}
    }
    if let Some(folder) = std::env::var_os(SAVE_LINKS).filter(|folder| !folder.is_empty()) {
        command.save(folder.as_ref()).map_err(Failure::NotLinked)?;
    }
    // An explicit `--threads` wins over the jobserver.
    let tokens = server.filter(|_| command.threads().is_none()).map(|server| Tokens::take(&server));
    if let Some(tokens) = &tokens {
        *command.threads() = Some(tokens.threads());
    }
    allocator::keep_freed_memory();
    command.execute(&mut io::stdout(), &mut io::stderr()).map(|()| 0).map_err(Failure::NotLinked)
}

/// The subcommand as clap needs it for `cairn help` and for completions.
pub fn describe(command: clap::Command) -> clap::Command {
    let flags = elf::flags().into_iter().flat_map(|(_, flags)| flags);
    let args = flags.filter(|flag| !flag.help.is_empty()).map(|flag| {
        let names = || flag.names.split(' ');
        let action = if flag.value.is_empty() { ArgAction::SetTrue } else { ArgAction::Append };
        Arg::new(flag.names)
            .short(names().find_map(|name| name.parse::<char>().ok()))
            .long(names().find(|name| name.len() > 1))
            .help(flag.help)
            .action(action)
    });
    let files = Arg::new("FILE").action(ArgAction::Append).value_hint(clap::ValueHint::FilePath);
    command.disable_help_flag(true).override_help(elf::help("cairn link")).args(args).arg(files)
}
