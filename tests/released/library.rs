//! Every public item of the library, except the linker.

use std::time::Duration;

use cairn::{
    Compilation, Endian, Engine, Error, ErrorKind, Evaluation, Formula, Frame, Input, Language,
    Options, Outcome, Program, Relocator, Run, Stage, Stats, Step, TraceStep, Trap, TrapKind,
    Width, machine7,
};

pub fn options() -> Options {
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
