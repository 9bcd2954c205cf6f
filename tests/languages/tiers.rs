//! Large programs reach compiled code, and stay in it.

use cairn::{Engine, Stats};

use crate::case::Case;

/// Checks the output against the interpreter's, and gives the statistics of a repeatable tiered run.
fn tiered(case: &Case) -> Stats {
    let run = |engine| {
        let case = case
            .clone()
            .with(|options| (options.engine, options.background) = (engine, Some(false)));
        let mut output = Vec::new();
        let outcome = case.load().unwrap().run().stdout(&mut output).finish().unwrap();
        assert!(outcome.trap.is_none() && outcome.stats.refused.is_empty() && !output.is_empty());
        (output, outcome.stats)
    };
    let (output, stats) = run(Engine::Tiered);
    assert_eq!(output, run(Engine::Interp).0);
    stats
}

fn reasons<'a>(stats: &'a Stats, name: &str) -> Vec<&'a str> {
    stats
        .compiled
        .iter()
        .filter(|each| each.name.ends_with(name))
        .map(|each| &*each.reason)
        .collect()
}

/// Stacker that picks one of the cases from `low` up to `high`, by the number on top of the stack.
fn search(low: usize, high: usize) -> String {
    if high - low == 1 {
        return format!(
            "DROP {} * DUP {} >> XOR {low} + DUP 3 << XOR\n",
            2 * low + 3,
            low % 13 + 1
        );
    }
    let middle = (low + high) / 2;
    format!("DUP {middle} > IF {} ELSE {} ENDIF", search(low, middle), search(middle, high))
}

/// `MAIN` runs `body` on a sum, with the number of iterations left under it.
fn looping(words: &str, iterations: u32, body: &str) -> Case {
    Case::new(
        "a.st",
        format!("{words} : MAIN 1 {iterations} WHILE SWAP {body} SWAP -- END DROP >d ;"),
    )
}

#[test]
fn a_large_routine_gets_baseline_code_and_then_optimised_code() {
    let step = format!(": step {} ;", search(0, 256));
    let stats = tiered(&looping(&step, 400_000, "OVER 255 AND step"));
    assert_eq!(reasons(&stats, "step")[..2], ["hot routine, baseline", "still hot"]);
}

#[test]
fn a_loop_leaves_its_baseline_code_while_it_runs() {
    let stats = tiered(&looping("", 1_000_000, &format!("OVER 255 AND {}", search(0, 256))));
    assert_eq!(reasons(&stats, "of MAIN"), ["hot loop, baseline", "still hot"]);
    assert_eq!(stats.native_entries, 2);
}

#[test]
fn a_small_program_is_optimised_at_once() {
    let stats = tiered(&looping("", 100_000, "3 * 1 +"));
    assert_eq!(reasons(&stats, "of MAIN"), ["hot loop"]);
}

#[test]
fn a_routine_whose_hot_path_changes_is_compiled_again() {
    let step = format!(": step {} ;", search(0, 2048));
    let stats = tiered(&looping(&step, 300_000, "OVER 3 AND 2 PICK 280000 > IF 1024 + ENDIF step"));
    assert_eq!(
        reasons(&stats, "step"),
        ["hot routine, baseline", "its hot path has changed, baseline"]
    );
}

#[test]
fn the_pieces_of_a_huge_loop_reach_each_other_without_the_host() {
    let stats = tiered(&looping("", 400_000, &format!("OVER 7 * 2047 AND {}", search(0, 2048))));
    assert!(stats.compiled.iter().filter(|each| each.name.starts_with("a piece")).count() > 3);
    assert!(stats.native_entries < 10, "{stats}");
}

#[test]
fn calls_through_a_large_table_stay_in_compiled_code() {
    const FUNCTIONS: usize = 1100;
    let table: String = (0..FUNCTIONS).map(|index| format!("SADDR f{index}\n")).collect();
    let function =
        |index| format!("LABEL f{index} START LOCV 8 INT {index} ADD STFVAL32 LEAVE RET\n");
    let functions: String = (0..FUNCTIONS).map(function).collect();
    let entries = |calls: usize| {
        let source = format!(
            "EXTERN printi DATA LABEL table {table} TEXT {functions}
             GLOBAL _main, FUNC LABEL _main ENTER 8 INT 0 LOCA -8 INT {calls} LOCA -4
             LABEL top LOCV -8 LOCV -4 INT {FUNCTIONS} UMOD INT 4 MUL ADDR table ADD LDINT BRANCH
             TRASH 4 LDFVAL32 LOCA -8 LOCV -4 INT 1 SUB DUP32 LOCA -4 JNZ top
             LOCV -8 CALL printi TRASH 4 INT 0 STFVAL32 LEAVE RET"
        );
        let stats = tiered(&Case::new("a.pf", source).with(|options| options.hot_threshold = 20));
        assert!(stats.compiled.len() > FUNCTIONS);
        stats.native_entries
    };
    assert_eq!(entries(100 * FUNCTIONS), entries(200 * FUNCTIONS));
}
