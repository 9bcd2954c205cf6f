//! Where sections go, and what the loader may do with them.

use crate::workshop::Workshop;

/// The flags of each loadable segment.
fn segments(shop: &Workshop) -> Vec<String> {
    let loads = shop.run("readelf -lW a.out | grep LOAD");
    let flags = |line: &str| {
        line.split_whitespace().skip(6).filter(|word| !word.starts_with("0x")).collect()
    };
    loads.lines().map(flags).collect()
}

#[test]
fn the_got_is_protected_behind_a_constant_that_is_aligned_beyond_a_page() {
    let shop = Workshop::new();
    shop.compile(
        "a -fPIE",
        "int x; int *const table[] __attribute__((aligned(65536))) = { &x };
         int main(int argc) {
           long *slot; __asm__(\"lea puts@GOTPCREL(%%rip), %0\" : \"=r\"(slot));
           if (argc == 2) *slot = 0;
           if (argc == 3) *(int *volatile *)table = 0;
           return (long)table % 65536 != 0;
         }",
    );
    assert_eq!(shop.run("gcc $ours -pie a.o 2>&1 && ./a.out"), "");
    assert_eq!(shop.run("./a.out got; echo $?; ./a.out the table; echo $?"), "139\n139\n");
    let warning = shop.run("gcc $ours -pie a.o -Wl,--section-start=.got=900000 2>&1");
    assert!(warning.contains("`.got` stays writable"), "{warning}");
}

#[test]
fn a_library_with_an_interpreter_runs() {
    let shop = Workshop::new();
    shop.compile(
        "a -fPIC",
        r#"const char loader[] __attribute__((section(".interp"))) = "/lib64/ld-linux-x86-64.so.2";
           __attribute__((force_align_arg_pointer)) void banner(void) { _exit(7); }"#,
    );
    assert_eq!(shop.outcome("gcc $ours -shared a.o -Wl,-e,banner && ./a.out").1, Some(7));
}

#[test]
fn a_pin_does_not_misalign_what_is_in_the_section() {
    let shop = Workshop::new();
    shop.assemble(
        "x86_64",
        "a",
        ".data\n.balign 16\nvector: .quad 1, 2\n.section .tdata\n.balign 8\n.quad 1",
    );
    shop.run("$ld -e0 a.o -Tdata=0x600004");
    assert_eq!(shop.symbol("a.out", "vector").0, 0x60_0010);
    assert_eq!(shop.section("a.out", ".data").len(), 12 + 16);
    let (message, status) = shop.outcome("$ld -e0 a.o --section-start=.tdata=600004 2>&1");
    assert!(message.contains("is not aligned for it") && status == Some(2), "{message}");
}

#[test]
fn a_library_cannot_have_functions_that_run_before_all_others() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "f: ret\n.section .preinit_array,\"aw\"\n.quad f");
    shop.refuses("link -shared a.o", "cannot have a `.preinit_array`");
}

#[test]
fn flags_choose_which_sections_share_a_segment() {
    let shop = Workshop::new();
    shop.assemble(
        "x86_64",
        "a",
        ".globl _start\n_start: mov status, %edi\nmov $60, %eax\nsyscall\n.section .rodata\n.byte 1\n.data\nstatus: .long 7",
    );
    for (flags, expected) in [
        ("", &["R", "RE", "R", "RW"][..]),
        ("-z noseparate-code", &["RE", "RW"]),
        ("-z noseparate-code -z separate-loadable-segments", &["R", "RE", "R", "RW"]),
        ("-N", &["RWE"]),
    ] {
        assert_eq!(shop.outcome(&format!("$ld a.o {flags} && ./a.out")).1, Some(7), "{flags}");
        assert_eq!(segments(&shop), expected, "{flags}");
    }
}

#[test]
fn flags_choose_the_order_within_a_section() {
    let shop = Workshop::new();
    let source = r#"
        .section .data.b,"aw"; .balign 2; b: .byte 0
        .section .data.c,"aw"; .balign 8; c: .byte 0
        .section .data.a,"aw"; .balign 4; a: .byte 0
        .comm x,1,4; .comm y,1,8; .comm z,1,2"#;
    shop.assemble("x86_64", "a", source);
    for (flags, expected) in [
        ("", "bcaxyz"),
        ("--sort-section=name --sort-common", "abcyxz"),
        ("--sort-section alignment --sort-common=ascending", "cabzxy"),
    ] {
        assert_eq!(
            shop.run(&format!("$ld -e0 a.o {flags} && nm -nj a.out | tr -d '\\n'")),
            expected
        );
    }
}

#[test]
fn unusual_sections_can_be_kept_apart_or_left_out() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "ret\n.section .odd,\"a\"\n.byte 1");
    for (flags, name, count) in [
        ("", ".odd", 1),
        ("-unique", ".odd", 2),
        ("-unique", ".text", 1),
        ("'--unique=.te*'", ".text", 2),
        ("--orphan-handling=discard", ".odd", 0),
    ] {
        let headers = shop.run(&format!("$ld -e0 a.o a.o {flags} && readelf -SW a.out"));
        assert_eq!(headers.matches(&format!(" {name} ")).count(), count, "{flags}");
    }
    let warning = shop.run("$ld -e0 a.o --orphan-handling=warn 2>&1");
    assert!(warning.contains("orphan section `.odd`") && !warning.contains(".text"), "{warning}");
    shop.refuses("link -e0 a.o --orphan-handling=error", "orphan section `.odd`");
}
