//! What release 9137645 added to 28d3d85.
//!
//! In `stored`, the format 2 tables are as that release shipped them. It made `blink.bin` from
//! `blink.s`, and saved `links/answer` from a link of `start.s` and `answer.s`. A saved link has
//! absolute paths, so `FOLDER` stands for the directory that holds `links`.

#[cfg(feature = "cli")]
mod commands;
#[cfg(feature = "cli")]
mod ld;
mod library;
#[cfg(feature = "elf")]
mod linker;

/// Runs a script among copies of the stored files, and gives what it printed.
#[cfg(feature = "cli")]
fn run(script: &str) -> String {
    let setup = r#"cp -r "$STORED"/../release_9137645/stored/* .
        sed -i "s|FOLDER|$PWD|" links/answer/args
        cp links/answer/inputs/*/* ."#;
    crate::scripts::run(&format!("{setup}\n{script}"))
}
