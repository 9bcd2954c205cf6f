//! Help, completions, colours, and command lines that are wrong.

use std::fs::File;
use std::io::Read;
use std::os::fd::{FromRawFd, OwnedFd};
use std::ptr;

use crate::sandbox::Sandbox;

fn listed_commands(sandbox: &Sandbox) -> Vec<String> {
    let help = sandbox.cairn("--help").succeeds();
    let list = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = list.map_while(|line| line.split_whitespace().next());
    names.filter(|&name| name != "help").map(String::from).collect()
}

#[test]
fn the_commands_that_scripts_rely_on_are_listed() {
    let commands = listed_commands(&Sandbox::new());
    for promised in ["run", "compare", "bench", "link", "reloc", "asm", "dump", "gen"] {
        assert!(commands.iter().any(|name| name == promised), "`{promised}` is not in the help");
    }
}

#[test]
fn every_command_has_an_example() {
    let sandbox = Sandbox::new();
    let commands = listed_commands(&sandbox);
    assert!(!commands.is_empty());
    for name in commands {
        let help = sandbox.cairn(&format!("{name} --help")).succeeds();
        let example = help.split_once("Example").map(|(_, example)| example);
        assert!(
            example.is_some_and(|example| example.contains(&format!("cairn {name} "))),
            "{help}"
        );
    }
}

#[test]
fn completions_know_the_commands_and_flags() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        let script = sandbox.cairn(&format!("completions {shell}")).succeeds();
        assert!(
            ["compare", "print-stack", "tiered"].iter().all(|word| script.contains(word)),
            "{shell}"
        );
    }
}

#[test]
fn the_version_is_the_packages() {
    let version = format!("cairn {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(Sandbox::new().cairn("--version").succeeds(), version);
}

#[test]
fn wrong_usage_is_status_2_with_a_way_forward() {
    let sandbox = Sandbox::new();
    sandbox.write("notes.txt", "");
    for (line, advice) in [
        ("", "Usage:"),
        ("runn square.st", "'run'"),
        ("comapre square.st", "'compare'"),
        ("run", "<FILE>"),
        ("run --stat square.st", "'--stats'"),
        ("run --engine tierd square.st", "'tiered'"),
        ("run --stack 5 square.st", "from 4K to 1G"),
        ("run --timeout 0 square.st", "positive number of seconds"),
        ("run --hot-threshold 0 square.st", "--hot-threshold"),
        ("run notes.txt", "--lang"),
        ("run square.st three.pf", "different languages"),
        ("run seven.m7s seven.m7s", "one file"),
        ("asm seven.m7s", "--output"),
    ] {
        sandbox.cairn(line).fails(2, &[advice]);
    }
}

/// What a trapping program writes to a stderr that is a terminal.
fn stderr_on_terminal(variables: &[(&str, &str)]) -> String {
    let (mut ours, mut theirs) = (0, 0);
    // SAFETY: both pointers are to live integers, and the optional arguments are null.
    let status =
        unsafe { libc::openpty(&mut ours, &mut theirs, ptr::null_mut(), ptr::null(), ptr::null()) };
    assert_eq!(status, 0, "no pseudo-terminal is available");
    // SAFETY: `openpty` has just made these two, and nothing else owns them.
    let (mut ours, theirs) = unsafe { (File::from_raw_fd(ours), OwnedFd::from_raw_fd(theirs)) };
    let sandbox = Sandbox::new();
    let run = sandbox.cairn("run trap.st").with(|command| {
        command.env("TERM", "xterm").envs(variables.iter().copied()).stderr(theirs)
    });
    run.exits(70).printing("7");
    let mut text = [0; 4096];
    let length = ours.read(&mut text).unwrap();
    String::from_utf8_lossy(&text[..length]).into()
}

#[test]
fn colour_is_only_for_terminals_that_want_it() {
    assert!(stderr_on_terminal(&[]).contains("\x1b["));
    let plain = stderr_on_terminal(&[("NO_COLOR", "1")]);
    assert!(plain.starts_with("trap") && !plain.contains('\x1b'), "{plain:?}");
    let sandbox = Sandbox::new();
    let piped = sandbox.cairn("run trap.st").with(|command| command.env("TERM", "xterm"));
    assert!(!piped.exits(70).stderr.contains('\x1b'));
}

#[test]
fn an_argument_taken_for_a_file_is_pointed_to_the_double_dash() {
    Sandbox::new().cairn("run square.st 12").fails(65, &["cannot read `12`", "after `--`"]);
}
