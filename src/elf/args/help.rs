//! The text of `--help`.

use std::fmt::Write;

use super::flags::{Flag, flags};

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
