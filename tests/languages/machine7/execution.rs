//! What instructions do, and how programs trap.

use cairn::{ErrorKind, TrapKind, Width};

use super::object::*;
use super::{WIDTHS, file, source};
use crate::case::{assert_reads, chain};

#[test]
fn each_instruction_does_what_the_table_says() {
    let body_and_result: [(&[Instruction], u64); 9] = [
        (&[(PUSH, 1), (PUSH, 2), (POP, 99)], 1),
        (&[(PUSH, 1), (PUSH, 2), (SUM, 99)], 3),
        (&[(PUSH, 9), (PUSH, 0), (SUMX, 99)], 0),
        (&[(PUSH, 9), (PUSH, 4), (PUSH, 3), (PUSH, 1), (PUSH, 1), (SUM, 0), (SUMX, 0)], 7),
        (&[(PUSH_ARG, 0)], 20),
        (&[(PUSH, 5), (PUSH_ARG, 1)], 10),
        (&[(PUSH, 5), (POP, 0), (INC_SP, 2), (PUSH_LOCAL, 1)], 0),
        (&[(PUSH, 5), (PUSH, 6), (PUSH_LOCAL, 1)], 5),
        (&[(INC_SP, 2), (PUSH, 8), (POP_LOCAL, 2)], 8),
    ];
    for width in WIDTHS {
        for (body, result) in body_and_result {
            file(width, &object_words(width, 0, &[body, &[(RET, 99)]].concat()))
                .with(|options| options.print_stack = true)
                .args(&["10", "20"])
                .prints(format!("[10,20,{result}]\n"));
        }
    }
}

#[test]
fn arguments_stay_under_the_result_and_print_returns_zero() {
    source(
        "routine main {;push 5;push 1;call add;push 1;pcall 255;push 3;sumx;ret;};\
         routine add {;push_arg 0;push_arg 1;sum;ret;}",
    )
    .with(|options| options.print_stack = true)
    .prints("6\n[6]\n");
}

#[test]
fn sums_wrap_at_the_word_size_and_print_unsigned() {
    let add = source("routine 0 {;push_arg 0;push_arg 1;sum;push 1;pcall 255;ret;}");
    let narrow = add.clone().with(|options| options.word = Width::W32);
    narrow.clone().args(&["4294967295", "4294967295"]).prints("4294967294\n");
    add.clone().args(&["4294967295", "1"]).prints("4294967296\n");
    add.clone()
        .args(&["18446744073709551615", "18446744073709551615"])
        .prints(format!("{}\n", u64::MAX - 1));
    for (case, argument) in [(narrow, "4294967296"), (add, "seven")] {
        assert_eq!(case.args(&[argument]).is_refused(&[argument]).kind(), ErrorKind::Usage);
    }
}

#[test]
fn each_trap_names_its_instruction_and_caller() {
    use TrapKind::*;
    for (body, kind) in [
        ("pop", StackUnderflow),
        ("ret", StackUnderflow),
        ("push 1;sum", StackUnderflow),
        ("push 1;push 2;sumx", StackUnderflow),
        ("push 1;push_arg 0;sumx", StackUnderflow),
        ("push 1;pcall 255", StackUnderflow),
        ("push 1;push_local 0", BadSlot),
        ("push 1;push_local 2", BadSlot),
        ("push 1;pop_local 1", BadSlot),
        ("push_arg 2", BadArgument),
        ("push_arg 0xffffffffffffff", BadArgument),
        ("push 0;pcall 255", BadArgumentCount),
        ("push 1;push 1;push 2;pcall 255", BadArgumentCount),
        ("inc_sp 0xffffffffffffff", StackOverflow),
    ] {
        let main = "routine main {;push 7;push 1;pcall 255;push 2;call f;ret;}";
        let trap =
            source(&format!("{main};routine f {{;{body};ret;}}")).args(&["1"]).traps(kind, "7\n");
        let line = 9 + body.split(';').count();
        assert_eq!(chain(&trap), format!("f a.m7s:{line}:1 < main a.m7s:6:1"));
    }
}

#[test]
fn a_call_may_enter_the_middle_of_a_routine() {
    let callee = [(PUSH, 1), (PUSH, 2), (SUM, 0), (RET, 0)];
    let calling = |entry| {
        let main = [(CALL, entry), (PUSH, 1), (PCALL, PRINT), (RET, 0)];
        file(Width::W64, &object_words(Width::W64, 4, &[callee, main].concat()))
    };
    calling(0).prints("3\n");
    assert_reads(
        &calling(1).traps(TrapKind::StackUnderflow, ""),
        &[
            "trap: stack underflow",
            "  --> a.m7, word 0x5: sum",
            "  note: this needs 2 values, and the frame has 1",
            "  in: `at_4` at a.m7, word 0x5",
            "  called from: `main` at a.m7, word 0x7",
        ],
    );
}

#[test]
fn a_chain_of_100_000_distinct_routines_runs() {
    let links = (1..=100_000).flat_map(|next| [(CALL, 2 * next + 4), (RET, 0)]);
    let main = [(CALL, 4), (PUSH, 1), (PCALL, PRINT), (RET, 0)];
    let body: Vec<_> = main.into_iter().chain(links).chain([(PUSH, 9), (RET, 0)]).collect();
    let chain = file(Width::W64, &object_words(Width::W64, 0, &body));
    for &engine in cairn::Engine::ALL {
        let program = chain.clone().with(|options| options.engine = engine).load().unwrap();
        let mut output = Vec::new();
        let outcome = program.run().stdout(&mut output).finish().unwrap();
        assert_eq!((outcome.trap, &output[..]), (None, &b"9\n"[..]), "{engine}");
    }
}

#[test]
fn runaway_recursion_is_a_trap() {
    for body in ["call 0", "inc_sp 50;call 0;push_local 9", "push 3;call 1"] {
        source(&format!("routine 0 {{;{body};ret;}};routine 1 {{;push_arg 0;call 0;sum;ret;}}"))
            .with(|options| options.stack_bytes = 1 << 20)
            .traps(TrapKind::StackOverflow, "");
    }
}
