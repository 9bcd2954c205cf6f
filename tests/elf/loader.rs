//! What the output leaves to the loader, and when.

use crate::workshop::{MACHINES, Workshop, launcher, triple};

#[test]
fn a_function_that_is_never_called_need_not_exist_under_lazy_binding() {
    let shop = Workshop::new();
    shop.write(
        "lib.c",
        r#"int gone(void), abs(int), atoi(const char *);
           int run(int argc) { return argc > 1 ? gone() : abs(-30) + atoi("402"); }"#,
    );
    shop.write(
        "main.c",
        r#"int run(int), printf(const char *, ...), puts(const char *);
           int main(int argc, char **argv) {
             int (*volatile show)(const char *) = puts;
             printf("%d %d %.1f", run(argc), run(argc), 0.5); return show("") < 0;
           }"#,
    );
    for machine in MACHINES {
        let cc = format!("clang-19 --target={} $ours -fno-builtin", triple(machine));
        for kind in ["-fno-pic -no-pie", "-fPIE -pie"] {
            shop.run(&format!("{cc} -fPIC -shared lib.c -Wl,-z,lazy -o libl.so"));
            shop.run(&format!("{cc} {kind} main.c -L. -ll -Wl,-z,lazy,--allow-shlib-undefined"));
            assert_eq!(
                shop.run(&format!("{} ./a.out", launcher(machine))),
                "432 432 0.5\n",
                "{machine}"
            );
            assert!(!shop.run("readelf -d a.out").contains("NOW"));
        }
        shop.run(&format!("{cc} -fPIC -shared lib.c -Wl,-z,lazy,-z,now -o libl.so"));
        let refusal = shop.run(&format!("! {} ./a.out 2>&1", launcher(machine)));
        assert!(refusal.contains("undefined symbol: gone"), "{machine}: {refusal}");
    }
}

#[test]
fn a_function_with_its_own_calling_convention_is_marked_for_the_loader() {
    let shop = Workshop::new();
    for (machine, mark, call, shown) in [
        ("aarch64", ".variant_pcs", "b", "VARIANT_PCS"),
        ("riscv64", ".variant_cc", "call", "VARIANT_CC"),
    ] {
        shop.assemble(machine, "lib", &format!(".globl f\n{mark} f\nf: ret"));
        shop.assemble(machine, "knows", &format!("{mark} f\n{call} f"));
        shop.assemble(machine, "plain", &format!("{call} f"));
        shop.run("$ld -shared lib.o -o lib.so");
        for (inputs, count) in [("knows.o", 2), ("plain.o lib.so", 2), ("plain.o", 0)] {
            let tables =
                shop.run(&format!("$ld -shared {inputs} && llvm-readelf-19 -d --dyn-syms a.out"));
            assert_eq!(tables.matches(shown).count(), count, "{inputs}: {tables}");
        }
    }
}

#[test]
fn the_loader_supplies_sizes_and_patches_calls_that_the_link_cannot() {
    let shop = Workshop::new();
    shop.write(
        "main.c",
        "char table[40]; int g(void) { return 2; } int f(void); int main(void) { return f(); }",
    );
    shop.write(
        "x86_64.s",
        ".globl f\nf: mov size(%rip), %eax\nret\n.data\nsize: .quad table@SIZE+2\n",
    );
    shop.write("i386.s", ".globl f\nf: call g\nadd $table@SIZE, %eax\nret\n");
    for (machine, flags) in [("x86_64", "--64"), ("i386", "--32")] {
        shop.run(&format!(
            "as {flags} {machine}.s -o lib.o && $ld -shared -z notext lib.o -o libl.so"
        ));
        shop.run(&format!("clang-19 --target={} $ours main.c -L. -ll", triple(machine)));
        assert_eq!(
            shop.outcome(&format!("{} ./a.out", launcher(machine))).1,
            Some(42),
            "{machine}"
        );
    }
    shop.refuses("link -shared lib.o", "allow that with -z notext");
}

#[test]
fn relative_records_can_be_packed() {
    let shop = Workshop::new();
    shop.write(
        "a.c",
        "int x; struct __attribute__((packed)) { char c; int *p; } odd = { 1, &x };
         int *dense[200] = { [0 ... 199] = &x }, *sparse[500] = { [1] = &x, [64] = &x, [65] = &x, [499] = &x };
         int main(void) {
           int count = odd.p == &x;
           for (int i = 0; i < 500; i++) count += (i < 200 && dense[i] == &x) + (sparse[i] != 0) * (sparse[i] == &x ? 1 : 9);
           return count;
         }",
    );
    for machine in MACHINES {
        let link = format!(
            "clang-19 --target={} $ours -fPIE -pie a.c -Wl,-z,pack-relative-relocs",
            triple(machine)
        );
        assert_eq!(
            shop.outcome(&format!("{link} && {} ./a.out", launcher(machine))).1,
            Some(205),
            "{machine}"
        );
        let tables = shop.run("readelf -rVW a.out");
        assert!(
            (1..=2).contains(&tables.matches("_RELATIVE").count())
                && tables.contains("GLIBC_ABI_DT_RELR"),
            "{tables}"
        );
        assert!(shop.section("a.out", ".relr.dyn").len() < 100);
    }
    assert_eq!(
        shop.outcome("gcc $ours -static-pie a.c -Wl,--pack-dyn-relocs=relr && ./a.out").1,
        Some(205)
    );
}

#[test]
fn an_ifunc_whose_resolver_calls_a_library_works_under_lazy_binding() {
    let shop = Workshop::new();
    shop.write(
        "a.c",
        r#"int abs(int); static int seven(void) { return 7; }
           static void *choose(void) { return abs(-1) ? seven : 0; }
           int chosen(void) __attribute__((ifunc("choose"))); int main(void) { return chosen(); }"#,
    );
    for machine in MACHINES {
        let warning = shop.run(&format!(
            "clang-19 --target={} $ours -fno-builtin a.c -Wl,-z,lazy 2>&1",
            triple(machine)
        ));
        assert_eq!(warning.contains("in spite of -z lazy"), machine == "arm", "{warning}");
        assert_eq!(shop.outcome(&format!("{} ./a.out", launcher(machine))).1, Some(7), "{machine}");
    }
}
