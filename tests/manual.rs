//! Runs the examples in the README and the manual, and compares what they print.
//!
//! In a `console` block, a line that starts with `$ ` is a command, and the lines up to the next
//! are its stdout and stderr. `...` there stands for any text, such as timings. A command
//! with `<<'END'` goes on up to the line `END`.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Each command with its output.
fn examples(page: &str) -> Vec<(String, String)> {
    let blocks = page.split("```console\n").skip(1).filter_map(|rest| rest.split("```").next());
    let mut examples: Vec<(String, String)> = Vec::new();
    for line in blocks.flat_map(str::lines) {
        if let Some(command) = line.strip_prefix("$ ") {
            examples.push((command.into(), String::new()));
            continue;
        }
        let (command, output) = examples.last_mut().expect("a block starts with a command");
        if command.contains("<<'END'") && !command.ends_with("\nEND") {
            *command += &format!("\n{line}");
        } else {
            *output += &format!("{line}\n");
        }
    }
    examples
}

fn matches(pattern: &str, text: &str) -> bool {
    match pattern.split_once("...") {
        None => pattern == text,
        Some((head, tail)) => text.strip_prefix(head).is_some_and(|rest| {
            (0..=rest.len())
                .filter_map(|skipped| rest.get(skipped..))
                .any(|rest| matches(tail, rest))
        }),
    }
}

fn pages() -> Vec<PathBuf> {
    let docs =
        fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension() == Some("md".as_ref()))
        .chain([Path::new(ROOT).join("README.md")])
        .collect()
}

#[test]
fn every_example_prints_what_its_page_says() {
    let bin = Path::new(env!("CARGO_BIN_EXE_cairn")).parent().unwrap();
    let path = format!("{}:{}", bin.display(), env::var("PATH").unwrap());
    let mut count = 0;
    for page in pages() {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink(
            Path::new(ROOT).join("examples"),
            folder.path().join("examples"),
        )
        .unwrap();
        for (command, expected) in examples(&fs::read_to_string(&page).unwrap()) {
            let mut shell = Command::new("bash");
            shell.args(["-c", &format!("exec 2>&1; {command}")]).env("PATH", &path);
            let ran = shell.current_dir(&folder).stdin(Stdio::null()).output().unwrap();
            let printed = String::from_utf8_lossy(&ran.stdout);
            assert!(
                matches(&expected, &printed),
                "{}: `{command}` printed\n{printed}",
                page.display()
            );
            let shows_failure =
                ["error", "trap", "warning["].iter().any(|word| expected.starts_with(word));
            assert_eq!(ran.status.success(), !shows_failure, "{}: `{command}`", page.display());
            count += 1;
        }
    }
    assert!(count >= 15, "only {count} examples were found");
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.starts_with("https:")) {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}

#[test]
fn an_ellipsis_matches_anything_and_nothing_else_does() {
    assert!(matches("a ... ms\nb\n", "a 1.5 ms\nb\n"));
    assert!(!matches("a ... ms\nb\n", "a 1.5 ms\nc\n"));
}
