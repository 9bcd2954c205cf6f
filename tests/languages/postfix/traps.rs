//! What faults natively is a trap that names the function, the line and the call chain.

use cairn::TrapKind::*;

use super::{program, source};
use crate::case::{assert_mentions, assert_reads, chain};

#[test]
fn each_trap_names_its_function_line_and_callers() {
    for (body, kind) in [
        ("INT 1|INT 0|DIV", DivisionByZero),
        ("INT 1|ADDRV zero|MOD", DivisionByZero),
        ("INT 1|INT 0|UDIV", DivisionByZero),
        ("INT 1|ADDRV zero|UMOD", DivisionByZero),
        ("INT -2147483648|INT -1|DIV", DivisionOverflow),
        ("INT -2147483648|ADDRV zero|NOT|MOD", DivisionOverflow),
        ("INT 0|LDINT", BadLoad),
        ("ADDRV zero|LDBYTE", BadLoad),
        ("INT -2|LDDOUBLE", BadLoad),
        ("ADDR zero|INT 268435456|ADD|LDSHORT", BadLoad),
        ("INT 5|CALL prints", BadLoad),
        ("INT 1|INT 0|STINT", BadStore),
        ("INT 1|ADDRA constant", BadStore),
        ("DOUBLE 1|ADDR constant|STDOUBLE", BadStore),
        ("ADDR constant|INCR 1", BadStore),
        ("INT 1|ADDR f|STBYTE", BadStore),
        ("INT 0|BRANCH", BadCall),
        ("ADDR zero|BRANCH", BadCall),
        ("CALL constant", BadCall),
        ("ADDRV zero|LEAP", BadJump),
        ("JMP zero", BadJump),
        ("INT 5|RET", BadReturn),
    ] {
        let data = "DATA|LABEL zero|SINT 0|RODATA|LABEL constant|SDOUBLE 1";
        let functions =
            format!("LABEL g|CALL f|RET|LABEL f|START|{body}|SP|LDINT|STFVAL32|LEAVE|RET|{data}");
        let trap = program("CALL println|CALL g", &functions).traps(kind, "\n");
        let line = 14 + body.split('|').count();
        assert_eq!(
            chain(&trap),
            format!("f a.pf:{line}:1 < g a.pf:11:1 < _main a.pf:5:1"),
            "{body}"
        );
    }
}

#[test]
fn running_off_the_end_of_the_code_is_a_trap() {
    source("GLOBAL _main :function|LABEL _main|NOP").traps(BadJump, "");
}

#[test]
fn endless_growth_is_a_stack_overflow() {
    for body in [
        "CALL _main",
        "INT 2000000000|ALLOC|SP|LDINT|CALL printi",
        "LABEL top|INT 1|JMP top",
        "LABEL top|INT 4096|ALLOC|JMP top",
    ] {
        program(body, "").with(|options| options.stack_bytes = 1 << 20).traps(StackOverflow, "");
    }
}

#[test]
fn a_program_that_wrecks_its_frame_only_traps() {
    for body in [
        "INT 12345|LOCA 4",
        "TRASH 2000000000|LDINT",
        "INT -2000000000|ALLOC|LDINT",
        "LOCV 2000000000",
        "LABEL top|ADD|JMP top",
        "LEAVE|LEAVE",
    ] {
        let run = program(body, "").run();
        assert!(run.outcome.trap.is_some(), "`{body}` ended with {}", run.ending());
    }
}

#[test]
fn wording_of_a_trap() {
    let store = "LABEL _L1|START|INT 1|LOCV 8|STINT|LEAVE|RET|DATA|LABEL set|SADDR _L1|RODATA|LABEL text|SSTRING hi|TEXT";
    let into_rodata = program("ADDR text|INT 1|ADD|ADDRV set|BRANCH", store).traps(BadStore, "");
    assert_mentions(&into_rodata, &["in RODATA", "after `text`"]);
    assert_reads(
        &program("INT 0|ADDRV set|BRANCH", store).traps(BadStore, ""),
        &[
            "trap: store outside the program's writable memory",
            "  --> a.pf:15:1",
            "    |",
            " 15 | STINT",
            "    | ^^^^^",
            "  note: the address is a null pointer",
            "  in: `set/_L1` at a.pf:15:1",
            "  called from: `_main` at a.pf:6:1",
        ],
    );
}
