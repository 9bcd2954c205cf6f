//! `asm`, `gen`, `dump`, `check` and `compare`.

use crate::sandbox::Sandbox;

#[test]
fn an_assembled_object_runs_and_disassembles_to_itself() {
    let sandbox = Sandbox::new();
    for word in [32, 64] {
        let cairn = |line| sandbox.cairn(&format!("{line} --word {word}"));
        assert_eq!(cairn("asm seven.m7s -o a.m7").succeeds(), "");
        assert_eq!(sandbox.read("a.m7").len(), 6 * word / 8);
        assert_eq!(cairn("run a.m7 --base 0").succeeds(), "7\n");
        let text = cairn("dump a.m7 --stage source").succeeds();
        cairn("asm - -o b.m7").stdin(text).succeeds();
        assert_eq!(sandbox.read("b.m7"), sandbox.read("a.m7"));
    }
    sandbox.cairn("run --word 32 a.m7").fails(65, &["--word 64"]);
}

#[test]
fn gen_writes_a_seeded_object_that_links_and_runs() {
    let sandbox = Sandbox::new();
    let [first, again, other] = ["", "", "--seed 2"].map(|seed| {
        sandbox.cairn(&format!("gen --relocations 50000 {seed} -o a.m7")).succeeds();
        sandbox.read("a.m7")
    });
    assert!(first == again && first != other);
    sandbox.cairn("run --stats a.m7").exits(0).saying(&["relocations: 50000\n"]);
    assert!(sandbox.cairn("compare a.m7").succeeds().starts_with("all engines agree"));
    sandbox.cairn("run a.m7 --base 0xffffffffffffff").fails(65, &["does not fit its operand"]);
}

#[test]
fn dump_shows_each_stage_and_runs_nothing() {
    let sandbox = Sandbox::new();
    let multiply = if cfg!(target_arch = "x86_64") { "imul" } else { "square" };
    for (stage, mark) in
        [("source", "DUP *"), ("ir", "mul"), ("opt", "mul"), ("clif", "imul"), ("asm", multiply)]
    {
        let dump = |rest| sandbox.cairn(&format!("dump --stage {stage} {rest}")).succeeds();
        let (whole, one) = (dump("square.st"), dump("square.st --routine square"));
        assert!(whole.contains(mark) && whole.contains("MAIN"), "{whole}");
        assert!(one.contains(mark) && !one.contains("MAIN"), "{one}");
        for (file, routine) in
            [("seven.m7s", "main"), ("three.pf", "_main"), ("endless.st", "MAIN")]
        {
            assert!(dump(file).contains(routine), "{file} at {stage}");
        }
    }
    sandbox.cairn("dump square.st --routine sqare").fails(2, &["did you mean `square`"]);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn machine_code_names_the_routine_that_it_calls() {
    let code = Sandbox::new().cairn("dump square.st --stage asm --no-inline").succeeds();
    assert!(code.contains("  call square "), "{code}");
}

#[test]
fn the_optimised_stage_shows_inlining() {
    let sandbox = Sandbox::new();
    let main = |flags| sandbox.cairn(&format!("dump square.st --routine MAIN {flags}")).succeeds();
    assert!(main("--stage opt").contains("mul"));
    assert!(!main("--stage opt --no-inline").contains("mul"));
    assert!(!main("--stage ir").contains("mul"));
}

#[test]
fn compare_gives_every_engine_the_same_stdin() {
    // An engine that found the input used up would print one digit and not four.
    let report = Sandbox::new().cairn("compare echo.st").stdin("999").succeeds();
    assert_eq!(report, "all engines agree: 5 bytes of output, status 0\n");
}

#[test]
fn compare_succeeds_when_the_engines_fail_alike() {
    let sandbox = Sandbox::new();
    sandbox.write("runaway.st", ": MAIN >d RECURSE CR ;");
    for (program, ending) in [
        ("three.pf", "status 3"),
        ("trap.st", "division by zero"),
        ("runaway.st --stack 64K", "stack overflow"),
    ] {
        let report = sandbox.cairn(&format!("compare {program}")).succeeds();
        assert!(report.starts_with("all engines agree") && report.contains(ending), "{report}");
    }
    sandbox.cairn("compare missing.st").fails(65, &["missing.st"]);
}

#[test]
fn check_exits_with_one_for_a_finding_but_not_for_a_note() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.cairn("check three.pf").succeeds(), "");
    assert_eq!(sandbox.cairn("check --json square.st").succeeds(), "{\"findings\":[]}\n");

    sandbox.write(
        "a.pf",
        "GLOBAL _main :function\nLABEL _main\nSTART\nINT 1\nD2I\nSTFVAL32\nLEAVE\nRET\n",
    );
    let report = sandbox.cairn("check --json a.pf").exits(1).quietly().stdout;
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let finding = &report["findings"][0];
    assert_eq!((&finding["kind"], &finding["file"]), (&"word-as-double".into(), &"a.pf".into()));
    assert_eq!(finding["line"], 4);
    assert!(finding["message"].as_str().unwrap().contains("`D2I` on line 5"));

    sandbox.write("b.pf", "GLOBAL _main :function\nLABEL _main\nSTART\nLEAVE\nRET\n");
    assert_eq!(sandbox.cairn("check b.pf").succeeds(), "");
    assert!(sandbox.cairn("check --all b.pf").succeeds().starts_with("note[result-not-set]"));
    sandbox.write("c.pf", "GLOBAL _main :function\nLDIN\n");
    sandbox.cairn("check c.pf").fails(65, &["c.pf:2:"]);
}

#[test]
fn postfix_and_an_elf_object_cannot_be_mixed() {
    let sandbox = Sandbox::new();
    sandbox.write("a.o", b"\x7fELF\x01\x01\x01");
    for line in ["run three.pf a.o", "run a.o three.pf", "check three.pf a.o"] {
        sandbox.cairn(line).fails(65, &["cannot be mixed", "three.pf", "a.o"]);
    }
}

#[test]
fn rts_chooses_the_library() {
    let sandbox = Sandbox::new();
    sandbox.write("a.pf", "EXTERN printd GLOBAL _main, FUNC LABEL _main START DOUBLE 2.5e10 CALL printd INT 0 STFVAL32 LEAVE RET");
    assert_eq!(sandbox.cairn("run --rts 5 a.pf").succeeds(), "2.5E:");
    assert_eq!(sandbox.cairn("run --rts 6 a.pf").succeeds(), "2.5E10");
    sandbox.cairn("run --rts 7 a.pf").fails(2, &["--rts"]);
}

#[test]
fn compare_also_runs_the_translation_that_assumes_nothing() {
    let sandbox = Sandbox::new();
    // The store runs off the end of its block, into a local that is kept in a register.
    let overrun =
        "INT 1 LOCA -4 INT 9 INT 0 ALLOC SP LOCA -8 LOCV -8 INT 8 ADD LOCA -8 INT 9 LOCV -8 STINT";
    let main = format!(
        "EXTERN printi GLOBAL _main, FUNC LABEL _main ENTER 8 {overrun} LOCV -4 CALL printi LEAVE RET"
    );
    sandbox.write("overrun.pf", main);
    let report = sandbox.cairn("compare overrun.pf").exits(1).stdout;
    assert!(
        report.starts_with("interp and exact differ in output") && report.contains("--trace"),
        "{report}"
    );
}

#[test]
fn dump_shows_the_ir_after_any_pass() {
    let sandbox = Sandbox::new();
    let after =
        |pass| sandbox.cairn(&format!("dump square.st --routine MAIN --after {pass}")).succeeds();
    assert!(after("ssa").contains("call square("));
    assert!(after("inline").contains(" = mul ") && !after("inline").contains("call"));
    sandbox.cairn("dump square.st --after nothing").fails(2, &["hoist"]);
}
