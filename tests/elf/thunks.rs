//! Branches that go too far, or into another instruction set. Each program is run.

use std::fmt::Write;

use crate::workshop::{Workshop, launcher};

/// Links `a.o` as both kinds of executable, on both engines, and checks its status.
#[track_caller]
fn exits_with(shop: &Workshop, machine: &str, flags: &str, status: i32) {
    for kind in ["", "-pie --no-dynamic-linker"] {
        let link = format!("$cairn link a.o {kind} {flags}");
        shop.run(&format!("{link} --engine interp && {link} --engine jit -o b && cmp a.out b"));
        let outcome = shop.outcome(&format!("{} ./a.out", launcher(machine)));
        assert_eq!(outcome.1, Some(status), "{link}");
    }
}

fn arm_function(section: &str, set: &str, name: &str, body: &str) -> String {
    format!(
        ".section {section},\"ax\",%progbits\n.{set}\n.balign 4\n.globl {name}\n\
         .type {name},%function\n{name}:\n{body}\n"
    )
}

#[test]
fn every_arm_branch_reaches_either_instruction_set_near_and_far() {
    let mut source = String::from(".syntax unified\n.arch armv7-a\n");
    let mut calls = String::new();
    let mut count = 0;
    for from in ["arm", "thumb"] {
        let wide = if from == "thumb" { ".w" } else { "" };
        for to in ["arm", "thumb"] {
            for section in [".text.near", ".far"] {
                for branch in [
                    "push {r4, lr}\nbl TARGET\npop {r4, pc}".into(),
                    "push {r4, lr}\nblx TARGET\npop {r4, pc}".into(),
                    format!("b{wide} TARGET"),
                    format!("cmp r0, r0\nbeq{wide} TARGET\nudf 0"),
                ] {
                    count += 1;
                    let target = format!("target{count}");
                    let body = branch.replace("TARGET", &target);
                    source += &arm_function(".text", from, &format!("caller{count}"), &body);
                    // A branch that lands on another target leaves a wrong count.
                    let body = format!("cmp r0, #{}\nit eq\naddeq r0, #1\nbx lr", count - 1);
                    source += &arm_function(section, to, &target, &body);
                    writeln!(calls, "bl caller{count}").unwrap();
                }
            }
        }
    }
    source +=
        &arm_function(".text", "arm", "_start", &format!("mov r0, #0\n{calls}mov r7, #1\nsvc 0"));
    let shop = Workshop::new();
    shop.assemble("arm", "a", &source);
    exits_with(&shop, "arm", "--section-start .far=0x8000000", count);
}

#[test]
fn thunks_lie_between_sections_when_the_code_is_longer_than_a_branch() {
    // A conditional Thumb branch reaches 1 MiB. Each function jumps to its mirror image's successor.
    const COUNT: usize = 40;
    let mut source = String::from(".syntax unified\n.arch armv7-a\n");
    for place in 0..COUNT {
        let step = if place < COUNT / 2 { 2 * place } else { 2 * (COUNT - place) - 1 };
        let body = format!("adds r0, #1\nbne.w step{}\n.zero 150000", step + 1);
        source += &arm_function(&format!(".text.{place}"), "thumb", &format!("step{step}"), &body);
    }
    source += &arm_function(".text", "thumb", "_start", "movs r0, #0\nb.w step0");
    source += &arm_function(".text", "arm", &format!("step{COUNT}"), "mov r7, #1\nsvc 0");
    let shop = Workshop::new();
    shop.assemble("arm", "a", &source);
    exits_with(&shop, "arm", "", COUNT as i32);
}

#[test]
fn aarch64_calls_and_jumps_past_128_mib() {
    let shop = Workshop::new();
    shop.assemble(
        "aarch64",
        "a",
        ".globl _start\n_start: mov x0, 1\nbl far\nbl far + 4\nb last\nback: mov x8, 93\nsvc 0\n\
         .section .far,\"ax\"\nfar: add x0, x0, 10\nadd x0, x0, 20\nret\nlast: add x0, x0, 4\nb back",
    );
    exits_with(&shop, "aarch64", "--section-start .far=0x40000000", 55);
}

const EXIT_FROM_THUMB: &str = "movs r0, #42\nmovs r7, #1\nsvc 0";

#[test]
fn a_core_without_blx_gets_thunks() {
    let source = [
        ".syntax unified\n.eabi_attribute Tag_CPU_arch, 2\n".into(),
        arm_function(".text", "arm", "_start", "bl first"),
        arm_function(".text.a", "thumb", "first", "bl second"),
        arm_function(".text.b", "arm", "second", "bl last"),
        arm_function(".text.c", "thumb", "last", EXIT_FROM_THUMB),
    ];
    let shop = Workshop::new();
    shop.assemble("arm", "a", &source.concat());
    assert_eq!(shop.outcome("$cairn link a.o && qemu-arm -cpu ti925t a.out").1, Some(42));
}

#[test]
fn a_thunk_is_aligned_in_a_section_that_is_not() {
    let shop = Workshop::new();
    shop.assemble(
        "arm",
        "a",
        &format!(
            ".syntax unified\n.thumb\n.globl _start\n.thumb_func\n_start: bl far\n.thumb_func\n\
             back: {EXIT_FROM_THUMB}\n.section .far,\"ax\"\n.thumb_func\nfar: bl back"
        ),
    );
    exits_with(&shop, "arm", "--section-start .far=0x8000002", 42);
}

#[test]
fn a_branch_in_a_long_section_takes_the_nearer_thunk() {
    let source = [
        ".syntax unified\n.section .text.a,\"ax\"\n.zero 0x110000\n".into(),
        arm_function(".text.a", "thumb", "_start", "cmp r0, r0\nbeq.w last\n.zero 0xd0000"),
        arm_function(".text.b", "thumb", "filler", ".zero 0x120000"),
        arm_function(".text.c", "thumb", "last", EXIT_FROM_THUMB),
    ];
    let shop = Workshop::new();
    shop.assemble("arm", "a", &source.concat());
    exits_with(&shop, "arm", "", 42);
}

#[test]
fn a_short_branch_into_the_other_instruction_set_is_refused() {
    let shop = Workshop::new();
    let jump = ".reloc ., R_ARM_THM_JUMP11, other\n.short 0xe7fe";
    let source = arm_function(".text", "thumb", "_start", jump)
        + &arm_function(".text.other", "arm", "other", "bx lr");
    shop.assemble("arm", "a", &source);
    let message = shop.refuses("link a.o", "R_ARM_THM_JUMP11");
    assert!(message.contains("a.o, .text+0x0"), "{message}");
}
