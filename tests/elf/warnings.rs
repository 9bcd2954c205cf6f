//! What a link that succeeds has to say.

use crate::workshop::Workshop;

/// The message and the place of each warning of a link.
fn warnings(shop: &Workshop, args: &str) -> Vec<String> {
    let text = shop.run(&format!("$ld -e0 {args} 2>&1"));
    let words = |warning: &str| warning.split_whitespace().collect::<Vec<_>>().join(" ");
    text.split("warning: ").skip(1).map(words).collect()
}

#[test]
fn a_library_warns_those_who_use_a_symbol() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "user", "call risky@PLT");
    shop.assemble("x86_64", "old", ".section .gnu.warning\n.string \"old is old\"");
    shop.assemble(
        "x86_64",
        "lib",
        ".globl risky\nrisky: jmp risky@PLT\n.section .gnu.warning.risky\n.string \"take care\"",
    );
    shop.run("ld.bfd -shared lib.o -o lib.so");
    assert_eq!(warnings(&shop, "user.o lib.o"), ["take care --> user.o"]);
    assert_eq!(warnings(&shop, "user.o lib.so"), ["take care --> user.o"]);
    assert_eq!(warnings(&shop, "lib.o old.o"), ["old is old --> old.o"]);
    // The warning of a library that cairn has linked must reach its users too.
    shop.run("$ld -shared lib.o -o ours.so");
    assert_eq!(warnings(&shop, "user.o ours.so"), ["take care --> user.o"]);
}

#[test]
fn errors_about_symbols_can_be_warnings() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "call gone");
    shop.assemble("x86_64", "twice", ".globl twice\ntwice:");
    let undefined = "undefined symbol `gone` --> a.o";
    assert_eq!(warnings(&shop, "a.o a.o --warn-unresolved-symbols"), [undefined; 2]);
    assert_eq!(warnings(&shop, "a.o a.o --warn-unresolved-symbols --warn-once"), [undefined]);
    assert_eq!(warnings(&shop, "a.o twice.o twice.o --noinhibit-exec").len(), 2);
    let message = shop.refuses("link -e0 a.o a.o --warn-once", "undefined symbol");
    assert_eq!(message.matches("undefined symbol").count(), 1);
    shop.refuses("link -e0 a.o --warn-unresolved-symbols --error-unresolved-symbols", "`gone`");
    shop.refuses("link -e0 twice.o --require-defined gone", "--require-defined names it");
}

#[test]
fn some_warnings_are_given_only_on_request() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "common", ".comm x,4");
    shop.assemble("x86_64", "defined", ".globl x\nx: .quad x");
    shop.assemble("x86_64", "stack", ".section .note.GNU-stack,\"x\"");
    for (args, flag, expected) in [
        ("common.o common.o", "--warn-common", "`x` is merged with another in common.o"),
        ("common.o defined.o", "--warn-common", "`x` is overridden by a definition in defined.o"),
        ("-shared -z notext defined.o", "--warn-textrel", "read-only sections --> defined.o"),
        ("common.o", "--sort-section=size", "`--sort-section=size` has no effect: expected one of"),
        ("stack.o -z execstack", "--warn-execstack", "makes the stack executable"),
    ] {
        assert_eq!(warnings(&shop, args), [""; 0]);
        let found = warnings(&shop, &format!("{args} {flag}"));
        assert!(found.len() == 1 && found[0].contains(expected), "{found:?}");
    }
    assert_eq!(warnings(&shop, "stack.o --no-warn-execstack"), [""; 0]);
    assert!(shop.run("readelf -lW a.out | grep STACK").contains("RWE"));
}

#[test]
fn the_files_that_mention_a_symbol_can_be_listed() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", "call f");
    shop.assemble("x86_64", "b", ".globl f\nf: ret");
    assert_eq!(shop.run("$ld -e0 a.o b.o -y f"), "a.o: reference to f\nb.o: definition of f\n");
    let table = shop.run("$ld -e0 a.o b.o --cref");
    assert!(table.ends_with(&format!("{:50}b.o\n{:50}a.o\n", "f", "")), "{table}");
    assert!(shop.run("$ld -e0 a.o b.o --cref -Map map; cat map").ends_with(&table));
}
