//! Whole programs: they behave as lld's do, and their bytes depend on neither engine nor threads.

use std::fmt::Write;

use cairn::Engine;
use cairn::elf::Linker;

use crate::workshop::{MACHINES, Workshop, triple};

pub fn compile(compiler: &str) -> Workshop {
    let shop = Workshop::new();
    shop.write("start.c", include_str!("sources/start.c"));
    shop.write("work.c", include_str!("sources/work.c"));
    shop.run(&format!("{compiler} -w -ffreestanding -fno-stack-protector -c start.c work.c"));
    shop
}

/// Links on the interpreter with one thread, and compiled with several.
fn engines_agree(shop: &Workshop, objects: &[&str]) {
    let inputs: Vec<_> = objects.iter().map(|name| shop.input(name)).collect();
    let [interpreted, compiled] =
        [(Engine::Interp, 1), (Engine::Jit, 3)].map(|(engine, threads)| {
            let mut linker = Linker::default();
            (linker.options.engine, linker.threads) = (engine, std::num::NonZero::new(threads));
            let (bytes, stats) = linker.link(&inputs).unwrap();
            assert_eq!(stats.native_entries > 0, engine == Engine::Jit);
            bytes
        });
    assert!(interpreted == compiled && compiled == shop.read("a.out"));
}

fn behaves_as_with_lld(machine: &str, compiler: &str) {
    let shop = compile(compiler);
    shop.run("$cairn link start.o work.o && ld.lld-19 start.o work.o -o lld.out");
    engines_agree(&shop, &["start.o", "work.o"]);
    let [ours, theirs] =
        ["a.out", "lld.out"].map(|it| shop.attempt(&format!("qemu-{machine} {it}")));
    assert_eq!(ours, theirs, "{compiler}");
    assert_eq!((ours.status.code(), &*ours.stdout), (Some(43), &b"first second a three"[..]));
    assert!(!shop.run("readelf -lW a.out").contains("RWE"));
    if compiler.contains(" -g") {
        let address = shop.symbol("a.out", "say").0;
        let source = include_str!("sources/start.c");
        let line = source.lines().position(|line| line.starts_with("void say")).unwrap() + 1;
        let place = shop.run(&format!("llvm-addr2line-19 -se a.out {address:#x}"));
        let lines = [line, line + 1].map(|line| format!("start.c:{line}\n"));
        assert!(lines.contains(&place), "{compiler}: {place}");
    }
}

pub const FLAGS: [&str; 4] = [
    "-O0 -g -fno-pic -fcommon",
    "-O2 -g -gz -fPIC",
    "-Os -fPIE -ffunction-sections -fdata-sections",
    "-O3 -fpic -fno-plt",
];

#[test]
fn clang_programs_on_every_machine() {
    for (machine, flags) in MACHINES.iter().flat_map(|machine| FLAGS.map(|flags| (machine, flags)))
    {
        behaves_as_with_lld(machine, &format!("clang-19 --target={} {flags}", triple(machine)));
    }
    behaves_as_with_lld(
        "aarch64",
        "clang-19 --target=aarch64-linux-gnu -O1 -fno-pic -mcmodel=large",
    );
    for flags in FLAGS {
        behaves_as_with_lld("arm", &format!("clang-19 --target=thumbv7-linux-gnueabihf {flags}"));
    }
}

#[test]
fn gcc_programs() {
    for flags in FLAGS {
        behaves_as_with_lld("x86_64", &format!("gcc {flags}"));
        behaves_as_with_lld("i386", &format!("gcc -m32 {flags}"));
    }
    behaves_as_with_lld("x86_64", "gcc -O1 -fPIC -mcmodel=large");
}

#[test]
fn nasm_with_ld_flags() {
    let shop = Workshop::new();
    shop.write("a.asm", "global go\nextern n\ngo: mov ebx, n\nmov eax, 1\nint 0x80\n");
    shop.run("nasm -f elf32 -g a.asm && ar rc liba.a a.o");
    shop.run(
        "$cairn link -L. -la -e go --defsym n=m+2 --defsym m=5 --image-base 0x800000 -Map map",
    );
    assert_eq!(shop.attempt("qemu-i386 a.out").status.code(), Some(7));
    assert!(shop.run("cat map").contains("801000          c     ./liba.a(a.o):(.text)"));
    shop.run("$cairn link a.o --defsym n=go --section-start .text=7c00 --oformat binary");
    assert_eq!(shop.read("a.out"), [0xbb, 0, 0x7c, 0, 0, 0xb8, 1, 0, 0, 0, 0xcd, 0x80]);
}

#[test]
fn a_huge_section_is_right_in_any_order_of_records() {
    const COUNT: u64 = 60_000;
    for step in [1, 7919] {
        let (shop, mut source) =
            (Workshop::new(), format!(".globl _start\n_start:\n.data\nd: .zero {}\n", 8 * COUNT));
        for n in (0..COUNT).map(|n| n * step % COUNT) {
            writeln!(source, ".reloc d+{}, R_X86_64_64, _start+{n}", 8 * n).unwrap();
        }
        shop.assemble("x86_64", "a", &source);
        assert!(shop.run("$cairn link a.o --stats 2>&1").contains("compiled relocation kernel"));
        engines_agree(&shop, &["a.o"]);
        let start = shop.symbol("a.out", "_start").0;
        assert!(
            shop.section("a.out", ".data")
                .into_iter()
                .eq((start..start + COUNT).flat_map(u64::to_le_bytes))
        );
    }
}
