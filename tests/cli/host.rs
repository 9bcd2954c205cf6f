//! What happens when the host says no: closed pipes, full disks, bad paths and resource limits.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::symlink;

use crate::sandbox::{ENGINES, Limit, Sandbox};

/// Each writes to stdout, and the first three would never stop.
const WRITERS: [&str; 9] = [
    "run endless.st --engine interp",
    "run endless.st --engine jit",
    "run endless.st",
    "run seven.m7s",
    "compare seven.m7s",
    "dump square.st",
    "dump square.st --stage source",
    "reloc s0001$",
    "completions bash",
];

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let sandbox = Sandbox::new();
    for line in WRITERS {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        sandbox.cairn(line).with(|command| command.stdout(writer)).exits(0).quietly();
    }
}

fn full_disk() -> File {
    File::options().write(true).open("/dev/full").unwrap()
}

#[test]
fn a_full_stdout_is_status_74() {
    let sandbox = Sandbox::new();
    for line in WRITERS {
        sandbox
            .cairn(line)
            .with(|command| command.stdout(full_disk()))
            .fails(74, &["No space left"]);
    }
}

#[test]
fn a_full_stderr_does_not_change_the_status() {
    let sandbox = Sandbox::new();
    let run = sandbox.cairn("run --stats --trace trap.st");
    run.with(|command| command.stderr(full_disk())).exits(70).printing("7");
}

#[test]
fn an_output_that_cannot_be_written_is_refused() {
    let sandbox = Sandbox::new();
    for command in ["asm seven.m7s", "gen --relocations 10"] {
        for (path, reason) in [
            ("missing/a.m7", "No such file"),
            ("square.st/a.m7", "Not a directory"),
            (".", "Is a directory"),
            ("/dev/full", "No space left"),
        ] {
            let message = format!("cannot write `{path}`: {reason}");
            sandbox.cairn(&format!("{command} -o {path}")).fails(65, &[&message]);
        }
    }
}

#[test]
fn an_output_that_is_also_the_input_is_refused_under_any_name() {
    let sandbox = Sandbox::new();
    let source = sandbox.read("seven.m7s");
    symlink("seven.m7s", sandbox.path("soft.m7")).unwrap();
    fs::hard_link(sandbox.path("seven.m7s"), sandbox.path("hard.m7")).unwrap();
    for output in ["seven.m7s", "./seven.m7s", "soft.m7", "hard.m7"] {
        sandbox.cairn(&format!("asm seven.m7s -o {output}")).fails(65, &["is also the input"]);
        assert_eq!(sandbox.read(output), source);
    }
}

#[test]
fn a_failed_command_leaves_the_old_output_whole_and_nothing_beside_it() {
    let sandbox = Sandbox::new();
    sandbox.write("old.m7", "precious");
    let files = sandbox.file_count();
    for (line, reason) in [
        ("gen --relocations 10000", "File too large"),
        ("gen --relocations 999999999999", "at most"),
        ("asm square.st", "square.st:1:1"),
    ] {
        let command = sandbox.cairn(&format!("{line} -o old.m7")).limited(Limit::FileSize, 4096);
        command.fails(65, &[reason]);
        assert_eq!((sandbox.read("old.m7"), sandbox.file_count()), (b"precious".into(), files));
    }
}

#[test]
fn programs_run_in_little_address_space() {
    let sandbox = Sandbox::new();
    sandbox.write("runaway.st", ": MAIN 1 RECURSE + ;");
    sandbox.write("greedy.st", ": MAIN 1 WHILE 1000000 MALLOC DROP END ;");
    for engine in ENGINES {
        let run = |rest| {
            sandbox
                .cairn(&format!("run --engine {engine} {rest}"))
                .limited(Limit::AddressSpace, 256 << 20)
        };
        assert_eq!(run("square.st -- 5").succeeds(), "25\n");
        assert_eq!(run("seven.m7s").succeeds(), "7\n");
        run("three.pf").exits(3).quietly();
        run("runaway.st").fails(70, &["stack overflow"]);
        run("greedy.st").fails(70, &["heap exhausted"]);
    }
}

#[test]
fn what_does_not_fit_the_address_space_is_refused_with_a_reason() {
    let sandbox = Sandbox::new();
    let large_bss = b"BSS\nSALLOC 900000000\n";
    sandbox.write("large.pf", [&sandbox.read("three.pf")[..], large_bss].concat());
    File::create(sandbox.path("large.m7")).unwrap().set_len(1 << 30).unwrap();
    for (line, reason) in [
        ("run large.pf", "memory"),
        ("run large.m7", "memory"),
        ("run --lang st /dev/zero", "the limit for a stream"),
        ("gen --relocations 50000000 -o a.m7", "not enough address space"),
    ] {
        sandbox.cairn(line).limited(Limit::AddressSpace, 256 << 20).fails(65, &[reason]);
    }
}

#[test]
fn under_a_very_tight_limit_cairn_works_or_says_why_not() {
    let sandbox = Sandbox::new();
    for mebibytes in [32, 48, 64, 96] {
        for engine in ENGINES {
            let run = sandbox.cairn(&format!("run --engine {engine} square.st -- 5"));
            let finished = run.limited(Limit::AddressSpace, mebibytes << 20).finish();
            match finished.status {
                Some(0) => finished.printing("25\n"),
                Some(65) => finished.saying(&["error: ", "memory"]),
                _ => panic!("with {mebibytes} MiB: {}", finished.story),
            };
        }
    }
}

#[test]
fn a_failed_allocation_is_an_error_and_not_an_abort() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "long.pf",
        format!("GLOBAL _main :function\nLABEL _main\n{}", "SP\n".repeat(1_500_000)),
    );
    sandbox
        .cairn("run long.pf")
        .limited(Limit::AddressSpace, 256 << 20)
        .fails(65, &["out of memory"]);
}

const HOT_LOOP: &str = ": MAIN 0 5000000 WHILE SWAP OVER XOR SWAP -- END DROP >d CR ;";

#[test]
fn without_executable_memory_the_default_engine_interprets() {
    let sandbox = Sandbox::new();
    sandbox.write("hot.st", HOT_LOOP);
    let run = |flags| sandbox.cairn(&format!("run {flags} hot.st")).without_executable_memory();
    run("").exits(0).printing("5000000\n").quietly();
    run("--stats --hot-threshold 9")
        .exits(0)
        .saying(&["not compiled: MAIN", "no executable memory"]);
    run("--engine jit").fails(65, &["no executable memory", "`interp`"]);
}

#[test]
fn the_largest_stack_on_a_small_host_is_an_error() {
    let sandbox = Sandbox::new();
    for engine in ENGINES {
        let run = sandbox.cairn(&format!("run --engine {engine} --stack 1G square.st -- 5"));
        run.limited(Limit::Data, 3 << 30).fails(65, &["reserve a call stack"]);
    }
}

#[test]
fn too_much_ir_is_an_error_before_memory_runs_out() {
    let sandbox = Sandbox::new();
    let words: String =
        (0..3000).map(|i| format!(": w{i} 0 PICK PICK {} ;\n", "deep ".repeat(10))).collect();
    let calls: String = (0..3000).map(|i| format!("0 w{i} ")).collect();
    sandbox.write(
        "dense.st",
        format!(": deep 15 ROLL ; {words} : MAIN {} {calls} ;", "0 ".repeat(16)),
    );
    for engine in ["interp", "tiered"] {
        let run = sandbox.cairn(&format!("run --engine {engine} dense.st"));
        run.limited(Limit::AddressSpace, 256 << 20).fails(65, &["routines come to more than"]);
    }
}

#[test]
fn in_a_small_address_space_the_compiler_gets_no_thread() {
    let sandbox = Sandbox::new();
    sandbox.write("hot.st", HOT_LOOP);
    let run = sandbox.cairn("run --stats hot.st").limited(Limit::AddressSpace, 256 << 20);
    // Only a compiler in line leaves out the time "in the background".
    run.exits(0).printing("5000000\n").saying(&["compiled: 1\n"]);
}

#[test]
fn the_perf_map_names_each_function_once_whoever_writes_it() {
    let sandbox = Sandbox::new();
    sandbox.write("hot.st", HOT_LOOP);
    // With the variable, which `perf record` sets, it is cranelift-jit that writes the map.
    for variable in ["PERF_BUILDID_DIR", "UNRELATED"] {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_cairn"));
        command.args(["run", "--perf-map", "--hot-threshold", "9"]).arg(sandbox.path("hot.st"));
        let child =
            command.env(variable, "/").stdout(std::process::Stdio::piped()).spawn().unwrap();
        let path = format!("/tmp/perf-{}.map", child.id());
        assert!(child.wait_with_output().unwrap().status.success());
        let map = std::fs::read_to_string(&path).unwrap();
        std::fs::remove_file(path).unwrap();
        let names = map.lines().map(|line| line.splitn(3, ' ').last().unwrap());
        let names: Vec<_> = names.filter(|&name| name != "cairn:padding").collect();
        assert_eq!(names, ["cairn:loop b1 of MAIN"], "{map}");
    }
}
