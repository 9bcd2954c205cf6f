//! What is refused, in which words, and that a refusal changes nothing.

use cairn::Input;
use cairn::elf::Linker;

use crate::programs::compile;
use crate::workshop::{MACHINES, Workshop};

#[test]
fn omissions_are_named() {
    let shop = Workshop::new();
    for (source, flags, cause) in [
        ("__thread int x;", "", "thread-local storage"),
        ("void *r(void) { return 0; } void f(void) __attribute__((ifunc(\"r\")));", "", "IFUNC"),
        ("int x;", "-flto", "LTO bitcode"),
        ("int x;", "--target=arm-linux-gnueabi", "unknown machine 40"),
        ("asm(\".section w,\\\"awx\\\"\");", "", "writable and executable"),
        ("asm(\".bss; .skip 1<<60\");", "", "over the limit"),
        ("char a __attribute__((aligned(1<<20))) = 1;", "", "--max-image"),
    ] {
        shop.write("a.c", source);
        shop.run(&format!("clang-19 {flags} -c a.c"));
        shop.refuses("link -e0 a.o --max-image 4K", cause);
    }
    shop.refuses("link -shared a.o", "shared-library");
    shop.refuses("link -T a.ld a.o", "linker scripts");
    shop.refuses("link -e0 a.o --defsym a=b --defsym b=a", "in terms of itself");
}

#[test]
fn undefined_and_duplicate_symbols_are_listed_together() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl _start\n_start: call strat");
    shop.assemble("x86_64", "b", ".globl _start, start\n_start:\nstart:");
    let expected = "error: duplicate symbol `_start`\n  --> b.o\n  note: it is also defined in a.o\n\n\
                    error: undefined symbol `strat`\n  --> a.o, .text+0x1\n  help: did you mean `start`?\n";
    assert_eq!(shop.refuses("link a.o b.o", ""), expected);
}

#[test]
fn a_failed_check_shows_its_working() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "lea far(%rip), %rax");
    let expected = "error: `far` is out of range for relocation R_X86_64_PC32
  --> a.o, .text+0x3
  formula: S + A - P = 0x180000000 + (-4) - 0x401003 = 0x17fbfeff9
  allowed: -0x80000000 to 0x7fffffff (signed 32 bits)
  help: move the sections, or compile with -mcmodel=large\n";
    assert_eq!(shop.refuses("link -e0 a.o --defsym far=0x180000000", ""), expected);
}

#[test]
fn a_table_teaches_an_unknown_type() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".reloc ., R_X86_64_GOTPLT64, 21\n.long 0");
    shop.refuses("link -e0 a.o", "unknown relocation type 30");
    let table =
        "\u{feff}cairn-formulas 1\r\nmachine x86-64\r\n30 TWICE - any A00 = + \\ w \\ s0000 $\r\n";
    shop.write("t", table);
    shop.run("$cairn link -e0 a.o --formulas t");
    assert_eq!(shop.section("a.out", ".text"), [42, 0, 0, 0]);
    for (from, to, cause) in
        [("= +", "= y", "t:3:22"), ("s 1", "s 2", "version `2`"), ("A00", "S07", "not bound")]
    {
        shop.write("t", table.replace(from, to));
        shop.refuses("link -e0 a.o --formulas t", cause);
    }
}

#[test]
fn the_old_output_survives() {
    let shop = compile("gcc");
    shop.run("ar rc libw.a work.o && echo old > a.out");
    shop.refuses("link start.o", "undefined");
    shop.refuses("link start.o work.o -Map a.out", "the same file");
    shop.refuses("link start.o work.o -Map nowhere/map", "cannot write");
    shop.refuses("link start.o work.o -Map work.o", "is also the input");
    shop.refuses("link start.o -L. -lw -o libw.a", "is also the input");
    assert_eq!(shop.attempt("ulimit -f 1; $cairn link start.o work.o").status.code(), Some(65));
    assert_eq!(shop.run("cat a.out; find . -name '.cairn*'"), "old\n");
    shop.run(r"cp work.o $'\xff.o' && $cairn link start.o $'\xff.o' -o $'\xfe' -Map=$'\xfd'");
}

#[test]
fn no_mutation_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let table = Input::new("t", include_str!("../../src/reloc/tables/riscv64.txt"));
    for machine in MACHINES {
        let shop = compile(&format!("clang-19 --target={machine}-linux-gnu -O1 -g -fPIC -fcommon"));
        shop.run("ar rc w.a work.o");
        let mut refused = 0;
        for round in 0..1000 {
            let mut files = [shop.input("start.o"), shop.input("w.a"), table.clone()];
            let victim = &mut files[round % 5 / 2];
            let mut bytes = victim.bytes().to_vec();
            for _ in 0..random.usize(1..4) {
                let (at, len) = (random.usize(..bytes.len() - 8), [1, 1, 4, 8][random.usize(..4)]);
                bytes[at..at + len].fill([0, 0xff, 0x10, random.u8(..)][random.usize(..4)]);
            }
            *victim = Input::new(victim.name(), bytes);
            let mut linker = Linker::default();
            (linker.formulas, linker.max_image) = (files[2..].to_vec(), 1 << 24);
            refused += usize::from(linker.link(&files[..2]).is_err());
        }
        assert!((100..900).contains(&refused), "{machine}: {refused}");
    }
}
