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
fn accesses_of_every_size_find_the_same_end_of_memory() {
    // Each walks up from the last datum a byte at a time, and prints a dot per access that fits.
    let room = |access: &str, size: usize, kind| {
        let step = format!("{access}|ADDR dot|CALL prints|TRASH 4|LOCAL -4|INCR 1|TRASH 4");
        let data = "RODATA|LABEL dot|SSTRING .|BSS|LABEL last|SALLOC 8";
        let run = program(&format!("ADDR last|LOCA -4|LABEL top|{step}|JMP top"), data).run();
        assert_eq!(run.trap_kind(), Some(kind));
        run.output.len() + size - 1
    };
    let end = room("LOCV -4|LDBYTE|TRASH 4", 1, BadLoad);
    for (suffix, size) in [("BYTE", 1), ("SHORT", 2), ("INT", 4), ("DOUBLE", 8)] {
        let load = format!("LOCV -4|LD{suffix}|TRASH {}", size.max(4));
        assert_eq!(room(&load, size, BadLoad), end, "{suffix}");
        // The narrow load before it must not excuse the store from its own check.
        let store = format!("LOCV -4|LDBYTE|DUP32|LOCV -4|ST{suffix}|TRASH {}", 8 - size.max(4));
        assert_eq!(room(&store, size, if size == 1 { BadLoad } else { BadStore }), end, "{suffix}");
    }
}

#[test]
fn a_load_from_rodata_does_not_excuse_a_store_there() {
    let data = "RODATA|LABEL constant|SINT 1|DATA|LABEL pointer|SADDR constant";
    program("ADDRV pointer|DUP32|LDINT|SWAP32|STINT", data).traps(BadStore, "");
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

#[test]
fn a_trap_shows_where_an_access_starts_and_not_where_memory_ends() {
    let data = "DATA|LABEL far|SINT 100000|BSS|LABEL last|SALLOC 8";
    let walk = |access: &str, kind| {
        let body = format!("ADDR last|LOCA -4|LABEL top|{access}|LOCAL -4|INCR 1|TRASH 4|JMP top");
        let message = program(&body, data).traps(kind, "").to_string();
        let digits = &message[message.find("the address is 0x").unwrap() + 17..][..8];
        u32::from_str_radix(digits, 16).unwrap()
    };
    let end = walk("LOCV -4|LDBYTE|ADDRA last", BadLoad);
    assert_eq!(walk("LOCV -4|LDINT|ADDRV last|ADD|ADDRA last", BadLoad), end - 3);
    assert_eq!(walk("DOUBLE 1|LOCV -4|STDOUBLE", BadStore), end - 7);
    assert_eq!(walk("LOCV -4|ADDRV far|SUB|INT 100000|ADD|LDSHORT|ADDRA last", BadLoad), end - 1);
}

#[test]
fn an_address_wraps_before_it_is_checked() {
    let data = "DATA|LABEL zero|SINT 0|LABEL first|SINT 42|LABEL second|SINT 0";
    for (base, offset, shown) in [(-8, 24, "0x10,"), (8, -24, "0xfffffff0")] {
        let body = format!("ADDRV zero|INT {base}|XOR|INT {offset}|ADD|LDINT");
        assert_mentions(&program(&body, data).traps(BadLoad, ""), &[shown]);
    }
    program("ADDRV zero|INT -4|XOR|ADDR second|ADD|LDINT|CALL printi", data).prints("42");
}

#[test]
fn an_update_in_place_traps_at_its_load_or_at_its_store() {
    let data = "RODATA|LABEL constant|SINT 1|DATA|LABEL null|SINT 0|LABEL pointer|SADDR constant";
    for (pointer, kind, line) in [("null", BadLoad, 6), ("pointer", BadStore, 10)] {
        let body = format!("ADDRV {pointer}|DUP32|LDINT|INT 1|ADD|SWAP32|STINT");
        assert_eq!(chain(&program(&body, data).traps(kind, "")), format!("_main a.pf:{line}:1"));
    }
}
