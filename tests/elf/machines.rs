//! Machines that only a user's table describes.

use crate::programs::{FLAGS, compile};
use crate::workshop::Workshop;

/// Links on both engines, and runs the result.
#[track_caller]
fn runs(shop: &Workshop, table: &str, qemu: &str) {
    let link = format!("$cairn link start.o work.o --formulas {table}");
    shop.run(&format!("{link} --engine interp && {link} --engine jit -o b && cmp a.out b"));
    assert_eq!(shop.outcome(&format!("{qemu} a.out")), ("first second a three".into(), Some(43)));
}

#[test]
fn s390x_is_big_endian() {
    for flags in FLAGS {
        let shop = compile(&format!("clang-19 --target=s390x-linux-gnu {flags}"));
        runs(&shop, "$examples/s390x.txt", "qemu-s390x");
    }
}

#[test]
fn mips_keeps_an_addend_in_two_instructions() {
    for (machine, order) in [("mips", "big"), ("mipsel", "little")] {
        let shop = compile(&format!(
            "clang-19 --target={machine}-linux-gnu -O1 -fno-pic -mno-abicalls -G0"
        ));
        let table = include_str!("sources/mips.txt").replace("ORDER", order);
        shop.write("mips.txt", table);
        runs(&shop, "mips.txt -e _start", &format!("qemu-{machine}"));
    }
}

#[test]
fn an_msp430_image_equals_llds() {
    let shop = Workshop::new();
    shop.run("clang-19 --target=msp430 -w -O1 -c $sources/firmware.c");
    shop.write(
        "more.s",
        "jmp reset\njeq tick\nmov reset, r5\nmov.b tick, r5\n.long send\n.byte small",
    );
    shop.run("clang-19 --target=msp430 -c more.s");
    let args = "firmware.o more.o -e reset --oformat binary --defsym small=0x7f -Tbss=0x200 \
                -Ttext=0xc000 --section-start .rodata=0xc100 --section-start .vectors=0xc200";
    shop.run(&format!("$cairn link {args} --formulas $examples/msp430.txt"));
    shop.run(&format!("ld.lld-19 {args} -o lld.out"));
    assert_eq!(shop.read("a.out"), shop.read("lld.out"));
}

#[test]
fn a_section_can_join_the_got() {
    let shop = Workshop::new();
    shop.write("t", "cairn-formulas 2\nmachine x86-64\nfeature joins-got .toc");
    shop.assemble("x86_64", "a", "f: pushq f@GOTPCREL(%rip)\n.section .toc,\"aw\"\n.quad 7");
    shop.run("$cairn link -e0 a.o --formulas t");
    assert_eq!(shop.section("a.out", ".got")[8..], 7u64.to_le_bytes());
}

#[test]
fn an_unknown_machine_is_named_with_the_types_that_it_needs() {
    let shop = compile("clang-19 --target=s390x-linux-gnu -O1");
    let message = shop.refuses("link start.o work.o", "S390");
    let parts =
        ["start.o", "big-endian", "RELA", "R_390_64 (22)", "R_390_PC32DBL (19)", "rows --new"];
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");

    shop.run("$cairn rows --new start.o work.o > draft");
    assert!(shop.run("cat draft").contains("# 19 R_390_PC32DBL"));
    shop.refuses("link start.o work.o --formulas draft", "R_390_");
}
