//! Formula tables that users write.

use crate::workshop::Workshop;

#[test]
fn a_variant_is_chosen_by_facts_and_bytes() {
    let shop = Workshop::new();
    shop.write(
        "t",
        r"cairn-formulas 2
          machine x86-64
          30 R_MINE -  any  s0001 \ = l * w \ * s0000 $
             when local,-1:aa/fe  -  any  s0002 \ (code -1 bb) = l * w \ * s0000 $
             when pic,-1:cc refuse",
    );
    let site = |byte| format!(".byte {byte}\n.reloc ., R_X86_64_GOTPLT64, f\n.long 0\n");
    shop.assemble("x86_64", "a", &format!(".globl f\nf:\n{}{}", site(0xab), site(0)));
    for engine in ["interp", "jit"] {
        for (flag, expected) in [("-pie", [0xbb, 2]), ("-shared", [0xab, 1])] {
            shop.run(&format!("$cairn link -e0 a.o --formulas t --engine {engine} {flag}"));
            let text = shop.section("a.out", ".text");
            assert_eq!((&text[..2], &text[5..7]), (&expected[..], &[0, 1][..]));
        }
    }
    shop.assemble("x86_64", "a", &format!("f:\n{}", site(0xcc)));
    shop.refuses("link -shared a.o --formulas t", "R_MINE is not on the instructions");
}

#[test]
fn a_copy_of_a_built_in_table_changes_nothing() {
    let shop = Workshop::new();
    shop.write("t", include_str!("../../src/reloc/tables/x86-64.txt"));
    shop.run("gcc -fPIC -c $sources/threads.c $sources/threads_other.c");
    shop.run("gcc $ours -static *.o -lm -o plain && gcc $ours -static *.o -lm -Wl,--formulas=t");
    assert!(shop.read("plain") == shop.read("a.out"));
    shop.write("t", "cairn-formulas 2\nmachine x86-64\nclass 32");
    shop.refuses("link threads.o --formulas t", "`class` cannot change");
}

const NEW_MACHINE: &str =
    "cairn-formulas 2\nmachine m\nnumber 0x1234\nclass 64\nbyte-order ORDER\nrecords rela\n";

/// What a row with this formula makes of `bytes`, given a value. The engines must agree.
fn apply(order: &str, allowed_and_formula: &str, value: i64, bytes: &str) -> serde_json::Value {
    let shop = Workshop::new();
    shop.write(
        "t",
        format!("{}1 R_M - {allowed_and_formula}", NEW_MACHINE.replace("ORDER", order)),
    );
    let [interpreted, compiled] = ["interp", "jit"].map(|engine| {
        let inputs = format!("--set S00={value} --bytes {bytes}");
        shop.outcome(&format!("$cairn reloc R_M --formulas t {inputs} --json --engine {engine}")).0
    });
    assert_eq!(interpreted, compiled);
    serde_json::from_str(&compiled).unwrap()
}

#[test]
fn put_scatters_bits_and_get_gathers_them() {
    for (order, fields, value, after) in [
        ("little", "8", -2, "feaaaaaaaaaaaaaa"),
        ("big", "8", -2, "feaaaaaaaaaaaaaa"),
        ("little", "24", 0x12_3456, "563412aaaaaaaaaa"),
        ("big", "24", 0x12_3456, "123456aaaaaaaaaa"),
        ("big", "64", 0x0102_0304_0506_0708, "0102030405060708"),
        ("little", "16x2", 0x1234_5678, "34127856aaaaaaaa"),
        ("big", "32le", 0x1234_5678, "78563412aaaaaaaa"),
        ("little", "16be", 0x1234, "1234aaaaaaaaaaaa"),
        ("big", "16 11:4=8:1", 0x2e, "a17aaaaaaaaaaaaa"),
        ("little", "32 31:28=3:0 3:0=7:4 11:8=11:8", -0x7cb, "a3a8aa5aaaaaaaaa"),
    ] {
        let put = format!(r"any S00 \ (put {fields}) \ (check) $");
        assert_eq!(apply(order, &put, value, "aaaaaaaaaaaaaaaa")["after"], after, "{fields}");
        let get = format!(r"any S00 (get {fields}) + \ \ (check) $");
        assert_eq!(apply(order, &get, 0, after)["value"], format!("{value:#x}"), "{fields}");
    }
}

#[test]
fn check_is_made_from_the_allowed_column() {
    for (allowed, good, bad) in [
        ("s8/4", [-128, 124], [-132, 128, 2]),
        ("u3", [0, 7], [-1, 8, i64::MIN]),
        ("3..0x11", [3, 17], [2, 18, -3]),
    ] {
        let row = format!(r"{allowed} S00 \ \ (check) $");
        let passes = |value| apply("little", &row, value, "00")["check"] == "0x0";
        assert_eq!((good.map(passes), bad.map(passes)), ([true; 2], [false; 3]), "{allowed}");
    }
}

#[test]
fn a_mistake_is_shown_at_its_line_with_a_hint() {
    let shop = Workshop::new();
    for (line, cause, hint) in [
        (r"1 R - any S00 \ (put 32 7:0=3:0) \ (check) $", "the field has 8 bits", "before the `=`"),
        (r"1 R - any S00 \ (put 16 16:1) \ (check) $", "no bit 16", "to 15"),
        (r"1 R - any S00 \ (put 16 0:7) \ (check) $", "higher bit comes first", "`7:0`"),
        (r"1 R - any S00 \ (put 16 7:0 3=8) \ (check) $", "bit 3 is in two", "before the `=`"),
        (r"1 R - any S00 \ (put 12) \ (check) $", "size of the word", "16x2"),
        (r"1 R - any S00 \ (pot 16) \ (check) $", "unknown shorthand", "`put`"),
        (r"1 R - s8/3 S00 \ \ (check) $", "power of two", "with operators"),
        (r"1 R any S00 \ \ (check) $", "allowed values", "`-` for no inputs"),
        (r"1 R S00=slut any S00 \ \ (check) $", "`slut`", "`slot`"),
        (r"1 R thunk=far s8 S00 P - \ \ (check) $", "no thunk above", "add `thunk far"),
        (r"1 R - any S00 \ (put 32) $", "has no check", "(check) $"),
        (r"1 R - any S00 \ (put) \ (check) $", "size of the word", "16x2"),
        (r"1 R - any S00 12 + \ \ (check) $", "not an operator", "`s000c`"),
        (r"1 R - any S s8 + \ \ (check) $", "2 decimal digits", "`S00`"),
        ("stub pic,!pic 00", "tested twice", "keep one"),
        ("stub --target2=rell 00", "cannot test this flag", "--target2=rel,"),
        ("thunk far - function 00", "only the output", "variant"),
        ("page-sise 4", "expected a keyword", "`page-size`"),
        ("page-size 3", "power of two", "write 1"),
        ("when pic refuse", "must follow its row", "give it whole"),
    ] {
        shop.write("t", NEW_MACHINE.replace("ORDER", "big") + line);
        let message = shop.refuses("rows --formulas t", cause);
        assert!(message.contains("t:7:") && message.contains(hint), "{message}");
    }
    shop.write("t", "cairn-formulas 2\nmachine m\nnumber 5\n");
    assert!(shop.refuses("rows --formulas t", "has no `class`").contains("`class 32|64`"));
}

#[test]
fn rows_lists_machines_and_rows_and_expands_one() {
    let shop = Workshop::new();
    let machines = shop.run("$cairn rows --formulas $examples/msp430.txt");
    assert!(["x86-64", "arm", "msp430"].iter().all(|name| machines.contains(name)), "{machines}");
    assert!(shop.run("$cairn rows arm").contains("R_ARM_THM_CALL"));
    let row = shop.run("$cairn rows x86-64 2");
    assert_eq!(row, shop.run("$cairn rows R_X86_64_PC32"));
    assert!(row.contains("(put 32)") && row.contains("= l * w"), "{row}");
    let misspelt = shop.attempt("$cairn rows arm R_ARM_CAL");
    assert!(String::from_utf8_lossy(&misspelt.stderr).contains("`R_ARM_CALL`"));
    assert_eq!(misspelt.status.code(), Some(2));
}
