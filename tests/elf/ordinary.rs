//! Ordinary inputs that linkers have got wrong.

use crate::workshop::Workshop;

/// Links one object per source.
fn link(machine: &str, sources: &[&str], flags: &str) -> Workshop {
    let shop = Workshop::new();
    for (index, source) in sources.iter().enumerate() {
        shop.assemble(machine, &index.to_string(), source);
    }
    shop.run(&format!("$cairn link -e0 ?.o {flags}"));
    shop
}

fn data(shop: &Workshop) -> Vec<u64> {
    let bytes = shop.section("a.out", ".data");
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word).into()).collect()
}

#[test]
fn implicit_addend() {
    let shop = link("i386", &[".data\n.globl arr\narr: .long arr+8"], "");
    assert_eq!(data(&shop), [shop.symbol("a.out", "arr").0 + 8]);
}

#[test]
fn narrow_i386_fields_are_checked_even_at_the_end_of_a_section() {
    for (field, low, high) in [
        (".byte n", -0x80, 0xff),
        (".short n", -0x8000, 0xffff),
        (".byte n-.", -0x80, 0x7f),
        (".short n-.", -0x10000, 0xffff),
    ] {
        let args = |n: i32| format!("-Ttext=0 --defsym n={n}");
        let shop = link("i386", &[field], &args(low));
        assert!(low.to_le_bytes().starts_with(&shop.section("a.out", ".text")));
        shop.run(&format!("$cairn link -e0 0.o {}", args(high)));
        for outside in [low - 1, high + 1] {
            shop.refuses(&format!("link -e0 0.o {}", args(outside)), "out of range");
        }
    }
}

#[test]
fn no_symbol_or_an_absolute_one() {
    let uses = ".data\n.reloc ., R_X86_64_32, 7\n.long 0, fixed+1";
    assert_eq!(data(&link("x86_64", &[uses, ".globl fixed\nfixed = 40"], "")), [7, 41]);
}

#[test]
fn weak() {
    let weak = ".weak absent, both\n.data\n.long absent, both\n.text\nboth: call absent";
    assert_eq!(data(&link("x86_64", &[weak, ".globl both\nboth = 9"], "")), [0, 9]);
}

#[test]
fn common() {
    let shop = link("x86_64", &[".comm pad,1,1\n.comm c,4,256", ".comm c,100,4"], "");
    let (address, size) = shop.symbol("a.out", "c");
    assert_eq!((address % 256, size), (0, 100));
}

#[test]
fn groups() {
    let copy = ".section .text.f,\"axG\",@progbits,f,comdat\n.globl f\nf:\n.Lf: .cfi_startproc\nret\n\
                .cfi_endproc\n.section .debug_info\n.long .Lf";
    let shop = link("i386", &[copy, copy], "");
    assert_eq!(shop.section("a.out", ".text").iter().filter(|&&byte| byte == 0xc3).count(), 1);
    assert_eq!(shop.run("readelf -wf a.out").matches(" FDE ").count(), 1);
}

#[test]
fn merged_strings() {
    let source = ".section .rodata.str1.1,\"aMS\",@progbits,1\n.asciz \"ab\"\n.asciz \"cd\"\n\
                  .data\n.long .rodata.str1.1+3, .rodata.str1.1-4";
    let shop = link("x86_64", &[source, source], "--section-start .rodata=900000");
    let (strings, words) = (shop.section("a.out", ".rodata"), data(&shop));
    let at = |address: u64| &strings[address as usize - 0x90_0000..][..3];
    assert_eq!([at(words[2]), at(words[3] + 4)], [b"cd\0", b"ab\0"]);
}

#[test]
fn pairs() {
    let source = "a: j 2f\n1: addi a0, a0, %pcrel_lo(2f)\nsd a1, %pcrel_lo(2f)(a0)\nret\n\
                  2: auipc a0, %pcrel_hi(d+0x923)\nj 1b\n.balign 16\nb: call a\n.zero 200\n.balign 64\nc: ret\n\
                  .data\nd: .long c-a\n.short c-b\n.byte b-a\n.uleb128 c-a\n.uleb128 b-a";
    let pins = "-Ttext=0x10000 -Tdata=0x20000";
    let shop = link("riscv64", &[source], pins);
    shop.run(&format!("ld.lld-19 --no-relax -e0 0.o {pins} -o lld.out"));
    let kinds = shop.run("readelf -rW 0.o");
    assert!(["ALIGN", "RELAX", "ADD32", "LO12_S"].iter().all(|kind| kinds.contains(kind)));
    for section in [".text", ".data"] {
        assert_eq!(shop.section("a.out", section), shop.section("lld.out", section));
    }
    shop.assemble("riscv64", "lone", "1: nop\n.reloc ., R_RISCV_PCREL_LO12_I, 1b\nnop");
    shop.refuses("link -e0 lone.o", "has no partner");
}

#[test]
fn adrp_to_a_lower_page() {
    let shop = link("aarch64", &["adrp x0, low"], "-Ttext=0x20000 --defsym low=0x1f008");
    assert_eq!(shop.section("a.out", ".text"), 0xf0ff_ffe0u32.to_le_bytes());
}

#[test]
fn many_sections() {
    let source: String =
        (0..70_000).map(|n| format!(".section s{n},\"a\"\nl{n}: .long l{n}\n")).collect();
    let shop = link("x86_64", &[&source], "");
    let address = shop.symbol("a.out", "l69999").0 as u32;
    assert_eq!(shop.section("a.out", "s69999"), address.to_le_bytes());
}

#[test]
fn archives() {
    let shop = Workshop::new();
    for (name, needs) in
        [("a", "b"), ("b", "c"), ("c", "a"), ("unused", "missing"), ("_start", "b")]
    {
        shop.assemble("x86_64", name, &format!(".globl {name}\n{name}: call {needs}"));
    }
    shop.run(
        "ar rc one.a c.o unused.o a.o && ar rcS two.a b.o && $cairn link one.a _start.o two.a",
    );
    assert_eq!(shop.run("nm -j a.out"), "_start\na\nb\nc\n");
}
