//! Which definition the loader gives a reference, and the flags that have a say in it.

use crate::workshop::{MACHINES, Workshop, triple};

/// The sorted names that a file exports, with their versions.
fn exports(shop: &Workshop, file: &str) -> String {
    let names = shop.run(&format!("nm -Dj --defined-only {file}"));
    names.lines().filter(|name| !name.starts_with('V')).collect::<Vec<_>>().join(" ")
}

#[test]
fn preemption() {
    let shop = Workshop::new();
    shop.compile(
        "lib -fPIC",
        "int v = 1; int f(void) { return 1; } int g(void) { return 1; }
         __attribute__((visibility(\"protected\"))) int p(void) { return 1; }
         __attribute__((visibility(\"hidden\"))) int h(void) { return 1; }
         void show(void) { printf(\"%d%d%d%d%d\", v, f(), g(), p(), h()); }",
    );
    let two = |name| format!("int {name}(void) {{ return 2; }}");
    let functions = ["f", "g", "p", "h"].map(two).concat();
    shop.compile("main", &format!("int v = 2; {functions} int main(void) {{ show(); }}"));
    shop.write("list", "{ g; };");
    shop.write("hide", "{ global: show; v; local: *; };");
    for (flags, expected) in [
        ("-O1", "22211"),
        ("-Bsymbolic", "11111"),
        ("-Bsymbolic-functions", "21111"),
        ("--dynamic-list=list", "11211"),
        ("-Bsymbolic-functions,--export-dynamic-symbol=f", "22111"),
        ("--version-script=hide", "21111"),
    ] {
        for linker in ["$ours", "$lld"] {
            shop.run(&format!("gcc {linker} -shared -Wl,{flags} lib.o -o lib.so"));
            let shown = shop.run(&format!("gcc {linker} main.o ./lib.so && ./a.out"));
            assert_eq!(shown, expected, "{linker} {flags}");
        }
    }
}

#[test]
fn what_an_executable_exports() {
    let shop = Workshop::new();
    shop.assemble(
        "x86_64",
        "a",
        ".globl _start, one, two, back\n_start:\none:\ntwo:\nback: call lib@PLT",
    );
    shop.assemble("x86_64", "lib", ".globl lib\nlib: jmp back@PLT");
    shop.write("list", "{ t*; };");
    shop.run("$ld -shared lib.o -o lib.so");
    for (flags, expected) in [
        ("", "back"),
        ("-E", "_start back one two"),
        ("--export-dynamic-symbol 'o?e'", "back one"),
        ("--dynamic-list list", "back two"),
        ("--export-dynamic-symbol-list list", "back two"),
    ] {
        shop.run(&format!("$ld a.o lib.so {flags}"));
        assert_eq!(exports(&shop, "a.out"), expected);
    }
}

#[test]
fn version_scripts_take_wildcards_and_cxx_names() {
    let shop = Workshop::new();
    let names = ["_ZN1q3popEv", "_ZN1q4pushEi", "api_a", "api_b", "api_secret", "other"];
    shop.assemble("x86_64", "a", &names.map(|name| format!(".globl {name}\n{name}:\n")).concat());
    shop.write(
        "script",
        "# A comment.\nV1 { global: api_*; extern \"C++\" { \"q::pop()\"; }; local: api_secret; *; };\n\
         V2 { api_b; extern \"C++\" { q::pu*; }; } V1; /* Another. */",
    );
    for linker in ["$ld", "ld.bfd"] {
        shop.run(&format!("{linker} -shared a.o --version-script script"));
        assert_eq!(exports(&shop, "a.out"), "_ZN1q3popEv@@V1 _ZN1q4pushEi@@V2 api_a@@V1 api_b@@V2");
    }
}

#[test]
fn an_old_program_keeps_the_old_version_of_a_function() {
    let shop = Workshop::new();
    shop.compile("main", "int main(void) { return f(); }");
    shop.compile("pinned", "__asm__(\".symver f, f@V1\"); int main(void) { return f(); }");
    shop.compile("old -fPIC", "int f(void) { return 1; }");
    shop.compile(
        "new -fPIC",
        "__asm__(\".symver f1, f@V1; .symver f2, f@@V2\");
         int f1(void) { return 1; } int f2(void) { return 2; }",
    );
    shop.write("old.map", "V1 { f; };");
    shop.write("new.map", "V1 { f; local: *; }; V2 { f; } V1;");
    for age in ["old", "new"] {
        shop.run(&format!("gcc $ours -shared {age}.o -Wl,--version-script={age}.map -o lib.so"));
        shop.run(&format!("gcc $ours main.o ./lib.so -o {age}"));
    }
    shop.run("gcc $ours pinned.o ./lib.so -o pinned");
    assert_eq!(["./old", "./new", "./pinned"].map(|it| shop.outcome(it).1), [1, 2, 1].map(Some));
    shop.refuses("link -shared new.o", "the version `V1`, which is not defined");
}

#[test]
fn archives_can_be_kept_from_exporting() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl a\na: call x@PLT\ncall y@PLT");
    for name in ["x", "y"] {
        shop.assemble("x86_64", name, &format!(".globl {name}\n{name}:"));
        shop.run(&format!("ar rcs lib{name}.a {name}.o"));
    }
    for (list, expected) in [("libx.a", "a y"), ("libx.a,liby.a", "a"), ("ALL", "a")] {
        shop.run(&format!("$ld -shared a.o -L. -lx -ly --exclude-libs {list}"));
        assert_eq!(exports(&shop, "a.out"), expected);
    }
}

#[test]
fn a_copied_variable_keeps_all_its_names_and_its_protection() {
    let shop = Workshop::new();
    shop.compile(
        "lib -fPIC",
        "_Alignas(256) int n = 3; extern int twin __attribute__((alias(\"n\"))); const int fixed = 4;
         int get(void) { return twin; }",
    );
    shop.compile(
        "main -fno-pic",
        "extern int n, fixed;
         int main(int argc) { n += fixed; if (argc > 1) fixed = 0; return get() + (long)&n % 256; }",
    );
    shop.run("gcc $ours -shared lib.o -o lib.so && gcc $ours -no-pie main.o ./lib.so");
    assert_eq!(shop.run("readelf -r a.out").matches("R_X86_64_COPY").count(), 2);
    assert_eq!(shop.outcome("./a.out").1, Some(7));
    assert_eq!(shop.run("./a.out write; echo $?"), "139\n");
}

#[test]
fn code_that_cannot_move_is_refused_with_the_flag_that_mends_it() {
    let shop = Workshop::new();
    for machine in MACHINES {
        for source in [
            "int n; int *f(void) { return &n; }",
            "static __thread int n; int f(void) { return n++; }",
        ] {
            shop.write("fixed.c", source);
            shop.run(&format!("clang-19 --target={} -fno-pic -c fixed.c", triple(machine)));
            let message =
                shop.refuses("link -shared fixed.o", "cannot be used in a shared library");
            assert!(message.contains("compile fixed.o with -fPIC"), "{message}");
            assert!(message.contains("in function `f`"), "{message}");
        }
    }
}

#[test]
fn text_relocations_only_when_allowed() {
    let shop = Workshop::new();
    shop.assemble(
        "x86_64",
        "a",
        ".globl main\nmain: movabs $n, %rax\nmov (%rax), %eax\nret\n.data\nn: .long 9",
    );
    shop.refuses("link -pie -e main a.o -z notext -z text", "-z notext");
    assert_eq!(shop.outcome("gcc $ours -pie a.o -Wl,-z,notext && ./a.out").1, Some(9));
}

#[test]
fn who_may_leave_symbols_undefined() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "needy", ".globl needy\nneedy: jmp gone@PLT");
    shop.assemble("x86_64", "user", "call needy@PLT");
    shop.run("$ld -shared needy.o -o needy.so");
    for (args, links) in [
        ("-shared needy.o", true),
        ("-shared needy.o --no-undefined", false),
        ("-shared needy.o -z defs", false),
        ("-pie needy.o", false),
        ("-pie needy.o --unresolved-symbols=ignore-all", true),
        ("-pie needy.o --unresolved-symbols=ignore-in-object-files", true),
        ("-pie needy.o --unresolved-symbols=ignore-in-shared-libs", false),
        ("-pie user.o needy.so", false),
        ("-pie user.o needy.so --allow-shlib-undefined", true),
        ("-shared user.o needy.so", true),
        ("-shared user.o needy.so --no-allow-shlib-undefined", false),
    ] {
        assert_eq!(
            shop.attempt(&format!("ld.lld-19 -e0 {args}")).status.success(),
            links,
            "{args}"
        );
        if links {
            shop.run(&format!("$cairn link -e0 {args}"));
        } else {
            shop.refuses(&format!("link -e0 {args}"), "undefined symbol `gone`");
        }
    }
}

#[test]
fn no_mutation_of_a_library_causes_a_panic() {
    let shop = Workshop::new();
    shop.compile("lib -fPIC", "int n = 1; __thread int t; int f(void) { return puts(\"\"); }");
    shop.compile(
        "a -fno-pic",
        "extern int n; extern __thread int t; int _start(void) { return f() + n + t; }",
    );
    shop.write("script", "V1 { *; };");
    shop.run(
        "gcc $ours -shared -s lib.o -Wl,--version-script=script,-z,max-page-size=16 -o lib.so",
    );
    let mut random = fastrand::Rng::with_seed(2);
    let refused = (0..3000).filter(|_| {
        let mut command = cairn::elf::Command::new(cairn::elf::Mode::Ld);
        command.args(["--max-image=16M"]).unwrap();
        command.input(shop.input("a.o"));
        command.input(crate::refusals::mutated(&shop.input("lib.so"), &mut random));
        command.link().is_err()
    });
    assert!((100..2900).contains(&refused.count()));
}

#[test]
fn a_cxx_name_in_a_version_script_is_spelt_as_nm_spells_it() {
    let shop = Workshop::new();
    shop.write(
        "a.cc",
        "#include <iosfwd>
         template <unsigned N, long M> int sized() { return N; } template int sized<16, -2>();
         int parse(std::istream &, unsigned long) { return 0; }
         template <class T, class... Rest> struct Tuple {}; int first(Tuple<Tuple<int>>) { return 0; }
         template <class... All> void pack(const All &...) {} template void pack(const int &, const char &);
         struct Range { template <class T> Range(T, T) {} }; template Range::Range(char *, char *);
         void reset(decltype(nullptr)) {} struct Limits { static int highest_watermark; }; int Limits::highest_watermark;",
    );
    let names = shop.run("g++ -fPIC -c a.cc && nm -gC a.o | cut -c20-");
    let quoted: String = names.lines().map(|name| format!("\"{name}\";")).collect();
    shop.write("script", format!("{{ global: extern \"C++\" {{ {quoted} }}; local: *; }};"));
    shop.run("$ld -shared a.o --version-script script -o a.so");
    assert_eq!(shop.run("nm -DC a.so | cut -c20-"), names);
}

#[test]
fn a_library_exports_the_bounds_of_its_sections() {
    let shop = Workshop::new();
    let source = r#"int one __attribute__((section("list"))); extern int __start_list[];
                    int *first(void) { return __start_list; }"#;
    shop.compile("a -fPIC", source);
    shop.run("$ld -shared a.o -o a.so");
    assert!(exports(&shop, "a.so").contains("__start_list"));
    shop.run("$ld -shared a.o -z start-stop-visibility=hidden -o a.so");
    assert!(!exports(&shop, "a.so").contains("__start_list"));
}
