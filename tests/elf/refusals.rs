//! What is refused, in which words, and that a refusal changes nothing.

use cairn::Input;
use cairn::elf::Linker;

use crate::programs::compile;
use crate::workshop::{MACHINES, Workshop, triple};

#[test]
fn omissions_are_named() {
    let shop = Workshop::new();
    for (source, flags, cause) in [
        ("int x;", "-flto", "LTO bitcode"),
        ("int x;", "--target=sparc-linux-gnu", "machine 2"),
        ("asm(\".section w,\\\"awx\\\"\");", "", "writable and executable"),
        ("asm(\".bss; .skip 1<<60\");", "", "over the limit"),
        ("char a __attribute__((aligned(1<<20))) = 1;", "", "--max-image"),
    ] {
        shop.write("a.c", source);
        shop.run(&format!("clang-19 {flags} -c a.c"));
        shop.refuses("link -e0 a.o --max-image 4K", cause);
    }
    shop.refuses("link -r a.o", "partial linking");
    for command in ["SECTIONS", "MEMORY"] {
        shop.write("a.ld", format!("INPUT(a.o)\n{command} {{ }}"));
        let message = shop.refuses("link -T a.ld", &format!("`{command}` is not supported"));
        assert!(message.contains("a.ld:2:1") && message.contains("--section-start"));
    }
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
        [("= +", "= y", "t:3:22"), ("s 1", "s 3", "version `3`"), ("A00", "S07", "not bound")]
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
    assert_eq!(shop.run("cat a.out; find . -name '.cairn-*'"), "old\n");
    shop.run(r"cp work.o $'\xff.o' && $cairn link start.o $'\xff.o' -o $'\xfe' -Map=$'\xfd'");
}

#[test]
fn files_that_name_themselves_end() {
    let shop = Workshop::new();
    shop.write("loop.ld", "INPUT(loop.ld)");
    shop.refuses("link loop.ld", "does one name itself?");
    shop.write("args", "@args @args");
    shop.refuses("link @args", "does one name itself?");
}

#[test]
fn mistakes_in_scripts_are_shown_at_their_place() {
    let shop = Workshop::new();
    shop.compile("a -fPIC", "int f(void) { return 1; }");
    for (flag, text, cause, place) in [
        ("-T ", "GROUP ( a.o", "the end of the file", "s:1:12"),
        ("-T ", "/* open", "comment is not closed", "s:1:1"),
        ("-T ", "INPUT(a.o)\nx = 1;", "an assignment", "s:2:1"),
        ("-T ", "INPUT(gone.o)", "cannot find `gone.o`", "`s` names"),
        ("@", "a.o 'b.o", "quote is not closed", "s:1:5"),
        ("--version-script ", "V1 { f }; V1 { };", "already defined", "s:1:11"),
        ("--version-script ", "V2 { f; } V1;", "an earlier version", "s:1:11"),
        ("--version-script ", "{ f g; };", "expected `;`", "s:1:5"),
        ("--version-script ", "{ extern \"Java\" { f; }; };", "\"C++\"", "s:1:10"),
        ("--dynamic-list ", "{ local: f; };", "no `local:`", "s:1:10"),
    ] {
        shop.write("s", text);
        let message = shop.refuses(&format!("link -shared a.o {flag}s"), cause);
        assert!(message.contains(place), "{message}");
    }
}

#[test]
fn names_in_messages_are_demangled() {
    let shop = Workshop::new();
    let names = "_ZN5queue4pushEi, _ZN4core9panicking5panic17h0123456789abcdefE";
    shop.assemble("x86_64", "a", &format!(".quad {names}"));
    let message = shop.refuses("link -e0 a.o", "`queue::push(int)`");
    assert!(message.contains("`core::panicking::panic`"), "{message}");
}

#[test]
fn an_output_that_leads_to_standard_output_is_written_through() {
    let shop = compile("gcc");
    shop.run("ln -s /proc/self/fd/1 out");
    shop.run("{ $cairn link start.o work.o -Map out; echo after; } >> log; test -L out");
    let log = shop.run("cat log");
    assert!(log.contains("start.o:(.text)") && log.ends_with("after\n"));
}

/// `input` with a few of its fields overwritten.
pub fn mutated(input: &Input, random: &mut fastrand::Rng) -> Input {
    let mut bytes = input.bytes().to_vec();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..bytes.len() - 8);
        let len = [1, 1, 4, 8][random.usize(..4)];
        bytes[at..at + len].fill([0, 0xff, 0x10, random.u8(..)][random.usize(..4)]);
    }
    Input::new(input.name(), bytes)
}

#[test]
fn no_mutation_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for machine in MACHINES {
        let table = match machine {
            "arm" => Input::new("t", include_str!("../../src/reloc/tables/arm.txt")),
            _ => Input::new("t", include_str!("../../src/reloc/tables/riscv64.txt")),
        };
        let shop = compile(&format!("clang-19 --target={} -O1 -g -fPIC -fcommon", triple(machine)));
        shop.run("ar rc w.a work.o");
        let mut refused = 0;
        for round in 0..1000 {
            let mut files = [shop.input("start.o"), shop.input("w.a"), table.clone()];
            let victim = &mut files[round % 5 / 2];
            *victim = mutated(victim, &mut random);
            let mut linker = Linker::default();
            (linker.formulas, linker.max_image) = (files[2..].to_vec(), 1 << 24);
            refused += usize::from(linker.link(&files[..2]).is_err());
        }
        assert!((100..900).contains(&refused), "{machine}: {refused}");
    }
}
