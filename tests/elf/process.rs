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
