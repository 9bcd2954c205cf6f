//! The rows that reach into the GOT against lld, at and just past the ends of their ranges.

use std::collections::BTreeSet;
use std::fmt::Write;

use crate::rows::{columns, instruction, limits, plain_rows};
use crate::workshop::Workshop;

const GOT: i64 = 0x4_0000_0000;
/// Unlike `.text`, it may lie at any address.
const CODE: &str = ".section .code,\"ax\"";

/// The code that each linker makes of `a.o`, or `None` where it is out of range.
fn link_both(shop: &Workshop, ours: &str, theirs: &str) -> [Option<Vec<u8>>; 2] {
    [format!("$cairn link {ours}"), format!("ld.lld-19 --no-relax -z norelro {theirs}")].map(
        |linker| {
            let output = shop.attempt(&format!("{linker} a.o"));
            let message = String::from_utf8(output.stderr).unwrap();
            assert!(output.status.success() || message.contains("out of range"), "{message}");
            output.status.success().then(|| shop.section("a.out", ".code"))
        },
    )
}

/// The code is moved so that the slot is at the wanted distance.
fn check_relative_row(machine: &str, row: &str) {
    let [name, inputs, allowed] = columns(row);
    let (Some((low, high)), step) = limits(name, allowed) else { panic!("{row}") };
    let shop = Workshop::new();
    let section = if inputs.contains("-slot") { ".section .tbss,\"awT\",@nobits" } else { ".bss" };
    let (word, _) = instruction(machine, name);
    shop.assemble(
        machine,
        "a",
        &format!("{section}\n.globl v\nv: .zero 8\n{CODE}\n.reloc ., {name}, v\n.long {word}"),
    );
    // Code is aligned to its instructions.
    let step = step.max(if machine == "x86_64" { 1 } else { 4 });
    let high = high / step * step;
    // The slot follows the GOT's header. lld keeps that in another section, except on RISC-V.
    let our_got = GOT - 24;
    let lld_got = GOT - if machine == "riscv64" { 8 } else { 0 };
    for (value, fits) in [(low, true), (high, true), (low - step, false), (high + step, false)] {
        // In a shared library, neither linker rewrites the instruction.
        let flags = |got| {
            format!(
                "-shared --section-start .code={:#x} --section-start .got={got:#x}",
                GOT - value
            )
        };
        let [ours, theirs] = link_both(&shop, &flags(our_got), &flags(lld_got));
        assert_eq!(ours.is_some(), fits, "{name} at {value:#x}");
        assert_eq!(ours, theirs, "{name} at {value:#x}");
    }
}

#[test]
fn from_the_place_to_the_got() {
    for (machine, table, count) in [
        ("x86_64", include_str!("../../src/reloc/tables/x86-64.txt"), 7),
        ("aarch64", include_str!("../../src/reloc/tables/aarch64.txt"), 5),
        ("riscv64", include_str!("../../src/reloc/tables/riscv64.txt"), 4),
    ] {
        let is_relative_and_checked = |row: &&str| {
            let [name, inputs, allowed] = columns(row);
            let is_new_to_lld =
                name.ends_with("GOTTPREL_PREL19") || name.ends_with("TLSGD_ADR_PAGE21");
            inputs.contains("slot")
                && !allowed.starts_with("any")
                && !row.contains(" g ")
                && !is_new_to_lld
        };
        let rows = plain_rows(table).filter(is_relative_and_checked);
        assert_eq!(rows.map(|row| check_relative_row(machine, row)).count(), count, "{machine}");
    }
}

#[test]
fn x86_64_offsets_and_the_address_of_the_got() {
    let shop = Workshop::new();
    let edges = [i64::from(i32::MIN), i64::from(i32::MAX)];
    let cases = [(edges[0], true), (edges[1], true), (edges[0] - 1, false), (edges[1] + 1, false)];
    // lld counts from .got.plt, and cairn has only .got.
    let ours = "-e0 --section-start .code=0x100000 --section-start .got=0x200000";
    for (name, without_addend, theirs) in [
        ("R_X86_64_GOT32", [0, -0x100], "--section-start .got.plt=0x200100"),
        ("R_X86_64_GOTPC32", [0x10_0000, 0x10_0100], "--section-start .got.plt=0x200100"),
    ] {
        for (value, fits) in cases {
            let [ours, theirs] = [0, 1].map(|linker| {
                let addend = value - without_addend[linker];
                let source = format!("{CODE}\n.globl v\n.reloc ., {name}, v+{addend}\n.long 0\nv:");
                shop.assemble("x86_64", "a", &source);
                link_both(&shop, ours, &format!("{ours} {theirs}"))[linker].take()
            });
            assert_eq!(ours.is_some(), fits, "{name} at {value:#x}");
            assert_eq!(ours, theirs, "{name} at {value:#x}");
        }
    }
}

#[test]
fn aarch64_reaches_4096_slots_from_the_page_of_the_got() {
    let shop = Workshop::new();
    for (slots, fits) in [(4096, true), (4097, false)] {
        let mut source = format!("{CODE}\n");
        for slot in 0..slots {
            writeln!(source, ".weak v{slot}\nldr x0, [x0, :gotpage_lo15:v{slot}]").unwrap();
        }
        shop.assemble("aarch64", "a", &source);
        let flags = format!("-e0 --section-start .got={GOT:#x}");
        // Each linker has its own order of slots.
        let words = |code: Vec<u8>| code.chunks(4).map(<[u8]>::to_vec).collect::<BTreeSet<_>>();
        let [ours, theirs] = link_both(&shop, &flags, &flags).map(|code| code.map(words));
        assert_eq!(ours.is_some(), fits);
        // lld does not check this range.
        assert!(!fits || ours == theirs);
    }
}
