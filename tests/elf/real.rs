//! Programs on real C libraries, linked through their compilers. They behave as lld's do.

use crate::lint::assert_as_clean;
use crate::workshop::{Workshop, launcher, triple};

const THREADS: (&str, i32) = (
    "first\nsecond\nmain 174\nthread 175\nthread 174\nthread 171\n42 3 1 0.540 4\n9 1 1 1\nlast\n",
    7,
);
const EXCEPTIONS: (&str, i32) =
    ("~guard\n~guard\n~own\ncaught 1\ne=2.72\npi=3.14\n~own\n~global\n", 3);

/// The flags that make lld link as asked, unless lld 19 refuses or makes a program that crashes.
fn peer(link: &str) -> Option<&'static str> {
    Some(match link {
        _ if link.contains("-mcmodel=large") || link.contains("-Ttext") => return None,
        _ if link.contains("i686") && link.contains("-static-pie") => return None,
        _ if link.contains("musl") && link.contains("-static") => "$lld -Wl,--no-dynamic-linker",
        // It would otherwise drop a section that only its `__start_` symbol refers to.
        _ => "$lld -Wl,-z,nostart-stop-gc",
    })
}

#[track_caller]
fn behaves_as_with_lld(shop: &Workshop, machine: &str, link: &str, (output, status): (&str, i32)) {
    let check = |linker: &str, program: &str| {
        shop.run(&format!("{link} {linker} -o {program}"));
        let outcome = shop.outcome(&format!("{} ./{program}", launcher(machine)));
        assert_eq!(outcome, (output.into(), Some(status)), "{link} {linker}");
    };
    check("$ours", "ours");
    shop.assert_linked_by_cairn("ours");
    if let Some(peer) = peer(link) {
        check(peer, "theirs");
        assert_as_clean(shop, "ours", "theirs");
    }
}

fn threads(machine: &str, compiler: &str, links: &[&str]) {
    let shop = Workshop::new();
    shop.run(&format!("{compiler} -c $sources/threads.c $sources/threads_other.c"));
    for flags in links {
        let link = format!("{compiler} {flags} threads.o threads_other.o -lm -pthread");
        behaves_as_with_lld(&shop, machine, &link, THREADS);
    }
}

fn on_glibc(machine: &str, flags: &str) {
    let clang = format!("--target={} {flags} -ffunction-sections -fdata-sections", triple(machine));
    let mut movable = vec!["-static -Wl,--gc-sections", "-pie", "-no-pie -Wl,--gc-sections"];
    // Debian's C libraries for these have no start-up code for it.
    movable.extend((!["arm", "riscv64"].contains(&machine)).then_some("-static-pie"));
    threads(machine, &format!("clang-19 {clang} -O1 -fPIC"), &movable);
    threads(machine, &format!("clang-19 {clang} -O0 -g -fPIE"), &movable);
    threads(machine, &format!("clang-19 {clang} -O2 -fno-pic"), &["-static", "-no-pie"]);

    let shop = Workshop::new();
    shop.run(&format!("clang++-19 {clang} -g -O1 -fPIC -c $sources/exceptions.cc"));
    for flags in movable {
        let link = format!("clang++-19 {clang} {flags} exceptions.o -pthread");
        behaves_as_with_lld(&shop, machine, &link, EXCEPTIONS);
    }
}

#[test]
fn glibc_on_x86_64() {
    on_glibc("x86_64", "");
}

#[test]
fn glibc_on_i386() {
    on_glibc("i386", "");
}

#[test]
fn glibc_on_aarch64() {
    on_glibc("aarch64", "");
}

#[test]
fn glibc_on_arm() {
    on_glibc("arm", "-marm");
}

#[test]
fn glibc_on_thumb() {
    on_glibc("arm", "-mthumb");
}

#[test]
fn glibc_on_riscv64() {
    on_glibc("riscv64", "");
}

#[test]
fn gcc_with_every_way_to_reach_a_thread_local_variable() {
    for flags in [
        "-O2 -fPIC",
        "-O2 -fPIC -fno-plt",
        "-O2 -fPIC -mtls-dialect=gnu2",
        "-O2 -fPIC -ftls-model=initial-exec",
        "-O0 -g -fPIE",
    ] {
        threads("x86_64", &format!("gcc {flags}"), &["-static", "-static-pie", "-pie", "-no-pie"]);
    }
    threads("x86_64", "gcc -O2 -fPIC -mcmodel=large", &["-static", "-pie"]);
    threads("x86_64", "gcc -O2 -fno-pic -mcmodel=medium -mlarge-data-threshold=1", &["-static"]);
}

#[test]
fn musl() {
    threads("x86_64", "musl-gcc -O2 -fPIC", &["-static", "-pie", "-static -Wl,-Ttext=0x200000"]);
}

#[test]
fn rust_panics_and_backtraces() {
    let shop = Workshop::new();
    for flags in [
        "-C target-feature=+crt-static",
        "-C target-feature=+crt-static -C relocation-model=static",
        "",
    ] {
        let rustc = format!("rustc -g {flags} -C linker-features=-lld $sources/panics.rs");
        shop.run(&format!(
            "{rustc} -C link-arg=$ours -o ours && {rustc} -C link-arg=$lld -o theirs"
        ));
        shop.assert_linked_by_cairn("ours");
        for program in ["./ours", "./theirs"] {
            assert_eq!(shop.outcome(program), ("true true\nat depth 6 5\n".into(), Some(101)));
        }
        assert_as_clean(&shop, "ours", "theirs");
    }
}

#[test]
fn gdb_shows_source_lines_and_thread_local_variables() {
    let shop = Workshop::new();
    let source = include_str!("sources/threads.c");
    let line = source.lines().position(|line| line.ends_with("gdb stops here")).unwrap() + 1;
    for flags in ["-static", "-pie -gz", "-static-pie", "-ffunction-sections -Wl,--gc-sections"] {
        shop.run(&format!("gcc $ours -g {flags} $sources/threads.c $sources/threads_other.c -lm"));
        let session = shop.run(&format!(
            "gdb -nx -batch -ex 'break threads.c:{line}' -ex run -ex continue \
             -ex 'print counter' -ex 'print other' -ex 'print elsewhere' -ex backtrace a.out"
        ));
        let shown = ["gdb stops here", "$1 = 43\n$2 = 4\n$3 = 102\n", " in work (by=0x2) at "];
        assert!(shown.iter().all(|text| session.contains(text)), "{flags}: {session}");
    }
}

#[test]
fn cmake_builds_a_program_and_its_library() {
    let shop = Workshop::new();
    shop.write(
        "CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.13)\nproject(p C)\nadd_library(l SHARED l.c)\n\
         add_executable(p p.c)\ntarget_link_libraries(p l)",
    );
    shop.write("l.c", "int l(void) { return 6; }");
    shop.write("p.c", "int l(void); int main(void) { return l(); }");
    shop.run("LDFLAGS=-B$($cairn install-ld bin) cmake -B build && cmake --build build");
    ["build/p", "build/libl.so"].into_iter().for_each(|file| shop.assert_linked_by_cairn(file));
    assert_eq!(shop.outcome("build/p").1, Some(6));
}

#[test]
fn llvm() {
    let shop = Workshop::new();
    shop.write("driver.cpp", include_str!("../../benches/workloads/link/llvm_driver.cpp"));
    shop.run("g++ $(llvm-config-19 --cxxflags) -c driver.cpp");
    let link =
        "g++ -static driver.o -Wl,-\\( $(llvm-config-19 --libdir)/libLLVM*.a -Wl,-\\) -lz -lzstd";
    let report = shop.attempt(&format!("{link} $ours -Wl,--stats -o ours")).stderr;
    assert!(String::from_utf8(report).unwrap().contains("compiled relocation kernel"));
    shop.run(&format!("{link} $lld -o theirs"));
    let listing = shop.run("./ours x86_64 aarch64");
    assert!(listing.contains("leal") && listing.contains("madd"));
    assert_eq!(listing, shop.run("./theirs x86_64 aarch64"));
    for flags in ["--engine=interp,--threads=1", "--engine=jit,--threads=5"] {
        shop.run(&format!("{link} $ours -Wl,{flags} -o again && cmp ours again"));
    }
}
