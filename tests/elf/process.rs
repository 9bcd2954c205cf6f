//! What a link does to files and signals, and takes from its environment.

use crate::workshop::Workshop;

#[test]
fn an_output_that_is_a_symbolic_link_is_replaced_and_not_followed() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl f\nf: ret");
    shop.run("echo released > libf.so.1 && ln -s libf.so.1 libf.so && ln -s gone/x dangling.so");
    shop.run("$ld -shared a.o -o libf.so && $ld -shared a.o -o dangling.so");
    assert_eq!(shop.read("libf.so.1"), b"released\n");
    assert!(!shop.path("libf.so").is_symlink() && shop.path("dangling.so").is_file());
    shop.run("$ld -shared a.o -o /dev/stdout | cmp - libf.so");
}

#[test]
fn a_link_that_is_killed_leaves_no_file() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl _start\n_start: ret");
    // The link opens its draft, and then waits for someone to read the map.
    let left = shop.run(
        "mkdir out; mkfifo map; $ld a.o -o out/a -Map map &
         timeout 60 sh -c \"until ls -l /proc/$!/fd | grep -q /out/; do sleep 0.02; done\" || exit
         kill -KILL $!; wait; ls -A out",
    );
    assert_eq!(left, "");
}

#[test]
fn a_program_inherits_the_signals_that_the_parent_of_cairn_ignores() {
    let shop = Workshop::new();
    shop.compile(
        "a",
        "#include <signal.h>
         int main(void) { return (signal(SIGPIPE, SIG_DFL) == SIG_IGN) + 2 * (signal(SIGXFSZ, SIG_DFL) == SIG_IGN); }",
    );
    for (ignored, status) in [("INT", 0), ("PIPE", 1), ("XFSZ", 2)] {
        let command = format!("env --default-signal --ignore-signal={ignored} $cairn run a.o");
        assert_eq!(shop.outcome(&command).1, Some(status), "{ignored}");
    }
}

#[test]
fn the_environment_gives_defaults() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "call _Z1fi@PLT");
    let run_path = |flags: &str| {
        shop.run(&format!(
            "LD_RUN_PATH=/a:/b $ld -shared a.o {flags} && readelf -d a.out | grep RUNP"
        ))
    };
    assert!(run_path("").contains("[/a:/b]"));
    assert!(run_path("-rpath /c").contains("[/c]"));
    for (command, expected) in [
        ("LDEMULATION=elf_i386 $ld a.o", "the link is for i386"),
        ("LDEMULATION=elf_i386 $ld a.o -m elf_x86_64", "undefined symbol `f(int)`"),
        ("GNUTARGET=binary $ld a.o", "`GNUTARGET=binary` is not supported"),
        ("COLLECT_NO_DEMANGLE= $ld a.o", "undefined symbol `_Z1fi`"),
        ("COLLECT_NO_DEMANGLE= $ld a.o --demangle", "undefined symbol `f(int)`"),
        ("$ld a.o --color-diagnostics=always", "\x1b["),
        ("$ld a.o -EB", "`-EB` is for another machine"),
        ("$ld a.o --oformat elf32-i386", "is for another machine"),
    ] {
        let (message, status) = shop.outcome(&format!("{command} 2>&1"));
        assert!(message.contains(expected) && status != Some(0), "{command}: {message}");
    }
}

#[test]
fn build_systems_take_the_version_for_a_recent_ld() {
    let shop = Workshop::new();
    for flag in ["-v", "-V", "--version", "--verbose"] {
        let line = shop.run(&format!("$ld {flag} | head -n 1"));
        assert!(line.starts_with("GNU ld (cairn") && line.ends_with(") 2.40\n"), "{line}");
        // libtool drops export lists if it finds one of these.
        assert!(!line.contains(" 0.") && !line.contains(" 1."), "{line}");
    }
    assert!(shop.run("$ld --version").contains(concat!("\ncairn ", env!("CARGO_PKG_VERSION"))));
    assert!(shop.run("$ld -V").contains("   aarch64linux\n"));
}

#[test]
fn a_map_can_be_named_after_the_output() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl _start\n_start: ret");
    let printed =
        shop.run("mkdir maps; for map in maps % %.txt -; do $ld a.o -o x -Map $map; done");
    assert!(printed.contains("_start"));
    for map in ["maps/x.map", "x.map", "x.txt"] {
        assert_eq!(shop.read(map), printed.as_bytes(), "{map}");
    }
}

#[test]
fn threads_are_taken_from_the_jobserver_and_given_back() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl _start\n_start: .fill 4000000");
    let cores = std::thread::available_parallelism().unwrap().get();
    for (tokens, flags, threads) in [("", "", 1), ("+", "", cores.min(2)), ("", "--threads 2", 2)] {
        // The link waits for a reader of its map, with all of its threads alive.
        let shown = shop.run(&format!(
            "rm -rf jobs map out; mkdir out; mkfifo jobs map; exec 3<>jobs; printf '{tokens}' >&3
             MAKEFLAGS='-j2 --jobserver-auth=3,3' $ld a.o {flags} -o out/a -Map map &
             timeout 60 sh -c \"until ls -l /proc/$!/fd | grep -q /out/; do sleep 0.02; done\" || exit
             ls /proc/$!/task | wc -l; cat map >/dev/null; wait; echo >&3; head -n 1 <&3"
        ));
        assert_eq!(shown, format!("{threads}\n{tokens}\n"), "{tokens} {flags}");
    }
}
