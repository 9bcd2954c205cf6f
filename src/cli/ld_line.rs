//! Lets `compare`, `bench` and `dump` take ld's command line in place of their files.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use cairn::Input;
use cairn::elf::{Command, Mode};

use crate::failure::Failure;

/// Whether the subcommand's `args` are meant for a linker. `are_usual` tells if clap took them.
pub fn is_meant(args: &[OsString], are_usual: bool) -> bool {
    // clap would read `-export-dynamic` as `-e xport-dynamic`.
    let is_misread = |arg: &OsString| {
        arg.to_str().and_then(|arg| arg.strip_prefix("-e")).is_some_and(|rest| rest.contains('-'))
    };
    let before_dashes = || args.iter().take_while(|&arg| arg != "--");
    let is_input =
        |arg: &OsString| arg.as_encoded_bytes().starts_with(b"-l") || is_object(arg.as_ref());
    if before_dashes().any(|arg| arg == "--help") {
        return false;
    }
    before_dashes().any(|arg| is_response_file(arg))
        || (!are_usual || before_dashes().any(is_misread)) && before_dashes().any(is_input)
}

fn is_response_file(arg: &OsStr) -> bool {
    let named = arg.to_str().and_then(|arg| arg.strip_prefix('@'));
    named.is_some_and(|path| Path::new(path).exists() && !Path::new(arg).exists())
}

fn is_object(path: &Path) -> bool {
    path.is_file() && Input::open(path).is_ok_and(|input| cairn::elf::is_linker_input(&input))
}

/// Takes the subcommand's own flags out of `args`, and parses them. ld has none of their names.
pub fn take_own_flags<Flags: clap::Parser>(args: &mut Vec<OsString>) -> Flags {
    let grammar = Flags::command();
    // The first word stands for the program's name.
    let mut own = vec![OsString::new()];
    let mut all = std::mem::take(args).into_iter();
    while let Some(arg) = all.next() {
        let long = arg.as_encoded_bytes().strip_prefix(b"--").unwrap_or_default();
        let name = long.split(|&byte| byte == b'=').next().unwrap_or_default();
        let is_named = |flag: &&clap::Arg| flag.get_long().map(str::as_bytes) == Some(name);
        match grammar.get_arguments().find(is_named) {
            Some(flag) => {
                let is_value_next = flag.get_action().takes_values() && name == long;
                own.push(arg);
                if is_value_next {
                    own.extend(all.next());
                }
            }
            None => args.push(arg),
        }
    }
    Flags::parse_from(own)
}

pub fn command(args: &[OsString]) -> Result<Command, Failure> {
    let mut command = Command::new(Mode::Ld);
    command.args(args)?;
    Ok(command)
}
