//! What objects say of themselves: program properties, build attributes and header flags.

use crate::workshop::Workshop;

const CALLER: &str = "int g(void); int f(void) { return g() + 1; }";

#[test]
fn control_flow_protection_is_claimed_only_if_every_object_has_it() {
    let shop = Workshop::new();
    shop.write("a.c", CALLER);
    shop.write("b.c", "int h(void) { return 1; }");
    for (target, full, half, both, one, pad) in [
        (
            "x86_64",
            "-fcf-protection",
            "-fcf-protection=return",
            "IBT, SHSTK",
            "feature: SHSTK",
            "endbr64",
        ),
        (
            "aarch64",
            "-mbranch-protection=bti+pac-ret",
            "-mbranch-protection=pac-ret",
            "BTI, PAC",
            "feature: PAC",
            "bti",
        ),
    ] {
        let cc = format!("clang-19 --target={target}-linux-gnu -fPIC -c");
        shop.run(&format!(
            "{cc} {full} a.c && {cc} {full} b.c && {cc} {half} b.c -o half.o && {cc} b.c -o none.o"
        ));
        let shown = |objects| {
            shop.run(&format!(
                "$ld -shared {objects} && readelf -nl a.out && llvm-objdump-19 -dj .plt a.out"
            ))
        };
        let protected = shown("a.o b.o");
        assert!(
            [both, pad, "GNU_PROPERTY"].iter().all(|text| protected.contains(text)),
            "{protected}"
        );
        assert!(shown("a.o half.o").contains(one) && !shown("a.o half.o").contains(pad));
        assert!(!shown("a.o none.o").contains("feature"));
    }
}

#[test]
fn keywords_force_properties_or_report_who_lacks_them() {
    let shop = Workshop::new();
    shop.compile("a -fPIC -fcf-protection=none", CALLER);
    let shown = |flags| {
        shop.run(&format!("$ld -shared a.o {flags} 2>&1 && readelf -n a.out && objdump -d a.out"))
    };
    assert!(shown("-z ibt -z shstk").contains("IBT, SHSTK"));
    assert!(shown("-z x86-64-v3").contains("ISA needed: x86-64-v3"));
    assert!(shown("-z ibtplt").contains("endbr64") && !shown("-z ibtplt").contains("IBT"));
    assert!(shown("-z cet-report=warning").starts_with("warning: this object lacks"));
    shop.refuses("link -shared a.o -z cet-report=error", "a.o");
    assert!(shop.outcome("$ld -shared a.o -z force-bti 2>&1").0.contains("no meaning on x86-64"));
}

#[test]
fn the_output_needs_the_core_that_its_most_demanding_object_does() {
    let shop = Workshop::new();
    shop.write("a.c", "static int f(int x) { return x + 1; }");
    for (first, second, expected) in [
        ("armv5te", "armv7-a", "Tag_CPU_arch: v7\n"),
        ("armv6t2", "armv6-m", "Tag_CPU_arch: v7\n"),
        ("armv7e-m", "armv6-m", "Tag_CPU_arch: v7E-M\n"),
    ] {
        let cc = "clang-19 --target=arm-none-eabi -c a.c";
        shop.run(&format!("{cc} -march={first} -o a.o && {cc} -march={second} -o b.o"));
        for objects in ["a.o b.o", "b.o a.o"] {
            let shown = shop.run(&format!("$ld -e0 {objects} && readelf -A a.out"));
            assert!(shown.contains(expected), "{first} {second}: {shown}");
        }
    }
    let cc = "clang-19 --target=riscv64-linux-gnu -mabi=lp64 -c a.c";
    shop.run(&format!(
        "{cc} -march=rv64ic_zba -o a.o && {cc} -march=rv64ima_zicsr_zvl32b_zve32x -o b.o"
    ));
    let [ours, theirs] = ["$ld", "ld.lld-19"]
        .map(|ld| shop.run(&format!("{ld} -e0 a.o b.o && readelf -A a.out | sort")));
    assert_eq!(ours, theirs);
}

#[test]
fn objects_with_different_calling_conventions_are_refused() {
    let shop = Workshop::new();
    shop.write("a.c", "static float half(float x) { return x / 2; }");
    let cc = "clang-19 --target=armv7a-linux-gnueabihf -c a.c";
    shop.run(&format!(
        "{cc} -o hard.o && {cc} -mfloat-abi=softfp -o soft.o && {cc} -fshort-wchar -o short.o"
    ));
    shop.refuses("link -e0 hard.o soft.o", "Tag_ABI_VFP_args is 1 in `hard.o`, but 0 in `soft.o`");
    shop.run("$ld -e0 hard.o soft.o --no-warn-mismatch");
    assert!(
        shop.run("$ld -e0 hard.o short.o 2>&1").starts_with("warning: Tag_ABI_PCS_wchar_t is 4")
    );
    assert_eq!(shop.run("$ld -e0 hard.o short.o --no-wchar-size-warning 2>&1"), "");
    for align in [8, 16] {
        shop.assemble(
            "riscv64",
            &format!("align{align}"),
            &format!(".attribute stack_align, {align}"),
        );
    }
    shop.refuses("link -e0 align8.o align16.o", "Tag_RISCV_stack_align is 8");
}

#[test]
fn an_object_without_code_suits_any_abi() {
    let shop = Workshop::new();
    shop.assemble("riscv64", "a", "ret");
    shop.run("echo hello > blob && llvm-objcopy-19 -I binary -O elf64-littleriscv blob blob.o");
    assert!(shop.run("$ld -e0 blob.o a.o && readelf -h a.out").contains("double-float ABI"));
}

#[test]
fn without_an_operating_system_target2_is_relative() {
    let shop = Workshop::new();
    shop.assemble("arm", "a", ".word type(TARGET2)\ntype: .word 0");
    for (flags, is_direct) in
        [("-m armelf", true), ("-m armelf --target2=got-rel", false), ("", false)]
    {
        shop.run(&format!("$ld -e0 a.o {flags}"));
        assert_eq!(shop.section("a.out", ".text")[..4] == [4, 0, 0, 0], is_direct, "{flags}");
    }
}

#[test]
fn an_old_core_can_be_said_to_have_blx() {
    let shop = Workshop::new();
    shop.write("a.c", "void g(void); void f(void) { g(); g(); }");
    shop.write("b.c", "void g(void) {}");
    shop.run("clang-19 --target=armv5te-none-eabi -c a.c && clang-19 --target=armv5te-none-eabi -mthumb -c b.c");
    for (flag, count) in [("", 0), ("--use-blx", 2)] {
        let code = shop.run(&format!("$ld -e f a.o b.o {flag} && llvm-objdump-19 -d a.out"));
        assert_eq!(code.matches("blx").count(), count, "{code}");
    }
}
