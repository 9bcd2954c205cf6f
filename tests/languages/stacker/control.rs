//! Conditions, loops and calls, with and without a static effect.

use super::{main_with, source};

#[test]
fn conditions_and_loops() {
    for (body, output) in [
        ("9 2 IF >d ENDIF 0 IF 1 >d ELSE >d ENDIF", "99"),
        ("1 IF 0 IF 1 ELSE 2 ENDIF ELSE 3 ENDIF >d 1 IF ELSE ENDIF", "2"),
        ("3 WHILE >d -- END >d", "3210"),
        ("0 WHILE 1 >d END >d", "0"),
        ("2 WHILE 2 WHILE OVER >d DROP >d -- END DROP -- END", "22211211"),
        ("3 WHILE DUP -- END + + + >d", "6"),
        ("0 4 5 6 WHILE >d DROP END", "654"),
        ("7 1 IF 8 9 ELSE DROP ENDIF + + >d", "24"),
        ("5 WHILE >d DUP 3 = IF RETURN ENDIF -- END", "543"),
    ] {
        main_with(body).prints(output);
    }
}

#[test]
fn exit_ends_the_program_from_any_depth_with_the_low_byte() {
    source(": f 1 WHILE >d 258 EXIT END ; : MAIN f 2 >d ;").exits(2, "1");
    main_with("-1 EXIT").exits(255, "");
    main_with("70 EXIT").exits(70, "");
    main_with("5").exits(0, "");
}

#[test]
fn recursion_may_be_mutual_and_may_change_the_depth() {
    source(": fib DUP 2 > IF RETURN ENDIF -- DUP RECURSE SWAP -- fib + ; : MAIN 20 fib >d ;")
        .prints("6765");
    source(
        "FORWARD odd ;
         : even DUP IF -- odd ELSE DROP TRUE ENDIF ;
         : odd DUP IF -- even ENDIF ;
         : MAIN 9001 even >d 9001 odd >d ;",
    )
    .prints("0-1");
    source(": count DUP IF DUP -- RECURSE ENDIF ; : MAIN 4 count + + + + >d ;").prints("10");
}

#[test]
fn a_hundred_thousand_calls_may_nest() {
    source(": down DUP IF -- RECURSE 2 + ENDIF ; : MAIN 100000 down >d ;").prints("200000");
    source(": down DUP IF -- 0 OVER MIN PICK NIP RECURSE ++ ENDIF ; : MAIN 100000 down >d ;")
        .prints("100000");
}

#[test]
fn a_loop_in_main_moves_to_native_code_in_mid_run() {
    let run = main_with("77 0 50000 WHILE TUCK + SWAP -- END DROP >d SPACE DROP >d").run();
    assert_eq!(run.output, b"1250025000 77");
    assert!(run.compiled_a_running_loop() && run.outcome.stats.interpreted > 0);
}

#[test]
fn static_words_work_under_a_caller_whose_depth_changes() {
    source(
        ": square DUP * ;
         : squares WHILE DUP square SWAP -- END DROP ;
         : total WHILE RROT + SWAP -- END DROP ;
         : MAIN 0 5000 squares 5000 total >d ;",
    )
    .with(|options| options.cell = cairn::Width::W64)
    .prints((1..=5000u64).map(|n| n * n).sum::<u64>().to_string());
}

#[test]
fn a_word_may_take_and_give_more_cells_than_there_are_registers() {
    let numbers: String = (1..=40).map(|number| format!("{number} ")).collect();
    let sums = "+ ".repeat(39);
    source(&format!(": many {numbers}; : add {sums}; : MAIN many add >d ;")).prints("820");
}

#[test]
fn nesting_is_limited_to_ten_thousand() {
    let nested =
        |depth| main_with(&format!("<d {}>d {}", "DUP IF ".repeat(depth), "ENDIF ".repeat(depth)));
    nested(10_000).stdin("5").prints("5");
    for depth in [10_001, 1_000_000] {
        let error = nested(depth).load().unwrap_err();
        assert_eq!(error.kind(), cairn::ErrorKind::Limit);
        crate::case::assert_mentions(&error, &["nest more than 10000 deep", "a.st:2:70008"]);
        assert!(error.to_string().len() < 1000, "the whole line was quoted");
    }
}
