//! Code that the linker makes to suit a core or a kind of memory.

use crate::workshop::{Workshop, launcher};

const EXIT: &str = "mov x8, #93\nsvc 0";

/// The mnemonics of `count` instructions from a label on.
fn mnemonics(shop: &Workshop, label: &str, count: usize) -> String {
    let code = shop
        .run(&format!("llvm-objdump-19 --no-show-raw-insn --disassemble-symbols={label} a.out"));
    let names = code
        .lines()
        .filter_map(|line| line.split('\t').nth(1))
        .filter(|name| !name.starts_with("file"));
    names.take(count).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_load_after_an_adrp_at_the_end_of_a_page_is_moved() {
    let shop = Workshop::new();
    for (offset, between, expected) in [
        (0xff8, "", "adrp ldr b"),
        (0xffc, "nop", "adrp ldr nop b"),
        (0xff4, "", "adrp ldr ldr"),
        (0xff8, "nop\nnop", "adrp ldr nop nop ldr"),
    ] {
        let source = format!(
            ".balign 4096\n.globl _start\n_start: b here\n.org {offset}
             here: adrp x0, x\nldr x1, [sp]\n{between}\nldr x0, [x0, :lo12:x]\n{EXIT}
             .data\n.quad 1\nx: .quad 7"
        );
        shop.assemble("aarch64", "a", &source);
        let run = format!("$ld a.o --fix-cortex-a53-843419 && {} ./a.out", launcher("aarch64"));
        assert_eq!(shop.outcome(&run).1, Some(7));
        assert_eq!(mnemonics(&shop, "here", expected.split(' ').count()), expected);
    }
}

#[test]
fn data_that_looks_like_the_sequence_stays_as_it_is() {
    let shop = Workshop::new();
    shop.assemble(
        "aarch64",
        "a",
        ".balign 4096\nnop\n.org 0xff8\n.word 0x90000000, 0xf9400021, 0xf9400000",
    );
    shop.run("$ld -e0 a.o -o plain && $ld -e0 a.o --fix-cortex-a53-843419 && cmp plain a.out");
}

#[test]
fn a_multiply_that_accumulates_after_a_load_is_moved() {
    let shop = Workshop::new();
    let source = format!(
        ".globl _start\n_start: mov x1, 2\nldr x2, [sp]\nmadd x0, x1, x1, x1\nldr x2, [sp]\nmul x0, x0, x1\n{EXIT}"
    );
    shop.assemble("aarch64", "a", &source);
    let run = format!("$ld a.o --fix-cortex-a53-835769 && {} ./a.out", launcher("aarch64"));
    assert_eq!(shop.outcome(&run).1, Some(12));
    assert_eq!(mnemonics(&shop, "_start", 5), "mov ldr b ldr mul");
}

#[test]
fn a_thumb_branch_across_pages_gets_a_warning() {
    let shop = Workshop::new();
    for (before, is_affected) in [("nop.w", true), ("nop\nnop", false)] {
        let source = format!(
            ".syntax unified\n.thumb\n.balign 4096\nf: .rept 2045\nnop\n.endr\n{before}\nb.w f"
        );
        shop.assemble("arm", "a", &source);
        assert_eq!(
            shop.run("$ld -e0 a.o --fix-cortex-a8 2>&1").contains(".text+0xffe"),
            is_affected
        );
    }
}

#[test]
fn a_thunk_has_a_name_and_mapping_symbols() {
    let shop = Workshop::new();
    shop.assemble(
        "arm",
        "a",
        ".syntax unified\n.arm\nb f\n.thumb\n.type f, %function\nf: bx lr\nnop",
    );
    shop.run("$ld -e0 a.o");
    assert_eq!(mnemonics(&shop, "__f_veneer", 3), "ldr add bx");
    assert_eq!(shop.run("llvm-objdump-19 -d a.out | grep -c '[.]word'"), "1\n");
}

#[test]
fn a_thunk_for_code_that_cannot_be_read_has_no_data() {
    let shop = Workshop::new();
    let source = r#".syntax unified; .thumb
        .section .text.a,"axy"; .globl _start; .type _start, %function
        _start: movs r0, 3; movs r1, 4; bl far; movs r7, 1; svc 0
        .section .far,"axy"; .type far, %function
        far: adds r0, r1; bx lr"#;
    shop.assemble("arm", "a", source);
    for flags in ["", "-pie --no-dynamic-linker"] {
        let run = format!(
            "$ld a.o {flags} --section-start=.far=0x4000000 && {} ./a.out",
            launcher("arm")
        );
        assert_eq!(shop.outcome(&run).1, Some(7), "{flags}");
        assert!(!mnemonics(&shop, "__far_veneer", 10).contains("ldr"));
    }
}

#[test]
fn a_thunk_reaches_a_function_that_has_no_landing_pad() {
    let shop = Workshop::new();
    let source = format!(
        ".globl _start\n_start: bti c\nbl bare\nbl guarded\n{EXIT}
         .section .far,\"ax\"\nbare: mov x0, 3\nret\nguarded: bti c\nadd x0, x0, 4\nret"
    );
    shop.assemble("aarch64", "a", &source);
    shop.run("$ld a.o -z force-bti --section-start=.far=0x20000000");
    assert_eq!(shop.outcome(&format!("{} -cpu max ./a.out", launcher("aarch64"))).1, Some(7));
    assert_eq!(shop.run("nm a.out | grep -c veneer"), "3\n");
}
