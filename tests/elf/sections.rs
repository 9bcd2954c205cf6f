//! Sections that the linker must understand: unwind tables, debug data and notes.

use crate::workshop::{MACHINES, Workshop};

#[test]
fn an_unwind_entry_for_no_code_is_dropped() {
    let shop = Workshop::new();
    for machine in MACHINES {
        let source = "empty: .cfi_startproc\n.cfi_endproc\nf: .cfi_startproc\nnop\n.cfi_endproc";
        shop.assemble(machine, "a", source);
        let frames = shop.run("$ld -e0 --eh-frame-hdr a.o && readelf -wf a.out");
        assert_eq!(frames.matches(" FDE ").count(), 1, "{machine}: {frames}");
    }
}

#[test]
fn an_exception_passes_a_function_that_follows_an_empty_one() {
    let shop = Workshop::new();
    shop.write(
        "a.cc",
        "void thrower(int); struct Base { virtual void never(); }; volatile int after;
         __attribute__((noinline)) inline void step(int n) { thrower(n); after = 1; }
         int main(int n, char **) { try { step(n); } catch (int) { return 7; } }
         void Base::never() { __builtin_unreachable(); }",
    );
    shop.write("b.cc", "void thrower(int n) { throw n; }");
    shop.run("clang++-19 -O2 -c a.cc b.cc && g++ $ours a.o b.o");
    assert_eq!(shop.outcome("./a.out").1, Some(7));
}

#[test]
fn stack_trace_tables_are_merged_as_gnu_ld_merges_them() {
    let shop = Workshop::new();
    let shared = "inline int f(int x) { return x + 1; }";
    shop.write(
        "a.cc",
        format!("{shared} int g(); extern \"C\" int _start() {{ return f(2) + g(); }}"),
    );
    shop.write("b.cc", format!("{shared} int g() {{ char big[999]; return f(big[0]); }}"));
    shop.run("g++ -fno-stack-protector -Wa,--gsframe -c a.cc b.cc");
    let [ours, theirs] = ["$ld", "ld.bfd"].map(|linker| {
        shop.run(&format!("{linker} a.o b.o -Ttext=500000 && readelf --sframe a.out"))
    });
    assert_eq!(ours.matches("func idx").count(), 3);
    assert_eq!(ours, theirs);
    assert!(shop.run("$ld a.o b.o && readelf -l a.out").contains("GNU_SFRAME"));
}

#[test]
fn macros_are_stored_once_and_found_from_every_unit() {
    let shop = Workshop::new();
    for name in ["a", "b"] {
        shop.compile(
            &format!("{name} -g3 -fPIC"),
            &format!("#include <stdio.h>\nint {name}(void) {{}}"),
        );
    }
    shop.run("$ld -shared a.o -o one && $ld -shared a.o b.o -o two");
    let [one, two] = ["one", "two"].map(|file| shop.section(file, ".debug_macro").len());
    assert!(two < one * 3 / 2, "{one} and {two} bytes");
    let shown = shop.run("gdb -batch -ex 'list b' -ex 'macro expand BUFSIZ' two");
    assert!(shown.ends_with("expands to: 8192\n"), "{shown}");
}

#[test]
fn a_discarded_type_unit_is_not_taken_for_the_first_unit() {
    let shop = Workshop::new();
    for name in ["a", "b"] {
        shop.write(&format!("{name}.cc"), format!("struct S {{ int x; }}; S {name};"));
    }
    shop.run("clang-19 -gdwarf-5 -gpubnames -fdebug-types-section -c a.cc b.cc && $ld -e0 a.o b.o");
    let units = shop.run("llvm-dwarfdump-19 --debug-names a.out | grep -o 'LocalTU.*'");
    assert!(units.ends_with("0xffffffff\n") && units.lines().count() == 2, "{units}");
}

#[test]
fn a_section_of_an_unknown_type_is_copied() {
    let shop = Workshop::new();
    shop.write("a.c", "void _start(void) {}");
    shop.run("clang-19 -fbasic-block-address-map -c a.c && $ld a.o -Ttext=500000");
    assert!(shop.run("llvm-readobj-19 --bb-addr-map a.out").contains("At: 0x500000"));
}

#[test]
fn a_note_that_is_not_loaded_keeps_what_it_refers_to() {
    let shop = Workshop::new();
    let source = r#"
        .section .base,"a"; base: .byte 1
        .section .other,"a"; other: .byte 1
        .section .note.probe,"",@note; .quad base
        .section .debug_info; .quad other"#;
    shop.assemble("x86_64", "a", source);
    assert_eq!(shop.run("$ld -e0 a.o --gc-sections && nm -j a.out"), "base\n");
}

#[test]
fn the_bounds_of_a_section_need_not_keep_it() {
    let shop = Workshop::new();
    let source = r#".globl _start; _start: .quad __start_list; .section list,"a"; item: .byte 1"#;
    shop.assemble("x86_64", "a", source);
    for (keyword, is_kept) in [("start-stop-gc", false), ("nostart-stop-gc", true)] {
        let names = shop.run(&format!("$ld a.o --gc-sections -z {keyword} && nm -j a.out"));
        assert_eq!(names.contains("item"), is_kept);
    }
}

#[test]
fn debug_sections_can_be_compressed() {
    let shop = Workshop::new();
    // This is several shards long, and has records. objcopy distrusts a file that is under a tenth of a section.
    let source = "f: .fill 300000\n.section .debug_info\n.rept 300\n.fill 9000,1,7\n.long f\n.endr\n.section .debug_line\n.byte 1";
    for machine in ["x86_64", "i386"] {
        shop.assemble(machine, "a", source);
        shop.run("$ld -e0 a.o -o plain");
        for method in ["zlib", "zlib-gnu", "zstd"] {
            shop.run(&format!("$ld -e0 a.o --compress-debug-sections={method}"));
            assert!(shop.read("a.out").len() < 400_000, "{method}");
            shop.run("objcopy --decompress-debug-sections a.out");
            for name in [".debug_info", ".debug_line"] {
                assert!(
                    shop.section("a.out", name) == shop.section("plain", name),
                    "{method} {name}"
                );
            }
        }
    }
}

#[test]
fn kept_records_describe_the_output_as_those_of_lld_do() {
    let shop = Workshop::new();
    let source = r#"
        .globl f; .weak maybe
        .text; nop; f: call f@PLT; mov $.Lsecond, %eax; mov $local+3, %eax; mov $maybe, %eax
        .data; .byte 0; local: .quad .text+1
        .section .rodata.str,"aMS",@progbits,1; .string "one"; .Lsecond: .string "two""#;
    shop.assemble("x86_64", "a", source);
    let [ours, theirs] = ["$ld", "ld.lld-19"].map(|linker| {
        let pins = "-Ttext=0x500000 -Tdata=0x700000 --section-start=.rodata=0x600000";
        shop.run(&format!("{linker} -e f -q a.o {pins} && readelf -rW a.out | awk '/R_X86/ {{ $2 = \"\"; print }}'"))
    });
    assert_eq!(ours.lines().count(), 5);
    assert_eq!(ours, theirs);
}

#[test]
fn a_kept_record_for_an_empty_section_still_moves_with_the_image() {
    let shop = Workshop::new();
    shop.write("a.s", "lea .Lhere(%rip), %rax\n.section .empty,\"a\"\n.Lhere:\n");
    let code = shop.run("as a.s -o a.o && $ld -e0 -pie -q a.o && objdump -dr a.out");
    assert!(code.contains("R_X86_64_PC32\t.text"), "{code}");
}
