//! Ordinary inputs that linkers have got wrong.

use std::os::unix::fs::MetadataExt;

use crate::workshop::{MACHINES, Workshop, triple};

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
fn the_old_number_of_aarch64_none() {
    let shop = Workshop::new();
    shop.assemble("aarch64", "a", ".reloc ., R_AARCH64_ABS64, 0x1122334455\n.quad 7");
    let mut object = shop.read("a.o");
    let addend = object.windows(8).position(|it| it == 0x11_2233_4455u64.to_le_bytes()).unwrap();
    object[addend - 8] = 0;
    shop.write("a.o", object);
    shop.run("$cairn link -e0 a.o");
    assert_eq!(shop.section("a.out", ".text"), 7u64.to_le_bytes());
}

#[test]
fn a_large_common_symbol_goes_behind_the_small_data() {
    let shop = Workshop::new();
    shop.write("a.s", ".largecomm big,0x90000000,32\n.comm small,4,4\nmovl small(%rip), %eax\n");
    shop.run("as a.s -o a.o && $cairn link -e0 a.o && readelf -SW a.out | grep .lbss");
    assert!(shop.symbol("a.out", "small").0 < shop.symbol("a.out", "big").0);
}

#[test]
fn link_once_sections() {
    let copy = |n| format!(".section .gnu.linkonce.d.n,\"aw\"\n.globl n\nn: .long {n}");
    assert_eq!(data(&link("x86_64", &[&copy(1), &copy(2)], "")), [1]);
}

#[test]
fn more_objects_than_a_process_may_have_maps() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".byte 1\n.section .debug_padding\n.zero 9000");
    shop.write("args", "a.o\n".repeat(70_000));
    shop.run("$cairn link -e0 -S @args");
    assert_eq!(shop.section("a.out", ".text").iter().filter(|&&byte| byte == 1).count(), 70_000);
}

#[test]
fn a_dropped_group_hides_no_live_code_from_a_debugger() {
    let shop = Workshop::new();
    let shared = "inline int one() { return 1; }\n";
    shop.write("a.cc", format!("{shared}int first() {{ return one(); }}"));
    shop.write(
        "b.cc",
        format!("{shared}int f() {{ return one(); }}\nextern \"C\" void after() {{}}"),
    );
    for machine in MACHINES {
        let flags = format!("--target={} -gdwarf-4 -ffunction-sections", triple(machine));
        shop.run(&format!(
            "clang-19 {flags} -fno-exceptions -c a.cc b.cc && $cairn link -e0 a.o b.o"
        ));
        let address = shop.symbol("a.out", "after").0;
        assert_eq!(shop.run(&format!("llvm-addr2line-19 -se a.out {address:#x}")), "b.cc:3\n");
    }
}

#[test]
fn sections_follow_the_order_of_those_that_they_describe() {
    let source = ".section .text.a,\"ax\"\na: ret\n.section .text.b,\"ax\"\nb: ret\n\
                  .section meta,\"ao\",@progbits,b\n.byte 2\n.section meta,\"ao\",@progbits,a\n.byte 1";
    assert_eq!(link("x86_64", &[source], "").section("a.out", "meta"), [1, 2]);
}

#[test]
fn notes_are_kept_and_loaded_ones_get_a_segment() {
    let note =
        |flags| format!(".section .note.{flags}x,\"{flags}\",@note\n.long 4,0,1\n.asciz \"own\"");
    let shop = link("x86_64", &[&note("a"), &note("")], "");
    assert_eq!(shop.run("readelf -n a.out").matches("own").count(), 2);
    assert_eq!(shop.run("readelf -lW a.out").matches("NOTE").count(), 1);
}

#[test]
fn old_constructors_and_padded_pieces_of_init_run() {
    let shop = Workshop::new();
    let source = r#"
        #define SAY(word) void word(void) { printf(#word " "); }
        SAY(init) SAY(one) SAY(two) SAY(three) SAY(four)
        __attribute__((section(".ctors"))) void (*up[])(void) = {two, one};
        __attribute__((section(".dtors"))) void (*down[])(void) = {three, four};
        __asm__(".section .init\n.balign 64\ncall init\n.text");
        int main(void) {}"#;
    shop.compile("a", source);
    for linker in ["$ours -static", "$ours"] {
        assert_eq!(shop.run(&format!("gcc {linker} a.o && ./a.out")), "init one two three four ");
    }
}

#[test]
fn gaps_in_a_flat_binary_take_no_room_on_disk() {
    let shop = link("x86_64", &["ret\n.data\n.byte 1"], "--oformat binary -Tdata=0x4400000");
    let file = shop.path("a.out").metadata().unwrap();
    assert!(file.len() > 60 << 20 && file.blocks() < 100);
}

#[test]
fn a_default_version_defines_the_plain_name_in_an_archive() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".data\n.long f");
    let versions = ".globl old, new\nold = 1\nnew = 2\n.symver old, f@V1\n.symver new, f@@V2";
    shop.assemble("x86_64", "b", versions);
    shop.run("ar rcs b.a b.o && $cairn link -e0 a.o b.a");
    assert_eq!(data(&shop), [2]);
}

#[test]
fn a_member_that_initialises_a_common_symbol_is_taken() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".comm c,4,4");
    shop.assemble("x86_64", "b", ".data\n.globl c\nc: .long 5");
    shop.run("ar rcs b.a b.o && $cairn link -e0 a.o b.a");
    assert_eq!(data(&shop), [5]);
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
