//! `cairn run`: statuses, streams and flags.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::Stdio;
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use crate::sandbox::{ENGINES, Sandbox};

#[test]
fn the_status_is_the_programs_own_or_says_what_went_wrong() {
    let sandbox = Sandbox::new();
    sandbox.write("typo.st", ": MAIN 1 >d dup ;");
    for engine in ENGINES {
        let run = |rest| sandbox.cairn(&format!("run --engine {engine} {rest}"));
        assert_eq!(run("square.st -- -12").succeeds(), "144\n");
        run("three.pf").exits(3).printing("").quietly();
        run("trap.st").exits(70).printing("7").saying(&["trap: division by zero", "trap.st:1:20"]);
        run("typo.st").fails(65, &["error: unknown word `dup`"]);
    }
    sandbox.cairn("run missing.st").fails(65, &["cannot read `missing.st`: No such file"]);
    sandbox.cairn("run --lang st .").fails(65, &["cannot read `.`"]);
    sandbox.cairn("run seven.m7s -- x").fails(2, &["`x` is not an integer"]);
}

#[test]
fn language_and_limit_flags_take_effect() {
    let sandbox = Sandbox::new();
    sandbox.write("deep.st", ": MAIN 50000 WHILE DUP -- END 50000 PICK >d ;");
    sandbox.write("hungry.st", ": MAIN 100000 MALLOC ;");
    sandbox.write("spin.st", ": MAIN 1 >d WHILE END ;");
    assert_eq!(sandbox.cairn("run square.st --cell 64 -- 65536").succeeds(), "4294967296\n");
    assert_eq!(sandbox.cairn("run seven.m7s --print-stack -- 5 1").succeeds(), "7\n[5,1,0]\n");
    assert_eq!(sandbox.cairn("run deep.st").succeeds(), "50000");
    sandbox.cairn("run deep.st --stack 16K").fails(70, &["stack overflow", "--stack"]);
    sandbox.cairn("run hungry.st --heap 64K").fails(70, &["heap exhausted", "--heap"]);
    sandbox.cairn("run spin.st --timeout 0.05").exits(70).printing("1").saying(&["time limit"]);
}

#[test]
fn stats_go_to_stderr_and_say_what_was_compiled_and_why() {
    let sandbox = Sandbox::new();
    let stats = |flags| {
        let line = format!("run --stats {flags} square.st -- 3");
        sandbox.cairn(&line).exits(0).printing("9\n").saying(&["load", "link", "compile", "run"])
    };
    stats("--engine interp").saying(&["compiled: 0", "native entries: 0"]);
    stats("").saying(&["compiled: 0"]);
    stats("--engine jit --no-inline").saying(&["compiled square (", "interpreted: 0"]);
    stats("--hot-threshold 1 --no-inline").saying(&["compiled square (hot"]);
    sandbox.cairn("run --stats trap.st").exits(70).saying(&["division by zero", "native entries"]);
}

#[test]
fn a_trace_goes_to_stderr_and_is_the_same_on_every_engine() {
    let sandbox = Sandbox::new();
    for engine in ENGINES {
        let line = format!("run --trace --engine {engine} seven.m7s");
        let trace = sandbox.cairn(&line).exits(0).printing("7\n").stderr;
        let steps: Vec<_> = trace
            .lines()
            .map(|step| step.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect();
        let expected = [
            "seven.m7s:2:3 push 7 []",
            "seven.m7s:3:3 push 1 [7]",
            "seven.m7s:4:3 pcall 255 [7 1]",
            "seven.m7s:5:3 ret [0]",
        ];
        assert_eq!(steps, expected);
    }
}

#[test]
fn a_dash_reads_the_program_from_stdin() {
    let sandbox = Sandbox::new();
    for (language, file, status, stdout) in [
        ("stacker", "echo.st", 0, "1\n"),
        ("m7s", "seven.m7s", 0, "7\n"),
        ("postfix", "three.pf", 3, ""),
    ] {
        let line = format!("run --lang {language} -");
        sandbox.cairn(&line).stdin(sandbox.read(file)).exits(status).printing(stdout).quietly();
    }
    sandbox.cairn("run -").stdin(": MAIN ;").fails(2, &["--lang"]);
    sandbox.cairn("run --lang st -").stdin("oops").fails(65, &["<stdin>:1:1"]);
}

#[test]
fn paths_and_arguments_may_hold_spaces_and_bytes_that_are_not_utf8() {
    let sandbox = Sandbox::new();
    for name in [&b"my program.ST"[..], b"caf\xe9.st"].map(OsStr::from_bytes) {
        sandbox.write(name, ": MAIN DROP2 1 GET >d ;");
        let run = sandbox.cairn("run").arg(name).arg("--").arg(OsStr::from_bytes(b" \xff"));
        assert_eq!(run.succeeds(), "-1");
    }
    sandbox.cairn("run").arg(OsStr::from_bytes(b"gone\xff.st")).fails(65, &["gone\u{fffd}.st"]);
}

#[test]
fn output_is_flushed_before_input_is_read() {
    let sandbox = Sandbox::new();
    sandbox.write("ask.st", ": MAIN \"? \" >s <d ++ >d ;");
    let calls = "EXTERN printi\nEXTERN readi\nGLOBAL _main :function\nLABEL _main\nSTART\nINT 10\n\
                 CALL printi\nCALL readi\nLDFVAL32\nCALL printi\nLEAVE\nRET\n";
    sandbox.write("ask.pf", calls);
    for (file, expected) in [("ask.st", "? 42"), ("ask.pf", "1041")] {
        for engine in ENGINES {
            let mut command = sandbox.cairn(&format!("run --engine {engine} {file}")).0;
            let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
            let (mut stdout, (prompted, prompt)) = (child.stdout.take().unwrap(), mpsc::channel());
            let reader = thread::spawn(move || {
                let mut text = vec![0; 2];
                stdout.read_exact(&mut text).unwrap();
                prompted.send(()).unwrap();
                stdout.read_to_end(&mut text).map(|_| text).unwrap()
            });
            // The limit only turns a deadlock into a failure.
            prompt.recv_timeout(Duration::from_secs(60)).expect("no prompt came");
            child.stdin.take().unwrap().write_all(b"41\n").unwrap();
            assert_eq!(reader.join().unwrap(), expected.as_bytes());
            child.wait().unwrap();
        }
    }
}

/// A terminal's title, a bell, a carriage return, a C1 escape and a right-to-left override.
const HOSTILE: &str = "\x1b]0;x\x07\r\u{9b}\u{202e}";

#[track_caller]
fn assert_harmless(text: &str) {
    assert!(
        !text.contains(['\x07', '\r', '\u{9b}', '\u{202e}']) && !text.contains("\x1b]"),
        "{text:?}"
    );
    assert!(!text.lines().any(|line| line.starts_with("forged")), "{text:?}");
}

#[test]
fn quoted_text_cannot_inject_control_sequences_or_lines() {
    let (sandbox, name) = (Sandbox::new(), format!("a{HOSTILE}\nforged.st"));
    // With colours forced, no filter on the stream hides what a message holds.
    let cairn = |line| sandbox.cairn(line).with(|command| command.env("CLICOLOR_FORCE", "1"));
    assert_harmless(&cairn("run").arg(&name).exits(65).stderr);
    sandbox.write(&name, format!(": MAIN \"{HOSTILE}\" oops ;"));
    assert_harmless(&cairn("run").arg(&name).exits(65).saying(&["oops"]).stderr);
    sandbox.write(&name, format!(": MAIN \"{HOSTILE}\" FREE ;"));
    assert_harmless(&cairn("run --trace").arg(&name).exits(70).saying(&["FREE"]).stderr);
    assert_harmless(&cairn("compare").arg(&name).succeeds());
    assert_harmless(&cairn("dump").arg(&name).succeeds());
    assert_harmless(&cairn("dump square.st --routine").arg(&name).exits(2).stderr);
    assert_harmless(&cairn("run seven.m7s --").arg(&name).exits(2).stderr);
    assert_harmless(&cairn("reloc").arg(format!("P{name}$")).exits(65).stderr);
}

#[test]
fn the_perf_map_has_one_clean_line_per_routine() {
    let (sandbox, label) = (Sandbox::new(), "f\x1b]0\x07\u{202e}");
    let source = format!(
        "GLOBAL _main :function\nLABEL _main\nCALL {label}\nRET\nLABEL {label}\nINT 0\nSTFVAL32\nRET\n"
    );
    sandbox.write("a.pf", source);
    let mut command = sandbox.cairn("run --engine jit --no-inline --perf-map --stats a.pf").0;
    let child = command.stderr(Stdio::piped()).spawn().unwrap();
    let path = format!("/tmp/perf-{}.map", child.id());
    let stats = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    let map = fs::read_to_string(&path).expect(&stats);
    fs::remove_file(path).unwrap();

    assert_harmless(&map);
    assert_harmless(&stats);
    assert_eq!(map.lines().count(), stats.matches("compiled ").count(), "{map}{stats}");
    assert!(map.contains(" cairn:_main\n") && map.contains(" cairn:f"), "{map}");
    for line in map.lines() {
        assert!(
            line.split(' ').take(2).all(|hex| u64::from_str_radix(hex, 16).is_ok_and(|n| n > 0))
        );
    }
}
