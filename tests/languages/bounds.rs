//! Costs that must stay in proportion to a program, and the depth of calls that is promised.

use std::io::BufRead;

use cairn::{Engine, Stage};

use crate::case::Case;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn postfix(functions: &str, main: &str) -> Case {
    let start = "EXTERN printi TEXT GLOBAL _main, FUNC LABEL _main ENTER 8";
    Case::new("a.pf", format!("{start} {main} CALL printi INT 0 STFVAL32 LEAVE RET\n{functions}"))
}

/// `down(n)` calls itself n deep, with `before` and `after` round the call.
fn descent(locals: usize, before: &str, after: &str, rest: &str) -> Case {
    let down = format!(
        "LABEL down ENTER {locals} LOCV 8 JZ zero {before} LOCV 8 INT 1 SUB CALL down TRASH 4 {after} \
         LDFVAL32 INT 1 ADD STFVAL32 LEAVE RET LABEL zero INT 0 STFVAL32 LEAVE RET\n{rest}"
    );
    postfix(&down, "INT 100000 CALL down LDFVAL32")
}

#[test]
fn a_hundred_thousand_calls_fit_with_many_call_sites() {
    let sites = lines(200, |i| {
        format!("LOCV 8 INT -{} JNE n{i} LOCV 8 DUP32 DUP32 CALL h{i} TRASH 12 LABEL n{i}", i + 1)
    });
    let body = lines(12, |k| format!("LOCV {} CALL printi TRASH 4", 8 + 4 * (k % 3)));
    let callees = lines(200, |i| format!("LABEL h{i} START {body} LEAVE RET"));
    descent(0, &sites, "", &callees).prints("100000");
}

#[test]
fn a_hundred_thousand_calls_fit_with_many_live_values() {
    // Each register that the code generator spills for a double takes 16 bytes.
    let set = lines(80, |i| format!("LOCV 8 INT {i} ADD I2D LOCAL -{} STDOUBLE", 8 * i + 8));
    let pushed = lines(30, |i| format!("LOCV 8 INT {i} MUL I2D"));
    let sum = lines(80, |i| format!("LOCAL -{} LDDOUBLE DADD", 8 * i + 8));
    let after = format!("{} {sum} ADDR total STDOUBLE", "DADD ".repeat(29));
    descent(640, &(set + &pushed), &after, "BSS LABEL total SALLOC 8")
        .with(|it| it.stack_bytes = 96 << 20)
        .prints("100000");
}

#[test]
fn a_hundred_thousand_calls_fit_with_deeply_nested_tests() {
    for depth in [400, 1200] {
        let tests = lines(depth, |i| format!("DUP {} + DUP IF DROP", i + 1));
        let ends = "ELSE NIP NEG ENDIF\n".repeat(depth);
        let walk = format!(": walk DUP 0 = IF RETURN ENDIF {tests} -- RECURSE ++ {ends} ;");
        Case::new("a.st", walk + " : MAIN 100000 walk >d ;").prints("100000");
    }
}

#[test]
fn many_calls_with_many_values_do_not_make_a_frame_too_large() {
    let big = format!(": big 15 ROLL DUP 0 > IF RETURN ENDIF {} ;", ">d ".repeat(2000));
    let top = format!(": m {} ; : top m m {} ;", "big ".repeat(20), "big ".repeat(700));
    Case::new("a.st", format!("{big} {top} : MAIN {} top NEG >d ;", "-1 ".repeat(16))).prints("1");
}

/// How many bytes of machine code an engine makes for a program.
fn code_bytes(case: Case, engine: Engine) -> usize {
    let case = case.with(|it| (it.engine, it.hot_threshold) = (engine, 50));
    let outcome = case.load().unwrap().run().finish().unwrap();
    assert_eq!((outcome.status, outcome.stats.refused.len()), (0, 0));
    outcome.stats.compiled.iter().map(|it| it.code_bytes).sum()
}

/// A larger program may have a little more code for its size, but far from quadratically much. The tiered
/// engine may also compile a block up to three times, as a part of loops that overlap.
#[track_caller]
fn grows_linearly(engine: Engine, size: usize, program: impl Fn(usize) -> Case) {
    let (factor, most) = if engine == Engine::Tiered { (8, 3 * 8) } else { (4, 7) };
    for baseline_size in [0, usize::MAX] {
        let case = |size| program(size).with(|options| options.baseline_size = baseline_size);
        let [small, large] = [size, factor * size].map(|size| code_bytes(case(size), engine));
        assert!(small > 0 && large < most * small, "{small} bytes grew to {large}");
    }
    program(size).run();
}

#[test]
fn a_jump_table_reaches_only_its_own_function() {
    grows_linearly(Engine::Jit, 20, |count| {
        let function = |i| {
            let cases =
                lines(2, |k| format!("LABEL c{i}_{k} LOCV 8 INT {k} ADD STFVAL32 LEAVE RET"));
            format!(
                "RODATA LABEL t{i} SADDR c{i}_0 SADDR c{i}_1 \
                 TEXT LABEL f{i} START LOCV 8 INT 1 AND INT 4 MUL ADDR t{i} ADD LDINT LEAP {cases}"
            )
        };
        postfix(
            &lines(count, function),
            &(lines(count, |i| format!("LDFVAL32 CALL f{i} TRASH 4")) + "LDFVAL32"),
        )
    });
}

#[test]
fn a_shared_tail_is_not_copied_for_every_function() {
    grows_linearly(Engine::Jit, 100, |count| {
        let heads = lines(count, |i| format!("LABEL f{i} START JMP tail"));
        let tail = lines(count, |i| format!("ADDRV g INT {i} ADD DUP32 ADDRA g JZ out"));
        let functions =
            format!("{heads} LABEL tail {tail} LABEL out LEAVE RET DATA LABEL g SINT 1");
        postfix(&functions, &(lines(count, |i| format!("CALL f{i}")) + "ADDRV g"))
    });
}

/// Main calls each of `count` places in one routine, which prints at each.
fn machine7_tail(count: u64) -> Case {
    let [push, pop, sum, pcall, call, ret, push_arg] =
        [1, 2, 3, 5, 6, 7, 8].map(|opcode: u64| opcode << 56);
    let step = [push_arg, push | 1, sum, push | 1, pcall | 255, pop];
    let tail = 2 + count;
    let main = tail + 6 * count + 3;
    let table = (0..count).map(|i| main + 1 + i);
    let calls = (0..count).map(|i| call | (tail + 6 * i));
    let words = [main, count].into_iter().chain(table).chain(step.repeat(count as usize));
    let words = words.chain([push | 4, push | 5, ret, push | 1]).chain(calls).chain([ret]);
    Case::new("a.m7", words.flat_map(u64::to_le_bytes).collect::<Vec<_>>())
}

#[test]
fn a_machine7_tail_is_not_copied_for_every_call() {
    grows_linearly(Engine::Jit, 100, |count| machine7_tail(count as u64));
}

#[test]
fn overlapping_loops_are_not_compiled_again_and_again() {
    grows_linearly(Engine::Tiered, 50, |depth| {
        let nest = "++ 1 WHILE DROP ".repeat(depth) + &"DUP 3 * XOR 0 END DROP ".repeat(depth);
        Case::new("a.st", format!(": MAIN 0 200 WHILE SWAP {nest} SWAP -- END DROP >d ;"))
    });
    grows_linearly(Engine::Tiered, 50, |count| {
        let step = "LOCV -4 INT 1 SUB DUP32 LOCA -4 JZ out LOCV -8 INT 1103515245 MUL INT 12345 ADD DUP32 LOCA -8";
        let states =
            lines(count, |i| format!("LABEL s{i} {step} INT 65536 AND JZ s{}", i * 7919 % count));
        postfix(
            "",
            &format!("INT {} LOCA -4 INT 1 LOCA -8 {states} JMP s0 LABEL out LOCV -8", 200 * count),
        )
    });
}

#[test]
fn of_a_huge_routine_only_what_runs_is_compiled_until_more_does() {
    let program = |slow_calls: u32| {
        let steps = lines(2000, |i| format!("DUP {i} XOR 3 AND IF {i} + ENDIF"));
        let huge = format!(": huge DUP 0 < IF 3 * RETURN ENDIF {steps} ;");
        let calls = format!("500 WHILE DUP huge DROP -- END {slow_calls} WHILE 0 huge DROP -- END");
        Case::new("a.st", format!("{huge} : MAIN {calls} -5 huge >d ;"))
    };
    let [short, long] = [0, 2000].map(|calls| code_bytes(program(calls), Engine::Tiered));
    assert!(short < 2000 && long > 5000, "{short} and {long} bytes");
    program(300).run();
}

#[test]
fn a_pruned_routine_may_resume_at_a_block_that_returns() {
    let sums = |count| lines(count, |i| format!("ADDRV g INT {i} ADD ADDRA g"));
    let (late, unused) = (sums(100), sums(2000));
    let f = format!(
        "LABEL f START LOCV 8 INT 0 JLT unused LOCV 8 INT 5000 JGE late INT 1 STFVAL32 LEAVE RET \
         LABEL late {late} INT 2 STFVAL32 LEAVE RET LABEL unused {unused} LEAVE RET DATA LABEL g SINT 0"
    );
    let main = "INT 0 LOCA -8 INT 0 LOCA -4 LABEL top LOCV -4 CALL f TRASH 4 LDFVAL32 LOCV -8 ADD LOCA -8 \
                LOCV -4 INT 1 ADD DUP32 LOCA -4 INT 12000 JLT top LOCV -8";
    postfix(&f, main).prints("19000");
}

#[test]
fn a_huge_loop_that_takes_a_new_path_is_soon_compiled_again() {
    let steps = lines(2000, |i| format!("DUP {i} XOR 3 AND IF {i} + ENDIF"));
    // The new path is too long to have been compiled on spec.
    let triple = format!("SWAP 3 * {} SWAP", "5 XOR ".repeat(300));
    let body = format!("DUP 0 > IF {steps} ENDIF DUP 10000 > IF {triple} ENDIF");
    let run = Case::new("a.st", format!(": MAIN 1 20000 WHILE {body} -- END DROP >d ;")).run();
    assert_eq!(run.output, 3i32.wrapping_pow(9999).to_string().as_bytes());
    let stats = &run.outcome.stats;
    assert!(stats.compiled[1].reason.starts_with("its hot path has changed"), "{stats}");
    assert!(stats.native_entries < 1000, "{stats}");
}

/// How many lines the optimised IR has.
fn optimized_lines(case: &Case) -> usize {
    let mut listing = Vec::new();
    case.load().unwrap().dump(Stage::Optimized, None, &mut listing).unwrap();
    listing.lines().count()
}

#[test]
fn a_conversion_is_pushed_through_each_join_once() {
    // Every path through four chains of `else if` leads to the one `D2I`.
    let program = |arms: usize| {
        let chain = |chain: usize| {
            let arm = |arm: usize| {
                let body = if arm == 0 {
                    "LOCV -4 INT 6 ADD I2D LOCAL -16 STDOUBLE"
                } else {
                    "LOCV -8 CALL printi TRASH 4"
                };
                format!(
                    "LOCV -4 INT {} JNE a{chain}_{arm} {body} JMP end{chain} LABEL a{chain}_{arm}",
                    1 + 1000 * chain + arm
                )
            };
            format!("{} LABEL end{chain}", lines(arms, arm))
        };
        let f = format!(
            "LABEL f ENTER 16 ADDRV one LOCA -4 INT 0 LOCA -8 DOUBLE 0.5 LOCAL -16 STDOUBLE {} \
             LOCAL -16 LDDOUBLE D2I STFVAL32 LEAVE RET DATA LABEL one SINT 1",
            lines(4, chain)
        );
        postfix(&f, "CALL f LDFVAL32")
    };
    let [small, large] = [25, 100].map(|arms| optimized_lines(&program(arms)));
    assert!(large < 5 * small, "{small} lines grew to {large}");
    program(100).prints("7");
}

#[test]
fn variables_that_are_always_equal_share_one_phi_however_many_there_are() {
    let set = |value| lines(100, |index| format!("ADDRV {value} LOCA -{}", 4 + 4 * index));
    let sum = lines(100, |index| format!("LOCV -{} XOR", 4 + 4 * index));
    let f = format!(
        "LABEL f ENTER 400 {} LOCV 8 JZ join INT 0 CALL printi TRASH 4 {} LABEL join INT 5 {sum} \
         STFVAL32 LEAVE RET DATA LABEL a SINT 1 LABEL b SINT 2",
        set("a"),
        set("b")
    );
    let case = postfix(&f, "ADDRV a CALL f TRASH 4 LDFVAL32");
    case.prints("05");
    let mut listing = Vec::new();
    case.load().unwrap().dump(Stage::Optimized, Some("f"), &mut listing).unwrap();
    let joins =
        listing.lines().map(Result::unwrap).filter(|line| line.trim_start().starts_with('b'));
    assert_eq!(joins.map(|line| line.matches(", r").count()).max(), Some(0));
}
