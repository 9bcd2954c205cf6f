//! Symbols whose address does not come from an ordinary section.

use crate::workshop::{MACHINES, Workshop};

#[test]
fn the_zeros_start_where_bss_does() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "lea __bss_start(%rip), %rdi\n.bss\nfirst: .zero 64");
    shop.run("$ld -e0 a.o");
    assert_eq!(shop.symbol("a.out", "__bss_start").0, shop.symbol("a.out", "first").0);
}

#[test]
fn start_is_a_root_of_a_flat_binary_and_the_entry_of_a_library() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl _start\n_start: ret");
    shop.run("ar rc a.a a.o && $ld --gc-sections --oformat binary a.a");
    assert_eq!(shop.read("a.out"), [0xc3]);
    let header = shop.run("$ld -shared a.o -Ttext=5000 && readelf -h a.out | grep Entry");
    assert!(header.ends_with("0x5000\n"), "{header}");
}

#[test]
fn a_call_to_an_absolute_symbol_cannot_move() {
    let shop = Workshop::new();
    for (machine, call) in
        MACHINES.into_iter().zip(["call f@PLT", "call f@PLT", "bl f", "bl f", "call f"])
    {
        shop.assemble(machine, "a", call);
        shop.run("$ld -e0 a.o --defsym f=0x20000");
        shop.run("$ld -e0 -pie a.o --defsym f=0");
        shop.refuses("link -e0 -pie a.o --defsym f=0x20000", "the symbol is absolute");
    }
}

#[test]
fn a_symbol_in_an_excluded_section_has_no_address() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".data\n.quad thing");
    shop.assemble("x86_64", "b", ".section .gone,\"ae\"\n.globl thing\nthing: .long 1");
    shop.refuses("link -e0 a.o b.o", "its section is left out of the output");
    assert_eq!(shop.run("$ld -shared b.o && nm -Dj a.out"), "");
}

#[test]
fn a_linkonce_section_and_a_group_of_one_name_are_one_function() {
    let shop = Workshop::new();
    shop.assemble("i386", "old", ".section .gnu.linkonce.t.f,\"ax\"\n.globl f\nf: ret");
    shop.assemble("i386", "new", ".section .text.f,\"axG\",@progbits,f,comdat\n.globl f\nf: ret");
    for objects in ["old.o new.o", "new.o old.o"] {
        shop.run(&format!("$ld -shared {objects}"));
        assert_eq!(shop.section("a.out", ".text").iter().filter(|&&byte| byte == 0xc3).count(), 1);
    }
}

#[test]
fn a_linked_program_can_lend_its_symbols() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "rom", ".globl hook\nhook: ret");
    shop.assemble("x86_64", "a", ".weak hook\n.data\n.quad hook");
    shop.run("$ld rom.o -e hook -Ttext=0x7000000 -o rom");
    for flag in ["-R rom", "--just-symbols=rom"] {
        assert!(!shop.run(&format!("$ld -e0 a.o {flag} && readelf -S a.out")).contains(".text"));
        assert_eq!(shop.section("a.out", ".data"), 0x700_0000u64.to_le_bytes());
    }
    assert!(shop.run("$ld -shared a.o -R . && readelf -d a.out").contains("runpath: [.]"));
}
