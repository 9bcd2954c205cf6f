//! ld's command line. The flags that bear on dynamic binding are in `binding`.

use crate::workshop::Workshop;

/// `a.o` starts a program and refers to `f`, which is 1 in `libf.a` and 2 in `libf.so`.
fn workshop() -> Workshop {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl _start\n_start: ret\n.data\n.quad f");
    for (name, value) in [("f", 1), ("shared", 2)] {
        shop.assemble("x86_64", name, &format!(".data\n.globl f\nf: .byte {value}"));
    }
    shop.assemble("x86_64", "spare", ".globl spare\nspare: ret");
    shop.run("ar rcs libf.a f.o spare.o && $ld -shared shared.o -o libf.so");
    shop.run("$ld -shared spare.o -o libspare.so");
    shop
}

/// Links with each set of arguments, and looks at the output. A `!` marks what must be absent.
#[track_caller]
fn check(shop: &Workshop, cases: &[(&str, &str)]) {
    for (args, expected) in cases {
        let shown = shop.run(&format!("rm -f a.out; $ld {args} && readelf -aW a.out"));
        let shown = shown.split_whitespace().collect::<Vec<_>>().join(" ");
        for text in expected.split('|') {
            let absent = text.strip_prefix('!');
            assert_eq!(
                shown.contains(absent.unwrap_or(text)),
                absent.is_none(),
                "{args}: {text}\n{shown}"
            );
        }
    }
}

#[test]
fn inputs() {
    let shop = workshop();
    shop.run("mkdir -p root/lib && cp libf.a root/lib/libr.a && ar rcsT thin.a f.o");
    shop.run("ar rcsT nested.a libf.a");
    shop.write(
        "root/lib/libs.so",
        "/* As libc.so. */ OUTPUT_FORMAT(elf64-x86-64) GROUP(/lib/libr.a)",
    );
    shop.write("names", "SEARCH_DIR(.) INPUT(a.o, -lf AS_NEEDED(libspare.so))");
    check(
        &shop,
        &[
            ("a.o -L. -lf", "[libf.so]"),
            ("a.o -L . -l f -static", "[libf.so]"),
            ("a.o -static -L. -lf", "!libf.so|!spare"),
            ("a.o -L. -Bstatic -lf -Bdynamic -lspare", "!libf.so|[libspare.so]"),
            ("a.o -L. -l:libf.a", "!libf.so"),
            ("a.o -L. --as-needed -lf -lspare", "[libf.so]|!libspare"),
            ("a.o -L. --as-needed -lf --no-as-needed -lspare", "[libspare.so]"),
            (
                "a.o -L. --push-state --as-needed -Bstatic -lf --pop-state -lspare",
                "!libf.so|[libspare.so]",
            ),
            ("a.o --whole-archive libf.a", " spare"),
            ("a.o --whole-archive --no-whole-archive libf.a", "!spare"),
            ("--start-group libf.a a.o --end-group -u spare", " spare"),
            ("a.o --sysroot=root -L=/lib -lr", " f"),
            ("a.o --sysroot root -Lroot/lib -ls", " f"),
            ("a.o thin.a -m elf_x86_64", " f"),
            ("a.o nested.a", " f|!spare"),
            ("a.o --whole-archive nested.a", " f| spare"),
            ("names", "[libf.so]|!libspare"),
        ],
    );
    shop.refuses("link a.o libf.a -m elf_i386", "is for x86-64, but the link is for i386");
    shop.refuses("link a.o -L. -lgone", "cannot find the library `-lgone`");
}

#[test]
fn cairn_link_is_static_unless_asked() {
    let shop = workshop();
    for (flags, is_dynamic) in [
        ("", false),
        ("-pie", true),
        ("-shared", true),
        ("-Bdynamic", true),
        ("-dynamic-linker x", true),
    ] {
        let shown = shop.run(&format!("$cairn link {flags} a.o -L. -lf && readelf -d a.out"));
        assert_eq!(shown.contains("[libf.so]"), is_dynamic, "{flags}");
    }
}

#[test]
fn output() {
    let shop = workshop();
    shop.compile("debug -g", "void up(void) {} void down(void) {}");
    shop.run("echo '.Ltemporary: local: ret' | as -L -o labels.o");
    shop.write("keep", "\u{feff}local\r\n");
    check(
        &shop,
        &[
            ("a.o f.o -e 0x1234", "Entry point address: 0x1234|EXEC|!Build ID"),
            (
                "a.o f.o -pie",
                "DYN (Position-Independent|RELATIVE|interpreter: /lib64/ld-linux-x86-64.so.2",
            ),
            ("a.o f.o -pie -no-pie", "EXEC"),
            ("a.o libf.so -dynamic-linker /my/ld.so", "interpreter: /my/ld.so"),
            ("a.o f.o -pie --no-dynamic-linker", "DYNAMIC|!interpreter"),
            ("a.o -shared -soname liba.so.1", "DYN (Shared|soname: [liba.so.1]|(HASH)|(GNU_HASH)"),
            ("a.o -shared -rpath /x -rpath=/y", "runpath: [/x:/y]"),
            ("a.o -shared -rpath /x --disable-new-dtags", "rpath: [/x]"),
            ("a.o -shared -rpath /x --disable-new-dtags --enable-new-dtags", "runpath: [/x]"),
            ("a.o -shared -F x.so -f y.so", "Filter library: [x.so]|Auxiliary library: [y.so]"),
            ("a.o -shared --audit x --audit y -P z", "Audit library: [x:y]|audit library: [z]"),
            ("a.o f.o -Ttext-segment=500000", "LOAD 0x000000 0x0000000000500000"),
            ("a.o -shared -hash-style=gnu", "!(HASH)|(GNU_HASH)"),
            ("a.o -shared --hash-style sysv", "(HASH)|!(GNU_HASH)"),
            ("a.o f.o --build-id", "0x00000014 NT_GNU_BUILD_ID|NOTE"),
            ("a.o f.o --build-id=0xc0ffee", "Build ID: c0ffee"),
            ("a.o f.o --build-id --build-id=none", "!Build ID"),
            ("a.o f.o debug.o", ".debug_info|.symtab|!GNU_EH_FRAME"),
            ("a.o f.o debug.o --eh-frame-hdr", "GNU_EH_FRAME"),
            ("a.o f.o debug.o -S", "!.debug_info|.symtab"),
            ("a.o f.o debug.o -s", "!.debug_info|!.symtab"),
            ("a.o f.o labels.o", "!.Ltemporary| local| _start"),
            ("a.o f.o labels.o --discard-none", ".Ltemporary"),
            ("a.o f.o labels.o --discard-none -x", "!.Ltemporary|! local| _start"),
            ("a.o f.o labels.o -s --retain-symbols-file keep", " local|! _start"),
            ("a.o f.o '--package-metadata={\"a\":1}'", "Packaging Metadata: {\"a\":1}"),
            ("-shared debug.o", "!(INIT)|!(FINI)"),
            ("-shared debug.o -init up -fini=down -Ttext=0x5000", "(INIT) 0x5000|(FINI) 0x5007"),
        ],
    );
}

#[test]
fn keywords() {
    check(
        &workshop(),
        &[
            ("a.o libf.so -z now -z relro", "BIND_NOW|GNU_RELRO|0x000000 RW 0x10"),
            ("a.o libf.so -z norelro", "!GNU_RELRO"),
            ("a.o f.o -z execstack", "RWE"),
            ("a.o f.o -zexecstack -z noexecstack", "!RWE"),
            ("a.o -shared -z origin -z nodelete -z nodefaultlib", "ORIGIN|NODELETE|NODEFLIB"),
            ("a.o f.o -z separate-code", "LOAD 0x001000 0x0000000000401000"),
            ("a.o f.o -z max-page-size=0x200000", "R E 0x200000"),
            ("a.o f.o -z stack-size=0x123000", "0x123000 RW 0x10"),
        ],
    );
}

#[test]
fn symbols() {
    let shop = workshop();
    shop.assemble("x86_64", "wrapper", ".globl __wrap_f\n__wrap_f = 7\n.data\n.quad __real_f");
    shop.run("$ld a.o wrapper.o --wrap f --defsym real=5 --defsym f=real+1");
    let words: Vec<_> = [7u64, 6].into_iter().flat_map(u64::to_le_bytes).collect();
    assert_eq!(shop.section("a.out", ".data"), words);
    shop.refuses("link a.o f.o shared.o", "duplicate symbol `f`");
    shop.run("$ld a.o f.o shared.o --allow-multiple-definition -Tdata=0x800000");
    assert_eq!(shop.symbol("a.out", "f").0, 0x80_0008);
}

#[test]
fn unused_sections_are_dropped() {
    let shop = Workshop::new();
    let source = r#"
        .globl _start, named
        .section .text.start,"ax"; _start: call used; lea __start_listed(%rip), %rax
        .section .text.used,"ax"; used: .cfi_startproc; ret; .cfi_endproc
        .section .text.unused,"ax"; unused: .cfi_startproc; call gone; .cfi_endproc
        .section .text.retained,"axR"; retained: ret
        .section .text.named,"ax"; named: ret
        .section listed,"a"; listed_item: .byte 1
        .section unlisted,"a"; unlisted_item: .byte 1
        .section about,"ao",@progbits,used; about_used: .byte 1
        .section about,"ao",@progbits,unused; about_unused: .byte 1"#;
    shop.assemble("x86_64", "a", source);
    let report = shop.run("$ld a.o --gc-sections --print-gc-sections -u named");
    assert!(report.contains("a.o:(.text.unused)") && report.lines().count() == 3, "{report}");
    let kept = "__start_listed\n_start\nabout_used\nlisted_item\nnamed\nretained\nused\n";
    assert_eq!(shop.run("LC_ALL=C nm -j a.out"), kept);
    assert_eq!(shop.run("readelf -wf a.out").matches(" FDE ").count(), 1);
}

#[test]
fn the_build_id_follows_the_contents() {
    let shop = workshop();
    let id = |args: &str| {
        shop.run(&format!("$ld --build-id a.o {args}"));
        shop.section("a.out", ".note.gnu.build-id")
    };
    assert_eq!(id("f.o"), id("libf.a --engine jit"));
    assert_ne!(id("f.o"), id("shared.o"));
}

#[test]
fn reports() {
    let shop = workshop();
    assert_eq!(shop.run("$ld a.o libf.a --trace -Map=map"), "a.o\nlibf.a(f.o)\n");
    assert!(shop.run("cat map").contains("libf.a(f.o):(.data)"));
    for command in ["$ld --version", "$ld -v", "rm a.out; $ld -v a.o f.o; ls a.out"] {
        assert!(shop.run(command).contains("compatible with GNU linkers"));
    }
    shop.assemble("x86_64", "stack", ".section .note.GNU-stack,\"x\"");
    let warning = shop.run("$ld a.o f.o stack.o 2>&1");
    assert!(warning.starts_with("warning") && warning.contains("stack.o"), "{warning}");
    assert_eq!(shop.run("$ld a.o f.o stack.o -z execstack --fatal-warnings 2>&1"), "");
    assert_eq!(shop.run("$ld a.o f.o stack.o --fatal-warnings -w 2>&1"), "");
    shop.refuses("link a.o f.o stack.o --fatal-warnings", "stack.o");
}

#[test]
fn some_flags_are_accepted_and_change_nothing() {
    let shop = workshop();
    shop.run(
        "$ld a.o f.o -o plain && $ld a.o f.o -plugin x.so -plugin-opt=y -O2 -O 1 -G8 -g -Qy --no-keep-memory \
         --reduce-memory-overheads -z common-page-size=4096 --no-warn-rwx-segments && cmp plain a.out",
    );
}

#[test]
fn an_unknown_flag_is_never_taken_for_another() {
    let shop = workshop();
    for (flag, advice) in [
        ("--gc-section", "`--gc-sections`"),
        ("-embedded-relocs", "`-embedded-relocs` is not supported"),
        ("-z unheard", "no such keyword"),
        ("--hash-style=new", "'gnu'"),
        ("--pop-state", "no state"),
        ("-o", "needs a value"),
    ] {
        let (message, status) = shop.outcome(&format!("$ld a.o f.o {flag} 2>&1"));
        assert!(message.contains(advice) && status == Some(2), "{flag}: {message}");
        assert!(!shop.path("a.out").exists());
    }
}

#[test]
fn response_files_nest_and_quote() {
    let shop = workshop();
    shop.write("outer", "\u{feff}a.o\r\n@inner -o \"an 'out'\"\\ put\r\n");
    shop.write("inner", "'f.o'");
    shop.run("$ld @outer && test -x \"an 'out' put\"");
}

#[test]
fn compressed_debug_sections_are_read() {
    let shop = workshop();
    shop.compile("debug -g", &format!("int {};", "long_name_".repeat(50)));
    shop.run("$ld a.o f.o debug.o -o plain");
    for method in ["zlib", "zstd"] {
        shop.run(&format!("objcopy --compress-debug-sections={method} debug.o packed.o"));
        shop.run("readelf -t packed.o | grep COMPRESSED && $ld a.o f.o packed.o");
        assert_eq!(shop.section("a.out", ".debug_str"), shop.section("plain", ".debug_str"));
    }
}

#[test]
fn install_ld_replaces_only_its_own_links() {
    let shop = Workshop::new();
    shop.run("$cairn install-ld bin && $($cairn install-ld bin)/ld.cairn -v | grep cairn");
    shop.run("mkdir other && echo mine > other/ld && ! $cairn install-ld other");
    assert_eq!(shop.run("cat other/*"), "mine\n");
}

#[test]
fn a_dependency_file_names_what_was_read() {
    let shop = workshop();
    let map = shop.run("cp a.o 'a b.o'; $ld 'a b.o' /dev/null -L. -lf -M --dependency-file=a.d");
    assert!(map.contains("a b.o:(.text)"), "{map}");
    let rule = "a.out: \\\n  ./libf.so \\\n  /dev/null \\\n  a\\ b.o\n\n./libf.so:\n";
    assert!(shop.read("a.d").starts_with(rule.as_bytes()));
}

#[test]
fn a_stripped_program_with_large_pages_still_runs() {
    let shop = Workshop::new();
    shop.compile("a", "int puts(const char *); int main(void) { return puts(\"a\") < 0; }");
    assert_eq!(
        shop.run("gcc $ours a.o -Wl,-z,max-page-size=65536 && strip a.out && ./a.out"),
        "a\n"
    );
}

#[test]
fn a_type_unit_is_stored_once() {
    let shop = Workshop::new();
    shop.write("a.cc", "struct Point { int x; }; static Point point; void *NAME = &point;");
    shop.run(
        "for n in a b; do g++ -g3 -fdebug-types-section -fPIC -DNAME=$n -c a.cc -o $n.o; done",
    );
    let units = "$ld -shared a.o b.o && readelf -w a.out 2>&1 | grep -c 'DW_UT_type\\|Warning'";
    assert_eq!(shop.run(units), "1\n");
}

#[test]
fn loads_from_the_got_can_be_kept() {
    let shop = Workshop::new();
    shop.write("a.s", "f: mov f@GOTPCREL(%rip), %rax\n");
    for (flag, instruction) in [("--relax", "lea"), ("--no-relax", "mov")] {
        let code = shop.run(&format!("as a.s -o a.o && $ld -e0 a.o {flag} && objdump -d a.out"));
        assert!(code.contains(&format!("\t{instruction} ")), "{code}");
    }
}
