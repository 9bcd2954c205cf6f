//! What each built-in word does.

use cairn::Width;

use super::main_with;

/// Checks the whole stack that `words` leave, given with the top on the right.
#[track_caller]
fn leaves(cell: Width, operands: &str, words: &str, stack: &str) {
    let lines: Vec<_> = (1..)
        .zip(stack.split_whitespace())
        .map(|(at, cell)| format!("#{at:03}: {cell}\n"))
        .collect();
    let dump: String = lines.into_iter().chain(["Stack Dump:\n".into()]).rev().collect();
    // Constants are folded when the program is translated, and input is not.
    let reads = "<d ".repeat(operands.split_whitespace().count());
    main_with(&format!("0 {operands} {words} DUMP\n{}0 {reads}{words} DUMP", drops(stack)))
        .with(|options| options.cell = cell)
        .stdin(operands)
        .prints(dump.repeat(2));
}

fn drops(stack: &str) -> String {
    "DROP ".repeat(1 + stack.split_whitespace().count())
}

#[test]
fn words_that_are_the_same_at_both_cell_sizes() {
    for (operands, words, stack) in [
        ("3 10", "-", "7"),
        ("7 49", "/", "7"),
        ("2 -7", "/", "-3"),
        ("4 -7", "MOD", "-3"),
        ("-4 7", "MOD", "3"),
        ("4 3 10", "*/", "7"),
        ("64 3", "<<", "512"),
        ("-64 3", ">>", "-8"),
        ("1 65", "<<", "2"),
        ("3 -4", "+", "-1"),
        ("3 -4", "*", "-12"),
        ("12 10", "AND", "8"),
        ("12 10", "OR", "14"),
        ("12 10", "XOR", "6"),
        ("5", "NOT", "-6"),
        ("-5", "ABS", "5"),
        ("5", "NEG", "-5"),
        ("5", "++", "6"),
        ("5", "--", "4"),
        ("-1 2", "MIN", "-1"),
        ("-1 2", "MAX", "2"),
        ("", "TRUE ON FALSE OFF +7 0x1f", "-1 -1 0 0 7 31"),
        ("1 2", "DROP", "1"),
        ("1 2 3", "DROP2", "1"),
        ("1 2", "NIP", "2"),
        ("1 2 3 4", "NIP2", "3 4"),
        ("1", "DUP", "1 1"),
        ("1 2", "DUP2", "1 2 1 2"),
        ("1 2", "SWAP", "2 1"),
        ("1 2 3 4", "SWAP2", "3 4 1 2"),
        ("1 2", "OVER", "1 2 1"),
        ("1 2 3 4", "OVER2", "1 2 3 4 1 2"),
        ("1 2 3", "ROT", "2 3 1"),
        ("1 2 3 4 5 6", "ROT2", "3 4 5 6 1 2"),
        ("1 2 3", "RROT", "3 1 2"),
        ("1 2 3 4 5 6", "RROT2", "5 6 1 2 3 4"),
        ("1 2", "TUCK", "2 1 2"),
        ("1 2 3 4", "TUCK2", "3 4 1 2 3 4"),
        ("7 8 0", "PICK", "7 8 8"),
        ("7 8 9 2", "PICK", "7 8 9 7"),
        ("7 8 0", "ROLL", "7 8"),
        ("7 8 9 2", "ROLL", "8 9 7"),
        ("6 7 8 9 3 1", "SELECT", "6 9"),
        ("6 7 8 9 3 3", "SELECT", "6 7"),
        ("4", "MALLOC 3 GET SWAP FREE 0 FREE", "0"),
        ("456 2", "MALLOC 1 ROT PUT 1 GET NIP", "-56"),
        ("9", "MALLOC 8 7 PUT FREE 9 MALLOC 8 GET NIP", "0"),
        ("0", "MALLOC DUP 0 <> SWAP FREE", "-1"),
    ] {
        leaves(Width::W32, operands, words, stack);
        leaves(Width::W64, operands, words, stack);
    }
}

#[test]
fn comparisons_test_the_top_against_the_cell_under_it() {
    for (spellings, less_equal_greater) in [
        (["<", "LT"], "-1 0 0"),
        ([">", "GT"], "0 0 -1"),
        (["<=", "LE"], "-1 -1 0"),
        ([">=", "GE"], "0 -1 -1"),
        (["=", "EQ"], "0 -1 0"),
        (["<>", "NE"], "-1 0 -1"),
    ] {
        for word in spellings {
            let three_times = format!("ROT2 {word} 4 ROLL 4 ROLL {word} SWAP2 {word}");
            leaves(Width::W32, "7 -49 7 7 -49 7", &three_times, less_equal_greater);
        }
    }
}

#[test]
fn arithmetic_wraps_at_the_cell_size() {
    for (operands, words, narrow, wide) in [
        ("2147483647", "++", "-2147483648", "2147483648"),
        ("-2147483648", "ABS", "-2147483648", "2147483648"),
        ("-1 -2147483648", "/", "-2147483648", "2147483648"),
        ("-1 -2147483648", "MOD", "0", "0"),
        ("2 65536 65536", "*/", "0", "2147483648"),
        ("1 32", "<<", "1", "4294967296"),
        ("1 -1", "<<", "-2147483648", "-9223372036854775808"),
        ("", "4294967295 0xFFFFFFFF", "-1 -1", "4294967295 4294967295"),
    ] {
        leaves(Width::W32, operands, words, narrow);
        leaves(Width::W64, operands, words, wide);
    }
    leaves(Width::W64, "-1 -9223372036854775808", "/", "-9223372036854775808");
}

#[test]
fn printing_does_not_pop() {
    main_with("-65 >d NEG >c >d SPACE \"hi\" >s >s TAB 456 >c CR").prints(b"-65A65 hihi\t\xc8\n");
    main_with("DUMP 1 DUMP").prints("Stack Dump:\nStack Dump:\n");
}

#[test]
fn input_words_skip_white_space_and_have_a_value_for_the_end() {
    let reader = main_with("<d >d CR <c >d CR <s >s CR <s >s CR");
    reader.clone().stdin("\n -12\t x  two\r\nwords").prints("-12\n120\ntwo\nwords\n");
    reader.clone().stdin(b"+3\xffab").prints("3\n255\nab\n\n");
    reader.stdin(" \n").prints("0\n-1\n\n\n");
}
