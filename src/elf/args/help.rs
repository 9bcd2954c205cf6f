//! The text of `--help` and `--version`.

use std::fmt::Write;

use super::flags::{Flag, flags};
use super::state::Arguments;
use crate::reloc::Catalog;
use crate::source::Error;

/// The help for the linker when it is called as `name`.
pub fn help(name: &str) -> String {
    let mut text = format!(
        "Link ELF objects and libraries, from ld's command line\n\n\
         Usage: {name} [FLAG | FILE | @FILE]...\n\n\
         A long flag takes one dash or two, and its value after `=` or as the next word.\n"
    );
    for (heading, flags) in flags() {
        let shown: Vec<_> = flags.iter().filter(|flag| !flag.help.is_empty()).collect();
        if !shown.is_empty() {
            let _ = write!(text, "\n{heading}:\n");
        }
        for flag in shown {
            let _ = writeln!(text, "  {:<34} {}", usage(flag), flag.help);
        }
    }
    // libtool looks for these words before it will make shared libraries.
    let _ = write!(
        text,
        "\n{name}: supported targets: elf\n\nExample:\n  {name} start.o main.o -L lib -l util -o main"
    );
    text
}

fn usage(flag: &Flag) -> String {
    let spelt = |name: &str| format!("{}{name}", if name.len() == 1 { "-" } else { "--" });
    let names: Vec<_> = flag.names.split(' ').take(2).map(spelt).collect();
    match flag.value.strip_prefix('[') {
        Some(optional) => format!("{}[={optional}", names.join(", ")),
        None => format!("{} {}", names.join(", "), flag.value),
    }
}

/// What `-v`, `-V` and `--version` print.
///
/// Build systems parse the first line. libtool takes any ` 0.` or ` 1.` in it for an ancient ld, and
/// libffi, CMake and Linux want `GNU ld (...) VERSION`. So it ends with the release of GNU ld that cairn
/// follows, and cairn's own version has a line to itself.
pub fn version(arguments: &Arguments) -> Result<String, Error> {
    let mut text = String::from("GNU ld (cairn, compatible with GNU linkers) 2.40");
    if arguments.stops_at_version {
        text += concat!("\ncairn ", env!("CARGO_PKG_VERSION"));
    }
    if arguments.shows_machines {
        text += "\n  Supported emulations:";
        for name in Catalog::new(&[])?.machines().flat_map(|machine| &machine.emulations) {
            let _ = write!(text, "\n   {name}");
        }
    }
    Ok(text)
}
