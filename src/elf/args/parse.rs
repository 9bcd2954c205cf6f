//! Splits ld's command line into flags and inputs.
//!
//! clap cannot do this: a long flag may have one dash, a short one may have its value attached, and
//! the order of flags among the inputs matters.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::flags::{Flag, FlagAction, flags};
use super::replay::Argument;
use super::response;
use super::settings::Wanted;
use super::state::Arguments;
use crate::source::{Diagnostic, Error, ErrorKind, Input, nearest};

/// Whose defaults a [`Command`](crate::elf::Command) has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// `ld`: shared libraries are preferred, and the system's folders are searched.
    Ld,
    /// `cairn link`: the same, but static unless a flag asks for a dynamic output.
    Link,
    /// `cairn run`: a dynamic executable for this host, which starts at `main` and has the C and
    /// maths libraries without being asked.
    Run,
}

pub fn parse(arguments: &mut Arguments, args: Vec<OsString>) -> Result<(), Error> {
    let (args, files) = response::expand(args)?;
    arguments.response_files.extend(files);
    let mut args = args.iter().map(OsString::as_os_str);
    while let Some(arg) = args.next() {
        match arg.as_bytes() {
            b"-" => arguments.add_input(Wanted::Opened(Input::read("<stdin>", std::io::stdin())?)),
            b"--" => args.by_ref().for_each(|path| arguments.add_path(path)),
            // With a value, this is -soname.
            b"-h" if args.len() == 0 => arguments.shows_help = true,
            [b'-', ..] => {
                let (flag, attached) = recognise(arg).ok_or_else(|| unknown(arg))?;
                let mut spelling = vec![arg.into()];
                let value = match attached {
                    Some(value) => value,
                    None if flag.value.is_empty() || flag.value.starts_with('[') => "".as_ref(),
                    None => args.next().inspect(|&value| spelling.push(value.into())).ok_or_else(
                        || usage(format!("`{}` needs a value, {}", arg.display(), flag.value)),
                    )?,
                };
                apply(arguments, flag, arg, value)?;
                let flag = flag.names.split(' ').next().unwrap_or_default();
                arguments.words.push(Argument { flag, value: value.into(), spelling });
            }
            _ => arguments.add_path(arg),
        }
    }
    Ok(())
}

fn spellings() -> impl Iterator<Item = (&'static str, &'static Flag)> {
    let all = flags().into_iter().flat_map(|(_, flags)| flags);
    all.flat_map(|flag| flag.names.split(' ').map(move |name| (name, flag)))
}

/// The flag that `arg` spells, and the value that is attached to it.
fn recognise(arg: &OsStr) -> Option<(&'static Flag, Option<&OsStr>)> {
    static BY_NAME: LazyLock<FxHashMap<&[u8], &Flag>> =
        LazyLock::new(|| spellings().map(|(name, flag)| (name.as_bytes(), flag)).collect());
    let named = |name: &[u8]| BY_NAME.get(name).copied();
    let after_two_dashes = arg.as_bytes().strip_prefix(b"--");
    let body = after_two_dashes.unwrap_or(&arg.as_bytes()[1..]);
    let (name, value) = match memchr::memchr(b'=', body) {
        Some(at) => (&body[..at], Some(OsStr::from_bytes(&body[at + 1..]))),
        None => (body, None),
    };
    // `-output` writes the file `utput`, as it does in GNU ld.
    let may_be_long = after_two_dashes.is_some() || !matches!(name, b"output" | b"omagic");
    if let Some(flag) = named(name).filter(|_| may_be_long) {
        // The `=` of `-L=/lib` stands for the sysroot.
        if name != b"L" || value.is_none() {
            return (value.is_none() || !flag.value.is_empty()).then_some((flag, value));
        }
    }
    let (letter, rest) = body.split_at_checked(1).filter(|_| after_two_dashes.is_none())?;
    let flag = named(letter).filter(|flag| !flag.value.is_empty())?;
    is_plausible(letter[0], rest).then_some((flag, Some(OsStr::from_bytes(rest))))
}

/// Whether `-Xvalue` is likely a short flag with its value, and not an unknown long flag. Without
/// this test, `-emit-relocs` would quietly set the entry point to `mit-relocs`.
fn is_plausible(letter: u8, value: &[u8]) -> bool {
    let has_two_words =
        value.windows(2).any(|pair| pair[0] == b'-' && pair[1].is_ascii_lowercase());
    match letter {
        b'e' | b'u' | b'm' => !has_two_words && !value.contains(&b'='),
        b'h' => !has_two_words || value.contains(&b'.'),
        b'f' => value.contains(&b'.'),
        b'O' | b'G' => value.iter().all(u8::is_ascii_digit),
        _ => true,
    }
}

fn apply(arguments: &mut Arguments, flag: &Flag, arg: &OsStr, value: &OsStr) -> Result<(), Error> {
    match flag.action {
        FlagAction::Switch(set) => set(arguments),
        FlagAction::Setting(set) => set(&mut arguments.linker.settings),
        FlagAction::Value(set) => set(arguments, value),
        FlagAction::Checked(set) => set(arguments, value).map_err(|expected| {
            let is_apart = !value.is_empty() && !arg.as_bytes().ends_with(value.as_bytes());
            let value = if is_apart { format!(" {}", value.display()) } else { String::new() };
            usage(format!("`{}{value}`: {expected}", arg.display()))
        })?,
        FlagAction::Lenient(set) => {
            if let Err(expected) = set(arguments, value) {
                let name = flag.names.split(' ').next().unwrap_or_default();
                arguments
                    .warnings
                    .push(format!("`--{name}={}` has no effect: {expected}", value.display()));
            }
        }
        FlagAction::Ignore => {}
        FlagAction::Refuse(what, instead) => {
            let problem = Diagnostic::new(format!("{what} (`{}`) is not supported", arg.display()));
            return Err(problem.help(instead).error(ErrorKind::Unsupported));
        }
    }
    Ok(())
}

fn usage(message: String) -> Error {
    Diagnostic::new(message).error(ErrorKind::Usage)
}

fn unknown(arg: &OsStr) -> Error {
    let arg = arg.to_string_lossy();
    let name = arg.trim_start_matches('-').split('=').next().unwrap_or_default();
    let help = match nearest(name, spellings().map(|(name, _)| name).filter(|it| it.len() > 2)) {
        Some(similar) => format!("did you mean `--{similar}`?"),
        None => "leave it out, or link with ld.bfd; `--help` lists cairn's flags".into(),
    };
    Diagnostic::new(format!("the flag `{arg}` is not supported")).help(help).error(ErrorKind::Usage)
}
