//! `cairn reloc`.

use serde_json::{Value, json};

use crate::sandbox::{ENGINES, Sandbox};

const PATCH: &str =
    r"reloc R00A+\=v\s000c>$ --width 32 --bytes 1111111122222222 --at 4 --set A00=4";

#[test]
fn a_failed_check_is_status_1_and_the_result_is_still_printed() {
    let sandbox = Sandbox::new();
    for engine in ENGINES {
        let patch = |rest| sandbox.cairn(&format!("{PATCH} --engine {engine} {rest}"));
        let failed = "value  0x2004\nafter  1111111104202222\ncheck  0x2 (failed)\n";
        patch("--set R00=0x2000").exits(1).printing(failed).quietly();
        let passed = "{\"value\":\"0x3\",\"after\":\"1111111100032222\",\"check\":\"0x0\"}\n";
        assert_eq!(patch("--set R00=-1 --endian big --json").succeeds(), passed);
    }
}

#[test]
fn explain_shows_the_stack_after_each_operator_that_runs() {
    let explained = Sandbox::new().cairn("reloc Ps0000?~!s0002+$ --set P=16 --explain").succeeds();
    let lines: Vec<_> = explained
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(lines[..3], ["P [0x10]", "s0000 [0x10 0x0]", "? [0x10]"]);
    assert!(lines.contains(&"+ [0x12]".into()) && !explained.contains('~'), "{explained}");
}

#[test]
fn with_json_everything_else_goes_to_stderr() {
    let line = "reloc P~$ --width 32 --set P=1 --bytes ab --json --explain --stats --engine jit";
    let finished =
        Sandbox::new().cairn(line).exits(0).saying(&["[0xfffffffe]", "native entries: 1"]);
    let result: Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(result, json!({ "value": "0xfffffffe", "after": "ab", "check": "0x0" }));
}

#[test]
fn bad_formulas_are_refused_and_bad_flags_are_wrong_usage() {
    let sandbox = Sandbox::new();
    for (rest, status, message) in [
        ("Px$", 65, "unknown operator `x`"),
        ("P", 65, "single quotes"),
        ("P$", 65, "`P` is read but not set"),
        ("l$ --bytes 0000 --json", 65, "outside the bytes"),
        ("P$ --set P", 2, "NAME=VALUE"),
        ("P$ --set Q=1", 2, "`Q` is not an input"),
        ("P$ --set P=0x100000000 --width 32", 2, "does not fit 32 bits"),
        ("P$ --bytes abc", 2, "two hex digits per byte"),
        ("P$ --width 16", 2, "32, 64"),
    ] {
        sandbox.cairn(&format!("reloc {rest}")).fails(status, &[message]);
    }
}
