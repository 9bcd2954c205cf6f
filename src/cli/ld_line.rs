//! Lets `compare` and `bench` take ld's command line in place of their files.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use cairn::Input;
use cairn::elf::{Command, Mode};

use crate::failure::Failure;

/// The flags of `bench` itself, and whether each has a value. ld has none of these names.
const OWN_FLAGS: [(&str, bool); 4] =
    [("--repeat", true), ("--json", false), ("--svg", true), ("--against", true)];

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

/// Takes out the flags of `bench`, and gives them.
pub fn take_own_flags(args: &mut Vec<OsString>) -> Vec<OsString> {
    let mut own = Vec::new();
    let mut all = std::mem::take(args).into_iter();
    while let Some(arg) = all.next() {
        let name = arg.as_encoded_bytes().split(|&byte| byte == b'=').next().unwrap_or_default();
        match OWN_FLAGS.iter().find(|(own, _)| own.as_bytes() == name) {
            Some(&(name, has_value)) => {
                let value = if has_value && arg == name { all.next() } else { None };
                own.push(arg);
                own.extend(value);
            }
            None => args.push(arg),
        }
    }
    own
}

pub fn command(args: &[OsString]) -> Result<Command, Failure> {
    let mut command = Command::new(Mode::Ld);
    command.args(args)?;
    Ok(command)
}
