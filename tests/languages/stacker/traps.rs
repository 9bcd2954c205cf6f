//! How Stacker programs trap.

use cairn::TrapKind::*;
use cairn::Width;

use super::{main_with, source};
use crate::case::{assert_reads, chain};

#[test]
fn each_word_underflows_with_one_cell_too_few() {
    for (needed, words) in [
        (1, "NOT ABS NEG ++ -- DROP DUP PICK ROLL MALLOC FREE >d >c >s EXIT"),
        (2, "+ - * / MOD AND OR XOR MIN MAX << >> < > <= >= = <> DROP2 NIP DUP2 SWAP OVER TUCK"),
        (2, "SELECT GET"),
        (3, "*/ ROT RROT PUT"),
        (4, "NIP2 SWAP2 OVER2 TUCK2"),
        (6, "ROT2 RROT2"),
    ] {
        for word in words.split(' ') {
            let operands = "1 ".repeat(needed - 1);
            let trap = main_with(&format!("CR {operands}\n{word} CR")).traps(StackUnderflow, "\n");
            assert_eq!(chain(&trap), "MAIN a.st:3:1");
        }
    }
}

#[test]
fn each_trap_names_its_word() {
    for (before, word, kind) in [
        ("", "IF ENDIF", StackUnderflow),
        ("", "WHILE END", StackUnderflow),
        ("0 1", "/", DivisionByZero),
        ("<d 1", "MOD", DivisionByZero),
        ("0 1 1", "*/", DivisionByZero),
        ("7 1", "PICK", BadIndex),
        ("7 -1", "PICK", BadIndex),
        ("7 <d ++", "ROLL", BadIndex),
        ("7 <d --", "ROLL", BadIndex),
        ("7 8 2 0", "SELECT", BadIndex),
        ("7 8 2 3", "SELECT", BadIndex),
        ("7 8 3 1", "SELECT", BadIndex),
        ("7 8 <d 1", "SELECT", BadIndex),
        ("0 0", "GET", BadLoad),
        ("8 MALLOC -100000", "GET", BadLoad),
        ("8 MALLOC 0x7fffffff", "GET", BadLoad),
        ("-1", ">s", BadLoad),
        ("0 0 1", "PUT", BadStore),
        ("8 MALLOC 1000000 1", "PUT", BadStore),
        ("8 MALLOC ++", "FREE", BadFree),
        ("8 MALLOC DUP FREE", "FREE", BadFree),
        ("\"text\"", "FREE", BadFree),
        ("-1", "MALLOC", BadAllocationSize),
        ("0x7fffffff", "MALLOC", HeapExhausted),
    ] {
        for cell in [Width::W32, Width::W64] {
            let case = main_with(&format!("{before}\n{word}")).with(|options| options.cell = cell);
            assert_eq!(chain(&case.traps(kind, "")), "MAIN a.st:3:1");
        }
    }
    for text in ["x", "-", "- 1"] {
        assert_eq!(chain(&main_with("<d").stdin(text).traps(BadNumber, "")), "MAIN a.st:2:1");
    }
}

#[test]
fn wide_cells_are_not_cut_to_make_an_address_or_an_index() {
    for (body, kind) in [
        ("8 MALLOC 0x100000000 GET", BadLoad),
        ("8 MALLOC 0x100000000 + 0 1 PUT", BadStore),
        ("8 MALLOC 0x100000000 + FREE", BadFree),
        ("0x100000001 MALLOC", HeapExhausted),
        ("7 <d 0x100000000 + PICK", BadIndex),
        ("7 0x2000000000000000 ROLL", BadIndex),
    ] {
        main_with(body).with(|options| options.cell = Width::W64).traps(kind, "");
    }
}

#[test]
fn underflow_comes_after_the_output_of_the_words_before_it() {
    let trap = source(": three >d DROP >d DROP >d DROP ;\n: MAIN DROP2 1 2 three ;")
        .traps(StackUnderflow, "21");
    assert_reads(
        &trap,
        &[
            "trap: stack underflow",
            "  --> a.st:1:25",
            "   |",
            " 1 | : three >d DROP >d DROP >d DROP ;",
            "   |                         ^^",
            "  note: this needs 1 value, and the stack has 0",
            "  in: `three` at a.st:1:25",
            "  called from: `MAIN` at a.st:2:18",
        ],
    );

    let sums: String = (1..=5000)
        .scan(0, |sum, n| {
            Some(format!("{} ", {
                *sum += n;
                *sum
            }))
        })
        .collect();
    let trap = main_with("5000 WHILE DUP -- END 1 WHILE DROP\n+ >d SPACE 1 END")
        .traps(StackUnderflow, &sums);
    assert_eq!(chain(&trap), "MAIN a.st:3:1");
}

#[test]
fn a_trap_in_hot_inlined_code_keeps_its_call_chain() {
    let text =
        ": invert 100 / ;\n: step DUP invert DROP ;\n: MAIN 9000 1 WHILE DROP -- step 1 END ;";
    let trap = source(text).traps(DivisionByZero, "");
    assert_eq!(chain(&trap), "invert a.st:1:14 < step a.st:2:12 < MAIN a.st:3:29");
}

#[test]
fn endless_growth_is_a_trap() {
    for (body, kind) in [
        ("1 WHILE DUP END", StackOverflow),
        ("RECURSE", StackOverflow),
        ("1 RECURSE +", StackOverflow),
        ("1 WHILE 1000 MALLOC DROP END", HeapExhausted),
    ] {
        source(&format!(": MAIN {body} ;"))
            .with(|options| (options.stack_bytes, options.heap_bytes) = (1 << 20, 1 << 20))
            .traps(kind, "");
    }
}

#[test]
fn freed_memory_is_used_again() {
    main_with("5000 WHILE 1000 MALLOC FREE -- END >d")
        .with(|options| options.heap_bytes = 4096)
        .prints("0");
}
