//! Saving a build's link, and giving it to `bench` and `compare`. The times are not judged.

use serde_json::Value;

use crate::workshop::Workshop;

fn report(shop: &Workshop, args: &str) -> Value {
    serde_json::from_str(&shop.run(&format!("$cairn bench --json --repeat 1 {args}"))).unwrap()
}

#[test]
fn a_saved_link_is_replayed_from_anywhere_once_its_inputs_are_gone() {
    let shop = Workshop::new();
    shop.run("mkdir 'my build' lib");
    shop.compile("l", "int l(void) { return 6; }");
    shop.write("my build/a.c", "int l(void); int main(void) { return l(); }");
    shop.write("my build/exports", "{ global: main; local: *; };");
    let link = "CAIRN_SAVE_LINKS='../saved links' gcc $ours a.c -L../lib -ll -o app \
                -Wl,--version-script=exports,-Map=map";
    shop.run(&format!("ar rc lib/libl.a l.o && cd 'my build' && {link} && {link} && mv app .."));
    shop.run("rm -r 'my build'");
    for folder in ["saved links/app", "saved links/app-2"] {
        shop.run(&format!("$ld '@{folder}/args' && cmp app '{folder}/output'"));
    }
    assert_eq!(shop.outcome("ld.lld-19 '@saved links/app/args' -o theirs && ./theirs").1, Some(6));
}

#[test]
fn bench_takes_lds_command_line_and_writes_none_of_its_files() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl f\nf: call g@PLT\ncall g@PLT\n.data\n.quad f");
    shop.write("args", "-shared a.o -o out -Map map");
    for args in ["@args", "-export-dynamic -shared a.o -z now -o out"] {
        let report = report(&shop, &format!("{args} --against=ld.lld-19 --svg chart"));
        let types = serde_json::json!({ "R_X86_64_PLT32": 2, "R_X86_64_64": 1 });
        assert_eq!((&report["relocation_types"], &report["relocations"]), (&types, &3.into()));
        for engine in report["engines"].as_array().unwrap() {
            let phases = engine["phase_seconds"].as_object().unwrap();
            let names = ["open", "read", "resolve", "gc", "scan", "layout", "relocate", "write"];
            assert!(phases.keys().eq(names));
            assert!(phases["relocate"]["median"].as_f64().unwrap() > 0.0);
        }
        let linkers = report["linkers"].as_array().unwrap();
        assert!(linkers.iter().map(|it| &it["linker"]).eq(["cairn", "ld.lld-19"]));
        assert!(linkers.iter().all(|it| it["output_bytes"].as_u64().unwrap() > 1000));
        let chart = shop.run("cat chart");
        assert!([">relocate<", ">ld.lld-19<", ">R_X86_64_64<"].iter().all(|it| chart.contains(it)));
        assert!(shop.run(&format!("$cairn compare {args}")).contains("3 relocations"));
    }
    assert!(!shop.path("out").exists() && !shop.path("map").exists());
    shop.refuses("bench @args --svg a.o", "is also the input");
    shop.run("ar rc liba.a a.o");
    shop.refuses("bench -shared --whole-archive -L. -la --svg liba.a", "is also the input");
    shop.refuses("bench @args --against no-such-linker", "cannot run `no-such-linker`");
    shop.refuses("bench @args --against false", "`false` made no output");
    shop.refuses("compare -shared --no-undefined a.o", "undefined symbol `g`");
}

#[test]
fn a_bare_object_or_archive_is_linked_as_a_part_of_a_program() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl f\n.hidden h\nf: call g\nlea h(%rip), %rax");
    shop.assemble("x86_64", "b", ".globl f\nf: call k");
    shop.run("ar rc lib.a a.o b.o");
    for (input, relocations) in [("a.o", 2), ("lib.a", 3), ("lib.a --against ld.lld-19", 3)] {
        assert_eq!(report(&shop, input)["relocations"], relocations);
    }
    let said = shop.run("$cairn compare lib.a 2>&1");
    assert!(
        said.contains("undefined symbols are 0") && said.contains("all engines agree"),
        "{said}"
    );
}

#[test]
fn dump_shows_each_row_of_a_links_kernel_under_its_name() {
    let shop = Workshop::new();
    shop.assemble(
        "x86_64",
        "a",
        ".globl _start\n_start: lea word(%rip), %rax\n.data\nword: .quad _start",
    );
    for args in ["a.o", "-static -e _start a.o"] {
        let listing = shop.run(&format!("$cairn dump {args} --stage ir"));
        let part = |name: &str| {
            let (_, rest) = listing.split_once(&format!("\n; {name}\n")).expect(&listing);
            rest.split("\n; ").next().unwrap().to_owned()
        };
        assert!(part("R_X86_64_PC32").contains("store32"), "{listing}");
        assert!(part("R_X86_64_64").contains("store64"), "{listing}");
    }
    let code = shop.run("$cairn dump a.o --stage asm");
    assert!(code.contains("\n; R_X86_64_PC32\n") && code.contains("<host.stop>"), "{code}");
    assert_eq!(code, shop.run("$cairn dump a.o --stage asm"));
}
