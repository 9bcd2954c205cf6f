//! Runs the examples in the README and the manual, and compares what they print.
//!
//! In a `console` block, a line that starts with `$ ` is a command, and the lines up to the next
//! are its stdout and stderr. `...` there stands for any text, and measurements may differ. A command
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

fn is_timed(command: &str) -> bool {
    command.contains("cairn bench") || command.contains("--stats")
}

/// The words of each line, without those that are a measurement or its unit.
fn without_figures(text: &str) -> Vec<Vec<&str>> {
    let is_figure = |word: &str| {
        word.starts_with(|first: char| first.is_ascii_digit())
            && word.ends_with(['%', 'x', 'k', 'M', 'G'])
    };
    let mut lines = Vec::new();
    for line in text.lines() {
        let mut words = Vec::new();
        for word in line.split_whitespace() {
            if ["s", "ms", "us", "ns"].contains(&word) {
                words.pop();
            } else if !is_figure(word) {
                words.push(word);
            }
        }
        lines.push(words);
    }
    lines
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
                matches(&expected, &printed)
                    || is_timed(&command)
                        && without_figures(&expected) == without_figures(&printed),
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

#[test]
fn only_measurements_may_differ_in_a_timed_example() {
    assert_eq!(without_figures("jit 1.5 ms 2.0x 7\n"), without_figures("jit  990 us 1.1x 7\n"));
    assert_ne!(without_figures("jit 1.5 ms 7\n"), without_figures("jit 1.5 ms 8\n"));
}
