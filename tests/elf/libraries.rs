//! Shared libraries that cairn links work with programs that others link, and the other way round.

use crate::lint::assert_as_clean;
use crate::workshop::{Workshop, launcher, triple};

const USER: &str = "115 117 12 11 8 2 goodbye 11111 shorter 8\n";
const OPENER: &str = "115 117 11 short\n";

/// `other` is the flag for another linker.
fn work_together(machine: &str, compiler: &str, other: &str) {
    let shop = Workshop::new();
    shop.run(&format!("{compiler} -fPIC -c $sources/library.cc $sources/library_opener.cc"));
    for (name, flag) in [("pie", "-fPIE"), ("no-pie", "-fno-pic")] {
        shop.run(&format!("{compiler} {flag} -c $sources/library_user.cc -o {name}.o"));
    }
    let run = |program: &str| shop.run(&format!("{} ./{program}", launcher(machine)));
    for (for_library, for_program) in [("$ours", "$ours"), ("$ours", other), (other, "$ours")] {
        shop.run(&format!("{compiler} {for_library} -shared library.o -o libshared.so"));
        for kind in ["pie", "no-pie"] {
            shop.run(&format!("{compiler} {for_program} -{kind} {kind}.o -L. -lshared -o {kind}"));
            assert_eq!(run(kind), USER, "{compiler} -{kind}: {for_library}, {for_program}");
        }
        shop.run(&format!("{compiler} {for_program} library_opener.o -o opener"));
        assert_eq!(run("opener"), OPENER, "{compiler}: {for_library}, {for_program}");
    }
    for link in ["-shared library.o", "-pie pie.o libshared.so", "-no-pie no-pie.o libshared.so"] {
        shop.run(&format!("{compiler} $ours {link} -o ours && {compiler} $lld {link} -o theirs"));
        shop.assert_linked_by_cairn("ours");
        assert_as_clean(&shop, "ours", "theirs");
    }
}

#[test]
fn with_gnu_ld() {
    for flags in ["-O2", "-O1 -fno-plt -mtls-dialect=gnu2"] {
        work_together("x86_64", &format!("g++ {flags}"), "-fuse-ld=bfd");
    }
}

fn with_lld(machine: &str) {
    work_together(machine, &format!("clang++-19 --target={} -O1", triple(machine)), "$lld");
}

#[test]
fn with_lld_on_x86_64() {
    with_lld("x86_64");
}

#[test]
fn with_lld_on_i386() {
    with_lld("i386");
}

#[test]
fn with_lld_on_aarch64() {
    with_lld("aarch64");
}

#[test]
fn with_lld_on_arm() {
    with_lld("arm");
    work_together("arm", "clang++-19 --target=arm-linux-gnueabihf -mthumb -O1", "$lld");
}

#[test]
fn with_lld_on_riscv64() {
    with_lld("riscv64");
}

#[test]
fn python_imports_an_extension_module() {
    let shop = Workshop::new();
    shop.run("gcc $ours -shared -fPIC $(/usr/bin/python3-config --includes) $sources/extension.c -o extension.so");
    shop.assert_linked_by_cairn("extension.so");
    let script = "from extension import twice; print(twice(21), twice(21))";
    assert_eq!(shop.run(&format!("/usr/bin/python3 -c '{script}'")), "42 43\n");
}
