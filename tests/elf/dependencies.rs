//! What a link takes from shared libraries, and from the libraries that those need.

use crate::workshop::Workshop;

/// `libouter.so` needs `deep/libinner.so`, whose `hook` the program replaces.
fn chain() -> Workshop {
    let shop = Workshop::new();
    shop.compile("inner -fPIC", "int hook(void) { return 1; } int inner(void) { return hook(); }");
    shop.compile("outer -fPIC", "int outer(void) { return inner(); }");
    shop.compile("main", "int hook(void) { return 7; } int main(void) { return outer(); }");
    shop.run("mkdir deep && $ld -shared inner.o -o deep/libinner.so");
    shop.run("$ld -shared outer.o -Ldeep -linner -o libouter.so");
    shop
}

#[test]
fn a_program_exports_what_an_indirect_library_uses() {
    let shop = chain();
    shop.run("$ld -shared outer.o -Ldeep -linner -rpath '$ORIGIN/deep' -o liborigin.so");
    for link in [
        "gcc $ours main.o -L. -louter -Wl,-rpath-link,gone:deep",
        "gcc $ours main.o -L. -louter -Wl,-rpath,deep",
        "gcc $ours main.o -L. -louter '-Wl,-rpath-link,${ORIGIN}/deep'",
        "LD_LIBRARY_PATH=deep gcc $ours main.o -L. -louter",
        "gcc $ours main.o -L. -lorigin",
    ] {
        assert_eq!(shop.run(&format!("{link} 2>&1")), "");
        assert_eq!(shop.outcome("LD_LIBRARY_PATH=.:deep ./a.out").1, Some(7), "{link}");
        assert!(!shop.run("readelf -d a.out").contains("libinner"));
    }
    let warning = shop.run("gcc $ours main.o -L. -louter 2>&1");
    assert!(warning.contains("cannot find `libinner.so`"), "{warning}");
    shop.run("llvm-objcopy-19 --strip-sections deep/libinner.so");
    let warning = shop.run("gcc $ours main.o -L. -louter -Wl,-rpath-link,deep 2>&1");
    assert!(warning.contains("cannot read `deep/libinner.so`"), "{warning}");
}

#[test]
fn a_reference_that_no_loaded_library_meets_is_refused() {
    let shop = chain();
    shop.write("old", "V1 { *; };");
    shop.write("new", "V2 { *; };");
    shop.run("$ld -shared inner.o --version-script new -o deep/libinner.so");
    shop.run("$ld -shared outer.o -Ldeep -linner -o libouter.so");
    let link = "link -pie -e main main.o libouter.so -rpath-link deep";
    shop.run(&format!("$cairn {link}"));
    shop.run("$ld -shared inner.o --version-script old -o deep/libinner.so");
    shop.refuses(link, "undefined symbol `inner@V2`");
    shop.compile("needy -fPIC", "int inner(void) { return gone(); }");
    shop.run("$ld -shared needy.o --version-script new -o deep/libinner.so");
    shop.refuses(link, "undefined symbol `gone`");
}

#[test]
fn a_weak_reference_finds_a_needed_library_behind_a_dropped_one() {
    let shop = Workshop::new();
    shop.compile("one -fPIC", "int feature(void) { return 1; }");
    shop.compile("two -fPIC", "int feature(void) { return 2; } int two(void) { return 0; }");
    shop.compile(
        "main -fno-pic",
        "__attribute__((weak)) int feature(void); int main(void) { return two() + (feature ? feature() : 0); }",
    );
    shop.run("$ld -shared one.o -o one.so && $ld -shared two.o -o two.so");
    shop.run("gcc $ours -no-pie main.o -Wl,--as-needed ./one.so ./two.so");
    assert_eq!(shop.outcome("./a.out").1, Some(2));
}

#[test]
fn a_block_that_a_library_shares_is_large_enough_for_both() {
    let shop = Workshop::new();
    shop.assemble(
        "x86_64",
        "lib",
        ".comm block,256,64\n.data\n.globl head, whole\n.type head,@object\n.type whole,@object
         .size head,4\n.size whole,64\nhead:\nwhole: .zero 64",
    );
    shop.assemble("x86_64", "a", ".comm pad,1\n.comm block,4,4\nmov head,%eax\nmov whole,%eax");
    shop.run("$ld -shared lib.o -o lib.so && $ld -e0 a.o lib.so");
    let (address, size) = shop.symbol("a.out", "block");
    assert_eq!((address % 64, size), (0, 256));
    let copies = shop.run("readelf -rW a.out | grep COPY");
    assert!(copies.lines().count() == 1 && copies.contains("whole"), "{copies}");
    shop.refuses("link -e0 a.o -Bdynamic lib.so -z nocopyreloc", "-z nocopyreloc forbids");
}

#[test]
fn a_library_sees_the_end_of_the_program() {
    let shop = Workshop::new();
    shop.compile("lib -fPIC", "extern char _end[]; char *end_of_program(void) { return _end; }");
    shop.compile(
        "main",
        "char last[64], *end_of_program(void); int main(void) { return end_of_program() - last; }",
    );
    shop.run("gcc $ours -shared lib.o -o lib.so && gcc $ours main.o ./lib.so");
    assert_eq!(shop.outcome("./a.out").1, Some(64));
}

#[test]
fn an_undefined_weak_symbol_can_be_kept_from_the_loader() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".weak maybe\n.data\n.quad maybe");
    for (keyword, is_listed) in
        [("dynamic-undefined-weak", true), ("nodynamic-undefined-weak", false)]
    {
        let symbols =
            shop.run(&format!("$ld -shared a.o -z {keyword} && readelf --dyn-syms a.out"));
        assert_eq!(symbols.contains("maybe"), is_listed);
    }
}

#[test]
fn an_indirect_library_finds_the_symbols_that_the_linker_defines() {
    let shop = chain();
    shop.compile(
        "inner -fPIC",
        "extern int __start_list[]; int inner(void) { return *__start_list; }",
    );
    shop.compile(
        "main",
        "int item __attribute__((section(\"list\"))) = 7; int main(void) { return outer(); }",
    );
    shop.run("$ld -shared inner.o -o deep/libinner.so");
    shop.run("gcc $ours main.o -L. -louter -Wl,-rpath-link,deep");
    assert_eq!(shop.outcome("LD_LIBRARY_PATH=.:deep ./a.out").1, Some(7));
}

#[test]
fn a_program_can_replace_an_old_version_of_a_function() {
    let shop = chain();
    shop.write("script", "V1 { inner; };");
    shop.run("$ld -shared inner.o --version-script script -o deep/libinner.so");
    shop.run("$ld -shared outer.o -Ldeep -linner -o libouter.so");
    shop.compile(
        "main",
        "__asm__(\".symver mine, inner@V1\"); int mine(void) { return 7; } int main(void) { return outer(); }",
    );
    shop.run("gcc $ours main.o -L. -louter -Wl,-rpath-link,deep,--version-script,script");
    assert_eq!(shop.outcome("LD_LIBRARY_PATH=.:deep ./a.out").1, Some(7));
}

#[test]
fn the_auditor_of_a_library_is_passed_on() {
    let shop = chain();
    shop.run(
        "$ld -shared inner.o --audit watch.so -o watched.so && $ld -shared outer.o watched.so",
    );
    assert!(shop.run("readelf -d a.out").contains("Dependency audit library: [watch.so]"));
}
