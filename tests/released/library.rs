//! Every public item of the library.

use std::num::NonZero;
use std::time::Duration;

use cairn::elf::{self, Address, Format, Linker, Loaded};
use cairn::{
    Compilation, Endian, Engine, Error, ErrorKind, Evaluation, Formula, Frame, Input, Language,
    Options, Outcome, Output, Program, Relocator, Run, Stage, Stats, Step, TraceStep, Trap,
    TrapKind, Width, machine7,
};

fn options() -> Options {
    let mut options = Options::default();
    options.engine = Engine::Jit;
    options.hot_threshold = 10u32;
    (options.inline, options.perf_map, options.print_stack) = (true, false, false);
    (options.word, options.cell, options.base) = (Width::W64, Width::W32, 0x2000u64);
    (options.stack_bytes, options.heap_bytes) = (1usize << 20, 1usize << 20);
    (options.timeout, options.flush_lines) = (Some(Duration::from_secs(600)), false);
    options
}

#[test]
fn programs() -> Result<(), Error> {
    let mut options = options();
    options.language = Some(Language::Stacker);
    let source = Input::read("a", &b": MAIN DROP2 <d + >d 0 1 / ;"[..])?;
    let program = Program::load(&[source], &options)?;
    let mut output = Vec::new();
    let run: Run = program.run().args(["40"]).env([("A", "b")]).stdin(&b"2"[..]);
    let Outcome { status, trap, stats, .. } = run.stdout(&mut output).finish()?;
    assert_eq!((&output[..], status), (&b"42"[..], 70u8));

    let trap: Trap = trap.unwrap();
    let [Frame { routine, place, .. }] = trap.frames() else { panic!("{trap}") };
    assert_eq!((trap.kind(), &**routine, &**place), (TrapKind::DivisionByZero, "MAIN", "a:1:26"));
    assert!(trap.to_ansi().contains("division"));
    let Stats { load, link, compile, run, relocations, interpreted, native_entries, .. } = stats;
    assert!(load + link + compile + run > Duration::ZERO && stats.refused.is_empty());
    assert_eq!((relocations, interpreted, native_entries.min(1)), (0, 0, 1));
    let Compilation { name, reason, code_bytes, .. } = &stats.compiled[0];
    assert!(!name.is_empty() && !reason.is_empty() && *code_bytes > 0);

    let mut steps = Vec::new();
    let observe = |TraceStep { place, instruction, stack, truncated, .. }| {
        steps.push((place, instruction, stack, truncated))
    };
    program.run().args(["1"]).trace(observe).finish()?;
    assert_eq!(steps[1], ("a:1:14".into(), "<d".into(), vec!["1".to_string()], false));
    for stage in [Stage::Source, Stage::Ir, Stage::Optimized, Stage::Clif, Stage::Asm] {
        let mut listing = Vec::new();
        program.dump(stage, None::<&str>, &mut listing)?;
        assert!(!listing.is_empty());
    }
    Ok(())
}

#[test]
fn machine7_objects() -> Result<(), Error> {
    let stored: [(&[u8], _); 2] = [
        (include_bytes!("stored/sum32.m7"), Width::W32),
        (include_bytes!("stored/sum64.m7"), Width::W64),
    ];
    for ((object, word), &engine) in stored.into_iter().zip(Engine::ALL) {
        let mut options = options();
        (options.word, options.engine, options.language) = (word, engine, Some(Language::Machine7));
        let mut output = Vec::new();
        let program = Program::load(&[Input::new("sum", object)], &options)?;
        program.run().args(["20", "1"]).stdout(&mut output).finish()?;
        assert_eq!(output, b"42\n");
        let source = Input::new("a.m7s", "routine main {\n push 7\n ret\n}");
        assert_eq!(machine7::assemble(&source, word)?.len() as u32, word.bits() / 2);
        assert!(machine7::generate(100, 1, word)?.len() > 800);
    }
    assert_ne!(Language::Machine7Source, Language::Postfix);
    Ok(())
}

#[test]
fn formulas() -> Result<(), Error> {
    let formula = Formula::parse(r"R00 \ =l*w \ s0010> $", Width::W32, Endian::Big)?;
    let mut bytes = [0; 4];
    let Evaluation { value, check, .. } =
        formula.evaluate(&[("R00", 0xbeef)], &mut bytes, 0, &options())?;
    assert_eq!((value, check, bytes), (0xbeef, 0, [0, 0, 0xbe, 0xef]));
    let mut first = None;
    let observe = |Step { operator, stack, truncated, .. }| {
        first.get_or_insert((operator, stack, truncated));
    };
    let stats = formula.explain(&[("R00", 5)], &mut bytes, 0, &options(), observe)?.stats;
    assert!(first.is_some_and(|(operator, ..)| operator == "R00") && stats.refused.is_empty());
    let relocator: Relocator = formula.compile(&["R00"], &options())?;
    relocator.apply(&mut bytes, 0, &[0, 0x1234])?;
    assert!(bytes == [0, 0, 0x12, 0x34] && relocator.stats().native_entries > 0);
    let refusal = Formula::parse("y", Width::W64, Endian::Little).unwrap_err();
    assert!(refusal.kind() == ErrorKind::Malformed && !refusal.to_ansi().is_empty());
    Ok(())
}

fn compile(folder: &std::path::Path, flags: &str, source: &str) -> Result<Input, Error> {
    std::fs::write(folder.join("a.c"), source).unwrap();
    let mut gcc = std::process::Command::new("gcc");
    assert!(
        gcc.args(["-w", "a.c"])
            .args(flags.split(' '))
            .current_dir(folder)
            .status()
            .unwrap()
            .success()
    );
    Input::open(folder.join(flags.rsplit(' ').next().unwrap()))
}

#[test]
fn linking() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    for (flags, table) in [
        ("-m64 -c -o a.o", include_str!("stored/x86-64.txt")),
        ("-m32 -c -o a.o", include_str!("stored/i386.txt")),
    ] {
        let inputs = [compile(folder.path(), flags, "extern char n; void *p = &n + 2;")?];
        assert!(elf::is_linker_input(&inputs[0]) && inputs[0].name().ends_with("a.o"));
        let mut linker = Linker::default();
        (linker.options, linker.format) = (options(), Format::Binary);
        linker.formulas.push(Input::new("table", table));
        linker.entry = Some(Address::Absolute(0));
        linker.symbols.push(("n".into(), Address::Symbol("p".into(), 5)));
        linker.section_starts.push((".data".into(), 0x1200));
        (linker.image_base, linker.threads, linker.max_image) = (0x1000, NonZero::new(2), 1 << 20);
        assert_eq!(linker.link(&inputs)?.0[..4], [7, 0x12, 0, 0]);

        (linker.format, linker.section_starts) = (Format::Executable, Vec::new());
        let [path, map] = ["out", "map"].map(|name| folder.path().join(name));
        let map = Output::new(map, &["a.o"])?;
        map.write(b"old")?;
        let stats = linker.link_to(&inputs, &Output::new(&path, &["a.o"])?, Some(&map))?;
        assert!(stats.relocations == 1 && Input::open(path)?.bytes().starts_with(b"\x7fELF"));
        linker.symbols.clear();
        assert_eq!(linker.link(&inputs).unwrap_err().kind(), ErrorKind::Link);
    }
    let missing = Input::open(folder.path().join("missing")).unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::Io(std::io::ErrorKind::NotFound));
    Ok(())
}

#[test]
fn loading_into_this_process() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    let library =
        compile(folder.path(), "-shared -o libforty.so", "int forty(void) { return 40; }")?;
    // SAFETY: the library is the one above.
    unsafe { elf::load_library(library.name()) }?;
    let inputs = [compile(folder.path(), "-c -o a.o", "int main(int n) { return forty() + n; }")?];
    let mut linker = Linker::default();
    let program: Loaded = linker.load(&inputs)?;
    assert!(program.stats().relocations > 0);
    // SAFETY: the program is the one above, and uses no variable of the C library.
    assert_eq!(unsafe { program.run(&[c"a".into(), c"b".into()]) }?, 42);
    linker.format = Format::Hosted;
    assert!(!linker.link(&inputs)?.0.is_empty());
    Ok(())
}
