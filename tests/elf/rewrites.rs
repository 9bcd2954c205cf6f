//! Rows that rewrite instructions: what they make, and that they touch nothing unexpected.

use crate::workshop::{Workshop, launcher};

const VARIABLE: &str = ".section .tbss,\"awT\",@nobits\n.globl v\nv: .zero 8\n.text\n";

#[test]
fn a_load_from_the_got_becomes_direct_only_if_the_symbol_is_bound_here() {
    let shop = Workshop::new();
    let code = "mov f@GOTPCREL(%rip), %r9\ncall *f@GOTPCREL(%rip)\njmp *f@GOTPCREL(%rip)";
    shop.assemble("x86_64", "a", &format!(".globl f\nf: {code}\nadd f@GOTPCREL(%rip), %rax"));
    let listing =
        |flags: &str| shop.run(&format!("$cairn link -e0 a.o {flags} && objdump -d a.out"));
    let direct = listing("-pie");
    assert!(["lea ", "addr32 call", "add "].iter().all(|it| direct.contains(it)), "{direct}");
    assert_eq!(direct.matches("<f>\n").count(), 3, "{direct}");
    assert_eq!(listing("-shared").matches("<f>\n").count(), 0);
}

#[test]
fn other_instructions_than_the_abi_shows_are_refused() {
    let shop = Workshop::new();
    for (machine, code) in [
        ("x86_64", "lea v@tlsgd(%rip), %rsi\ncall __tls_get_addr@PLT"),
        ("x86_64", "lea v@tlsld(%rip), %rdi\nnop\ncall __tls_get_addr@PLT"),
        ("x86_64", ".long v@tlsgd"),
        ("i386", "lea v@tlsgd(%ebx), %ecx\ncall ___tls_get_addr@PLT"),
        ("aarch64", "adrp x3, :tlsdesc:v"),
    ] {
        shop.assemble(machine, "a", &format!("{VARIABLE}{code}"));
        let message = shop.refuses("link -e0 a.o", "is not on the instructions that it is for");
        assert!(message.contains("a.o, .text+0x") && message.contains("found:"), "{message}");
        shop.run("$cairn link -shared a.o");
    }
}

/// clang does not have all of gcc's sequences for i386, which has its own C library for them.
#[test]
fn gcc_sequences_on_i386() {
    let shop = Workshop::new();
    shop.write("lib.c", "__thread int far = 30;");
    shop.write(
        "a.c",
        "extern __thread int far; __thread int own = 4; static __thread int x = 1, y = 2;
         int main(int argc) { x += argc, y += argc; return far + own + x * y; }",
    );
    let clang = "clang-19 --target=i686-linux-gnu $ours";
    for flags in ["-fPIC", "-fPIC -fno-plt", "-fPIC -mtls-dialect=gnu2", "-fPIE", "-fno-pic"] {
        shop.run(&format!("gcc -m32 -w -O2 {flags} -c a.c && gcc -m32 -fPIC -c lib.c"));
        shop.run(&format!("{clang} -shared lib.o -o lib.so"));
        let mut links = vec!["-static a.o lib.o", "-no-pie a.o ./lib.so"];
        if flags.contains("PIC") {
            shop.run(&format!("{clang} -shared a.o lib.o -o all.so"));
            links.extend(["-pie a.o ./lib.so", "./all.so"]);
        }
        for link in links {
            let status = shop.outcome(&format!("{clang} {link} && {} a.out", launcher("i386"))).1;
            assert_eq!(status, Some(40), "{flags} {link}");
        }
    }
}

#[test]
fn a_variable_must_be_thread_local_everywhere_or_nowhere() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", VARIABLE);
    shop.assemble("x86_64", "b", "mov v(%rip), %eax");
    shop.refuses("link -e0 a.o b.o", "disagree on whether it is thread-local");
}
