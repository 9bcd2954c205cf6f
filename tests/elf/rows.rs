//! Every row of the built-in tables against lld, at and just past the ends of its range.
//!
//! The object holds one relocation, against a symbol that is defined to give the wanted value.

use cairn::elf::{Address, Linker};
use cairn::{Engine, Input};
use object::{Object, ObjectSection};

use crate::workshop::Workshop;

const SITE: i64 = 0x1000_0000;
/// Both linkers put the GOT here, and the target's slot first in it.
const GOT: i64 = SITE + 0x1_0000;

/// The lowest and highest value, and the step between values.
pub fn limits(name: &str, allowed: &str) -> (Option<(i64, i64)>, i64) {
    let (range, step) = allowed.split_once('/').unwrap_or((allowed, "1"));
    let step = if name.contains("PG_HI21") || name.contains("_PAGE21") || name.ends_with("_PAGE") {
        4096
    } else {
        step.parse().unwrap()
    };
    let hex = |text: &str| i64::from_str_radix(&text.replace("0x", ""), 16).unwrap();
    let range = match (range.split_once(".."), range[1..].parse::<u32>()) {
        (Some((low, high)), _) => Some((hex(low), hex(high))),
        (_, Ok(bits)) if range.starts_with('s') => Some((-1 << (bits - 1), (1 << (bits - 1)) - 1)),
        (_, Ok(bits)) => Some((0, (1 << bits) - 1)),
        _ => None,
    };
    (range.map(|(low, high)| (low, high / step * step)), step)
}

/// Where lld is no yardstick.
fn lld_departs(name: &str, value: i64) -> bool {
    match name {
        // It adds a thunk near the end of the range.
        "R_AARCH64_PLT32" => value.abs() > 1 << 30,
        // It writes MOVZ, where the ABI asks for MOVN.
        "R_AARCH64_MOVW_PREL_G3" => value < 0,
        // It checks a range, though the SUB32 that follows wraps.
        "R_RISCV_SET32" => value.abs() > 1 << 30,
        _ => false,
    }
}

/// A row's name, inputs and allowed values.
pub fn columns(row: &str) -> [&str; 3] {
    row.split_whitespace().skip(1).take(3).collect::<Vec<_>>().try_into().unwrap()
}

pub fn plain_rows(table: &str) -> impl Iterator<Item = &str> + Clone {
    table.lines().filter(|line| line.starts_with(|c: char| c.is_ascii_digit()))
}

/// A word to relocate, and the addend that it holds. Where a type may tell instructions apart, the
/// right one is in place; other fields sit among arbitrary bits.
pub fn instruction(machine: &str, name: &str) -> (u32, i64) {
    match (machine, name) {
        (_, "R_ARM_CALL") => (0xebff_fffe, -8),
        (_, "R_ARM_JUMP24" | "R_ARM_PC24" | "R_ARM_PLT32") => (0x0aff_fffe, -8),
        (_, "R_ARM_THM_CALL") => (0xfffe_f7ff, -4),
        (_, "R_ARM_THM_JUMP24") => (0xbffe_f7ff, -4),
        (_, "R_ARM_THM_JUMP19") => (0xaffe_f43f, -4),
        (_, "R_ARM_THM_JUMP11") => (0xbf00_e7fe, -4),
        (_, "R_ARM_THM_JUMP8") => (0xbf00_d0fe, -4),
        (_, "R_ARM_LDR_PC_G0") => (0xe51f_3008, -8),
        (_, "R_ARM_THM_PC12") => (0x3004_f85f, -4),
        (_, "R_ARM_THM_PC8") => (0xbf00_4bff, -4),
        ("arm", _) if name.contains("THM_MOVT") => (0x0312_f2c0, 0x12),
        ("arm", _) if name.contains("THM_MOV") => (0x0312_f240, 0x12),
        ("arm", _) if name.contains("MOV") => (0xe300_3012, 0x12),
        ("arm" | "i386", _) => (0x12, 0x12),
        (_, "R_AARCH64_JUMP26") => (0x1400_0003, 0),
        ("aarch64", _) if name.contains("MOVW") && name.ends_with("_NC") => (0xf280_0003, 0),
        ("aarch64", _) if name.contains("MOVW") => (0xd280_0003, 0),
        ("aarch64", _) => (0x9000_0003, 0),
        _ => (0x5aa5_c3b7, 0),
    }
}

fn check_row(machine: &str, row: &str) {
    let [name, inputs, allowed] = columns(row);
    let shop = Workshop::new();
    let (range, step) = limits(name, allowed);
    let (word, addend) = instruction(machine, name);
    let source = format!(
        ".reloc ., {name}, target\n.long {word}, 0x12345678\n.long _GLOBAL_OFFSET_TABLE_ - ."
    );
    shop.assemble(
        machine,
        "a",
        source.rsplit_once('\n').filter(|_| !machine.contains("86")).map_or(&source, |it| it.0),
    );
    // `slots` has the ranges of the rows that use a slot.
    let uses_got = inputs.contains("slot");
    let is_relative = row.contains(" P ") || row.contains("literal)");
    let has_thunk = inputs.contains("thunk");
    let address_mask = if ["arm", "i386"].contains(&machine) { 0xffff_ffff } else { u64::MAX };
    let mut cases = vec![(0x54 / step * step, true)];
    match range {
        _ if uses_got || row.contains(" g A00 ") => {}
        Some((low, high)) => cases.extend([
            (low, true),
            (high, true),
            (high / 3 / step * step, true),
            (low - step, false),
            (high + step, false),
        ]),
        None => cases.extend([(0x1234_5678_9abc_def0, true), (-0x0123_4567_89ab_cde0, true)]),
    }
    cases.extend(
        (allowed.contains('/') && !uses_got && !row.contains("(even)"))
            .then_some((step / 2, false)),
    );

    cases.retain(|&(value, fits)| !fits || !lld_departs(name, value));

    for (value, fits) in cases {
        let target = (value - addend + if is_relative { SITE } else { 0 }) as u64 & address_mask;
        let got = if name.contains("PREL19") { SITE + 0x2_0000 } else { GOT };
        let mut linker = Linker::default();
        linker.entry = Some(Address::Absolute(0));
        linker.symbols = vec![("target".into(), Address::Absolute(target))];
        linker.section_starts = vec![(".text".into(), SITE as u64), (".got".into(), got as u64)];
        let [ours, compiled] = [Engine::Interp, Engine::Jit].map(|engine| {
            linker.options.engine = engine;
            let linked = linker.link(&[Input::new("a.o", shop.read("a.o"))]);
            linked.map(|(bytes, _)| bytes).map_err(|error| error.to_string())
        });
        assert!(ours == compiled, "{name} at {value:#x}");
        let ours = match ours {
            Err(message) if !fits => {
                let value = format!("{:#x}\n  allowed: ", value.unsigned_abs());
                let parts = [name, "`target`", "a.o, .text+0x0", &value];
                assert!(parts.iter().all(|part| message.contains(part)), "{message}");
                continue;
            }
            linked => linked.unwrap_or_else(|message| panic!("{message}")),
        };
        assert!(fits || has_thunk && value % step == 0, "{name} takes {value:#x}");
        let ours = object::File::parse(&*ours).unwrap();
        let section = |name| ours.section_by_name(name).unwrap().data().unwrap();
        // lld keeps a header in RISC-V's GOT, and counts x86 offsets from another section.
        let (lld_got, shift) = (got - if machine == "riscv64" { 8 } else { 0 }, 0x100);
        shop.run(&format!(
            "ld.lld-19 a.o --threads=1 --no-relax -e0 --defsym target={target:#x} -Ttext={SITE:#x} \
             --section-start .got={lld_got:#x} --section-start .got.plt={:#x}",
            got + shift
        ));
        if has_thunk {
            let sizes = [section(".text").len(), shop.section("a.out", ".text").len()];
            assert_eq!(sizes.map(|size| size == 8), [fits; 2], "a thunk for {name} at {value:#x}");
            if !fits {
                continue;
            }
        }
        let mut theirs = i64::from_le_bytes(*shop.section("a.out", ".text").first_chunk().unwrap());
        if machine.contains("86") && (row.contains(" g ") || row.contains("(G)")) {
            let change = if name.contains("GOTPC") { -shift } else { shift };
            let low = i64::from((theirs + change) as u32) | theirs >> 32 << 32;
            theirs = if name.ends_with("64") { theirs + change } else { low };
        }
        assert_eq!(section(".text")[..8], theirs.to_le_bytes(), "{name} at {value:#x}");
        if inputs.contains("slot") {
            assert_eq!(section(".got")[..4], target.to_le_bytes()[..4], "{name}");
        }
    }
}

fn is_thread_local(row: &str) -> bool {
    ["TLS", "TPOFF", "TPREL"].iter().any(|it| row.contains(it))
}

/// A row that gives a variable's offset from the thread pointer or in its block.
fn check_offset_row(machine: &str, row: &str) {
    let [name, _, allowed] = columns(row);
    let (word, _) = instruction(machine, name);
    // In code, lld turns an offset in the block into one from the thread pointer.
    let section = if row.contains("=dtp") { ".debug_info" } else { ".text" };
    let shop = Workshop::new();
    let link = |addend: i64| {
        let source = format!(
            ".section .tbss,\"awT\",%nobits\n.balign 32\n.zero 0x30\n.globl v\nv: .zero 0x1230\n\
             .section {section}\n.reloc ., {name}, v+{addend}\n.long {word}, 0x12345678"
        );
        shop.assemble(machine, "a", &source);
        shop.attempt("$cairn link -e0 a.o")
    };
    let agrees = |addend: i64| {
        assert!(link(addend).status.success(), "{name} with {addend:#x}");
        shop.run("ld.lld-19 -e0 --no-relax a.o -o lld.out");
        assert_eq!(shop.section("a.out", section), shop.section("lld.out", section), "{name}");
    };
    agrees(0);
    if let (Some((low, high)), step) = limits(name, allowed) {
        let offset = match machine {
            _ if row.contains("=dtp") => 0x30,
            "x86_64" => -0x1230,
            "aarch64" => 0x50,
            _ => 0x30,
        };
        [low, high].into_iter().for_each(|value| agrees(value - offset));
        for value in [low - step, high + step] {
            let message = String::from_utf8(link(value - offset).stderr).unwrap();
            assert!(message.contains("out of range"), "{name} takes {value:#x}");
        }
    }
}

fn check_table(machine: &str, table: &str) {
    // These are left to `ordinary::pairs` and to the tests below.
    let stands_alone = |row: &&str| {
        !["partner", "ULEB128", "ALIGN", "SIZE", "GOTPCREL64", "ARM_ABS16", "ARM_ABS8"]
            .iter()
            .any(|it| row.contains(it))
            && !is_thread_local(row)
    };
    let rows = plain_rows(table);
    let gives_offset = |row: &&str| row.contains("S01=tp") || row.contains("S01=dtp");
    let is_new_to_lld = |row: &&str| row.contains("TLS_DTPREL") || row.contains("ADD_TPREL_LO12 ");
    let offset_rows = rows.clone().filter(gives_offset).filter(|row| !is_new_to_lld(row));
    assert!(offset_rows.map(|row| check_offset_row(machine, row)).count() >= 2);
    let rows: Vec<_> = rows.filter(stands_alone).collect();
    let failed =
        rows.iter().filter(|row| std::panic::catch_unwind(|| check_row(machine, row)).is_err());
    assert!(rows.len() > 10 && failed.count() == 0);
}

#[test]
fn sizes_and_a_type_that_lld_lacks_against_gnu_ld() {
    let shop = Workshop::new();
    shop.write("b.s", ".data\n.globl x\nx: .zero 24\n.size x, 24\n");
    for (bits, emulation, source) in [
        (64, "elf_x86_64", ".long x@SIZE+1\n.quad x@SIZE-30, x@GOTPCREL\n"),
        (32, "elf_i386", ".long x@SIZE+1\n"),
    ] {
        shop.write("a.s", source);
        let args = "-e0 a.o b.o -Ttext=0x500000 --section-start .got=0x600000";
        shop.run(&format!("as --{bits} a.s -o a.o && as --{bits} b.s -o b.o"));
        shop.run(&format!("$cairn link {args} && ld.bfd -m {emulation} {args} -o ld.out"));
        assert_eq!(shop.section("a.out", ".text"), shop.section("ld.out", ".text"));
    }
}

#[test]
fn thread_local_types_that_lld_lacks() {
    let shop = Workshop::new();
    let link = |machine, name: &str, addend: i64| {
        let variable = ".section .tbss,\"awT\",@nobits\n.zero 8\n.globl v\nv: .zero 8";
        shop.assemble(
            machine,
            "a",
            &format!("{variable}\n.text\n.reloc ., {name}, v+{addend}\n.quad 0"),
        );
        let is_linked = shop.attempt("$cairn link -e0 a.o").status.success();
        is_linked.then(|| i64::from_le_bytes(shop.section("a.out", ".text").try_into().unwrap()))
    };
    assert_eq!(link("aarch64", "R_AARCH64_TLS_DTPREL64", 1), Some(9));
    assert_eq!(link("riscv64", "R_RISCV_TLS_DTPREL64", 1), Some(9 - 0x800));
    assert_eq!(link("riscv64", "R_RISCV_TLS_DTPREL32", 0x801), Some(9));
    assert_eq!(link("aarch64", "R_AARCH64_TLSLE_ADD_TPREL_LO12", 0xfff - 24), Some(0xfff << 10));
    assert_eq!(link("aarch64", "R_AARCH64_TLSLE_ADD_TPREL_LO12", 0x1000 - 24), None);
}

#[test]
fn narrow_arm_fields_that_lld_lacks() {
    let shop = Workshop::new();
    for (directive, size, low, high) in [(".byte", 1, -0x80, 0xff), (".short", 2, -0x8000, 0xffff)]
    {
        shop.assemble("arm", "a", &format!("{directive} v + 1"));
        let link = |value: i32| format!("link -e0 a.o --defsym v={:#x}", value - 1);
        for (inside, outside) in [(low, low - 1), (high, high + 1)] {
            shop.run(&format!("$cairn {}", link(inside)));
            assert_eq!(shop.section("a.out", ".text"), inside.to_le_bytes()[..size]);
            shop.refuses(&link(outside), "out of range");
        }
    }
}

#[test]
fn x86_64() {
    check_table("x86_64", include_str!("../../src/reloc/tables/x86-64.txt"));
}

#[test]
fn i386() {
    check_table("i386", include_str!("../../src/reloc/tables/i386.txt"));
}

#[test]
fn aarch64() {
    check_table("aarch64", include_str!("../../src/reloc/tables/aarch64.txt"));
}

#[test]
fn arm() {
    check_table("arm", include_str!("../../src/reloc/tables/arm.txt"));
}

#[test]
fn riscv64() {
    check_table("riscv64", include_str!("../../src/reloc/tables/riscv64.txt"));
}
