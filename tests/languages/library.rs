//! What a program that embeds cairn relies on: threads, its own streams, and time limits.

use std::io::{self, BufReader, Read, Write};
use std::panic::{self, AssertUnwindSafe};
use std::thread;
use std::time::Duration;

use cairn::{Endian, Engine, ErrorKind, Formula, Options, Program, TrapKind, Width};

use crate::case::Case;

fn on_every_engine(source: &str) -> impl Iterator<Item = Program> {
    let load =
        move |&engine| Case::new("a.st", source).with(|options| options.engine = engine).load();
    Engine::ALL.iter().map(load).map(Result::unwrap)
}

fn output_of(program: &Program, argument: u64) -> String {
    let mut output = Vec::new();
    program.run().args([argument.to_string()]).stdout(&mut output).finish().unwrap();
    String::from_utf8(output).unwrap()
}

#[test]
fn runs_of_one_program_on_several_threads_share_nothing() {
    // It counts in its own string literal, which a shared copy would spoil.
    let counter = ": MAIN DROP2 \"a\" SWAP WHILE SWAP 0 GET ++ 0 SWAP PUT SWAP -- END DROP >s ;";
    for program in on_every_engine(counter) {
        thread::scope(|scope| {
            for (extra, letter) in (0..).zip(["a", "b", "c", "d"]) {
                let program = &program;
                scope.spawn(move || {
                    (0..5).for_each(|_| assert_eq!(output_of(program, 25600 + extra), letter))
                });
            }
        });
    }
}

#[test]
fn threads_may_share_a_relocator() {
    let formula = Formula::parse(r"P\w\s0000$", Width::W32, Endian::Little).unwrap();
    let relocator = formula.compile(&[], &Options::default()).unwrap();
    let sites: Vec<u64> = (0..4000).step_by(4).collect();
    thread::scope(|scope| {
        for address in [0x1000, 0x20_0000, 0x3000_0000] {
            let (relocator, sites) = (&relocator, &sites);
            scope.spawn(move || {
                let mut bytes = [0; 4000];
                relocator.apply(&mut bytes, address, sites).unwrap();
                let expected =
                    sites.iter().flat_map(|site| ((address + site) as u32).to_le_bytes());
                assert!(bytes.into_iter().eq(expected));
            });
        }
    });
}

#[test]
fn deep_recursion_does_not_depend_on_the_callers_thread_stack() {
    for program in on_every_engine(": f DUP IF -- RECURSE ++ ENDIF ; : MAIN DROP2 f >d ;") {
        let small = thread::Builder::new().stack_size(128 << 10);
        assert_eq!(
            small.spawn(move || output_of(&program, 100_000)).unwrap().join().unwrap(),
            "100000"
        );
    }
}

/// A stream on which every operation does this.
struct Broken(fn() -> io::Error);

impl Write for Broken {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        Err(self.0())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(self.0())
    }
}

#[test]
fn a_failing_stream_ends_the_run_with_its_error() {
    let broken = || Broken(|| io::ErrorKind::StorageFull.into());
    let expected = ErrorKind::Io(io::ErrorKind::StorageFull);
    for source in [": MAIN 1 WHILE >d END ;", ": MAIN 1 >d ;", ": MAIN 1 >d 3 EXIT ;"] {
        for program in on_every_engine(source) {
            assert_eq!(program.run().stdout(broken()).finish().unwrap_err().kind(), expected);
        }
    }
    for program in on_every_engine(": MAIN <d ;") {
        assert_eq!(
            program.run().stdin(BufReader::new(broken())).finish().unwrap_err().kind(),
            expected
        );
    }
}

#[test]
fn a_panic_in_a_stream_reaches_the_caller_and_leaves_the_program_usable() {
    for program in on_every_engine(": MAIN DROP2 WHILE >d -- END ;") {
        // Unlike `panic!`, this prints nothing.
        let panicking = Broken(|| panic::resume_unwind(Box::new("the stream's own")));
        let run = program.run().args(["1000000"]).stdout(panicking);
        let payload = panic::catch_unwind(AssertUnwindSafe(|| run.finish())).unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&"the stream's own"));
        assert_eq!(output_of(&program, 3), "321");
    }
}

#[test]
fn a_time_limit_stops_every_kind_of_endless_program() {
    // Machine #7 has no loops, but this call tree has 2^60 leaves.
    let tree: String = (0..60)
        .map(|level| format!("routine {level} {{\ncall {0}\npop\ncall {0}\nret\n}}\n", level + 1))
        .chain(["routine 60 {\npush 1\npush 1\npcall 255\nret\n}".into()])
        .collect();
    let postfix = "GLOBAL _main :function\nLABEL _main\n";
    for case in [
        Case::new("a.st", ": MAIN 1 WHILE END ;"),
        Case::new("a.st", ": f DUP IF -- DUP RECURSE DROP RECURSE ENDIF ; : MAIN 60 f ;"),
        Case::new("a.st", format!(": MAIN {} ;", "99999999 MALLOC FREE ".repeat(10_000))),
        Case::new("a.m7s", tree),
        Case::new("a.pf", format!("{postfix}JMP _main")),
        Case::new("a.pf", format!("{postfix}LABEL top\nADDR top\nLEAP")),
    ] {
        let limited = case.with(|options| options.timeout = Some(Duration::from_millis(30)));
        assert_eq!(limited.run().trap_kind(), Some(TrapKind::Timeout));
    }
}

#[test]
fn every_engine_traces_the_same_steps() {
    for program in on_every_engine(": twice DUP + ;\n: MAIN DROP2 -4 twice ;") {
        let mut steps = Vec::new();
        let run = program.run().trace(|step| {
            steps.push(format!("{} {} [{}]", step.place, step.instruction, step.stack.join(" ")));
        });
        run.finish().unwrap();
        let expected =
            ["a.st:2:14 -4 []", "a.st:2:17 twice [-4]", "a.st:1:9 DUP [-4]", "a.st:1:13 + [-4 -4]"];
        assert_eq!(steps[1..5], expected);
    }
}
