//! C programs that `benches/c2pf` has turned into Postfix, with gcc as the oracle.

use std::ffi::OsStr;
use std::process::Command;

const CAIRN: &str = env!("CARGO_BIN_EXE_cairn");

/// Runs a command in the project's root. It must succeed.
fn stdout_of(program: impl AsRef<OsStr>, arguments: &[&str]) -> String {
    let mut command = Command::new(program);
    command.args(arguments).current_dir(env!("CARGO_MANIFEST_DIR"));
    let output = command.output().expect("tests/run has installed the command");
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{stdout}{stderr}");
    stdout
}

#[test]
fn csmith_programs_print_what_gcc_makes_them_print() {
    // The cases are made afresh, so that c2pf is tested too.
    let cases = tempfile::tempdir().unwrap();
    let cases = cases.path().to_str().unwrap();
    let script = ["tests/csmith.py", CAIRN, "--programs", "8", "--cases", cases];
    let report = stdout_of("python3", &script);
    assert!(report.ends_with("\n8 passed, 0 failed\n"), "{report}");
}

#[test]
fn the_library_of_c2pf_agrees_with_the_native_one() {
    agrees_with_gcc("tests/cli/c2pf_library.c", "-D__NO_CTYPE");
}

#[test]
fn pointers_reach_every_part_of_an_array_or_a_structure_in_the_frame() {
    agrees_with_gcc("tests/cli/frame_pointers.c", "--in-frame");
}

fn agrees_with_gcc(source: &str, c2pf_flag: &str) {
    let folder = tempfile::tempdir().unwrap();
    let native = format!("{}/native", folder.path().display());
    let postfix = format!("{native}.pf");
    stdout_of("gcc", &[source, "-lm", "-o", &native]);
    stdout_of("bash", &["benches/c2pf/c2pf", &postfix, c2pf_flag, source]);

    let expected = stdout_of(&native, &[]);
    assert!(expected.ends_with("done\n"), "{expected}");
    for engine in ["interp", "jit", "tiered"] {
        let printed = stdout_of(CAIRN, &["run", "--engine", engine, &postfix]);
        for (line, expected_line) in printed.lines().zip(expected.lines()) {
            assert_eq!(line, expected_line, "on {engine}");
        }
        assert_eq!(printed.len(), expected.len(), "on {engine}");
    }
}
