//! Seeded random links, held against lld.

use std::fmt::Write;

use fastrand::Rng;
use object::{Object, ObjectSegment};

use crate::workshop::Workshop;

/// What memory holds once the file is loaded.
fn loaded(file: &[u8], address: u64, size: usize) -> Vec<u8> {
    let file = object::File::parse(file).unwrap();
    let holds = |it: &object::Segment| address.wrapping_sub(it.address()) < it.size();
    let segment = file.segments().find(holds).unwrap();
    let stored = segment.data().unwrap().iter().copied().chain(std::iter::repeat(0));
    stored.skip((address - segment.address()) as usize).take(size).collect()
}

#[test]
fn pinned_sections_in_any_order_keep_every_byte() {
    const NAMES: [&str; 6] = [".text", ".rodata", ".data", ".bss", ".code", ".more"];
    let shop = Workshop::new();
    let mut source = String::new();
    for (nth, (name, flags)) in NAMES.iter().zip(["ax", "a", "aw", "aw", "ax", "aw"]).enumerate() {
        let next = (nth + 1) % NAMES.len();
        let contents = match *name {
            ".bss" => ".zero 0x1388".into(),
            _ => format!(".quad s{next}\n.fill 0x1380, 1, {}", nth + 1),
        };
        writeln!(source, ".section {name},\"{flags}\"\n.globl s{nth}\ns{nth}: {contents}").unwrap();
    }
    shop.assemble("x86_64", "a", &source);
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        // Some land on the headers, or where an unpinned section would go.
        let mut places: Vec<u64> = (0..12).map(|nth| 0x3f_1000 + nth * 0x3000).collect();
        random.shuffle(&mut places);
        let pins_all = seed % 2 == 0;
        let pins: Vec<_> = (places.iter().zip(NAMES))
            .map(|(place, _)| (pins_all || random.bool()).then(|| place + 4 * random.u64(..0x200)))
            .collect();
        let flags = NAMES
            .iter()
            .zip(&pins)
            .filter_map(|(name, pin)| Some(format!(" --section-start {name}={:x}", (*pin)?)));
        let args = format!("-e0 a.o {}", flags.collect::<String>());
        shop.run(&format!(
            "$cairn link {args} && $cairn link {args} --oformat binary -o flat -Map map"
        ));
        let [image, flat] = ["a.out", "flat"].map(|name| shop.read(name));
        let map = shop.run("cat map");
        let in_image = |nth: usize| shop.symbol("a.out", &format!("s{nth}")).0;
        let in_flat = |nth: usize| {
            let line = map.lines().find(|line| line.ends_with(&format!(" s{nth}"))).unwrap();
            u64::from_str_radix(line.split_whitespace().next().unwrap(), 16).unwrap()
        };
        let expected = |nth: usize, next: u64| match NAMES[nth] {
            ".bss" => vec![0; 0x1388],
            _ => [&next.to_le_bytes()[..], &[nth as u8 + 1; 0x1380]].concat(),
        };
        let has_contents = |&nth: &usize| NAMES[nth] != ".bss";
        let lowest = (0..NAMES.len()).filter(has_contents).map(in_flat).min().unwrap();
        for (nth, pin) in pins.iter().enumerate() {
            let next = (nth + 1) % NAMES.len();
            assert!(pin.is_none_or(|pin| [in_image(nth), in_flat(nth)] == [pin; 2]), "{args}");
            assert!(
                loaded(&image, in_image(nth), 0x1388) == expected(nth, in_image(next)),
                "{args}"
            );
            let Some(offset) = in_flat(nth).checked_sub(lowest) else { continue };
            let stored = flat.iter().copied().chain(std::iter::repeat(0));
            let stored = stored.skip(offset as usize).take(0x1388);
            assert!(stored.eq(expected(nth, in_flat(next))), "{args}");
        }
        if pins_all {
            shop.run(&format!("ld.lld-19 {args} -o lld.out"));
            for name in NAMES {
                assert!(shop.section("a.out", name) == shop.section("lld.out", name), "{args}");
            }
        }
    }
}

/// Each member defines some names as its own number, weakly or strongly, and refers to others.
fn member(random: &mut Rng, number: usize, defines: usize) -> String {
    let mut names: Vec<_> = (0..8).collect();
    random.shuffle(&mut names);
    let (defined, others) = names.split_at(defines);
    let mut source = format!(".globl m{number}\nm{number} = 0\n.data\n");
    for name in defined {
        let binding = if random.usize(..3) == 0 { "globl" } else { "weak" };
        writeln!(source, ".{binding} n{name}\nn{name} = {number}").unwrap();
    }
    for name in &others[..random.usize(..3)] {
        let weak = if random.usize(..5) == 0 { format!(".weak n{name}\n") } else { String::new() };
        writeln!(source, "{weak}.quad n{name}").unwrap();
    }
    source
}

#[test]
fn archives_give_what_gnu_ld_and_lld_agree_on() {
    const MEMBERS: usize = 40;
    let shop = Workshop::new();
    let mut random = Rng::with_seed(3);
    for number in 0..MEMBERS {
        shop.write(&format!("{number}.s"), member(&mut random, number, 1 + number % 3));
        shop.run(&format!("as {number}.s -o {number}.o"));
    }
    let mut compared = 0;
    for _ in 0..120 {
        let mut members: Vec<_> = (0..MEMBERS).map(|number| format!("{number}.o")).collect();
        random.shuffle(&mut members);
        let mut args = format!("-e0 -static -L. {} {} --start-group", members[12], members[13]);
        for (nth, members) in members[..12].chunks(3).enumerate() {
            let index = if random.usize(..4) == 0 { "T" } else { "" };
            shop.run(&format!("rm -f lib{nth}.a; ar rcs{index} lib{nth}.a {}", members.join(" ")));
            args += &if random.bool() { format!(" -l{nth}") } else { format!(" lib{nth}.a") };
        }
        let [ours, gnu, lld] = ["$ld", "ld.bfd", "ld.lld-19"].map(|linker| {
            let symbols = "nm -P --defined-only a.out | grep '^[mn][0-9]' | cut -d' ' -f1,3";
            shop.outcome(&format!("{linker} {args} --end-group || exit 1; {symbols}"))
        });
        if gnu == lld && gnu.1 == Some(0) {
            assert_eq!(ours, gnu, "{args}\n{}", shop.run("nm lib?.a"));
            compared += 1;
        }
    }
    assert!(compared > 40, "{compared}");
}

#[test]
fn the_order_of_references_decides_nothing() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "mine", ".globl hook\nhook = 1");
    shop.assemble("x86_64", "kit", ".globl kit\nkit = 0\n.weak hook\nhook = 2");
    shop.run("ar rcs libmine.a mine.o && ar rcs libkit.a kit.o");
    for references in ["hook, kit", "kit, hook"] {
        shop.assemble("x86_64", "a", &format!(".quad {references}"));
        for archives in ["a.o -lmine libkit.a", "libmine.a -lkit a.o"] {
            shop.run(&format!("$cairn link -e0 -L. {archives}"));
            assert_eq!(shop.symbol("a.out", "hook").0, 1);
        }
    }
}

#[test]
fn programs_and_libraries_mean_what_gnu_ld_and_lld_agree_on() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/links");
    let counts = Workshop::new().run(&format!("python3 -B {script} $cairn --seeds 40 || true"));
    assert!(counts.contains("programs run") && counts.ends_with("differences: 0\n"), "{counts}");
}
