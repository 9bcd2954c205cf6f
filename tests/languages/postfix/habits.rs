//! The untidy things that real compilers emit, all of which work natively.

use super::{SHOW, leaves, program, source};

/// Runs `body` 5000 times, which makes it hot, with the count in local -4.
fn hot_loop(body: &str) -> String {
    format!("INT 0|LOCA -4|LABEL top|{body}|LOCAL -4|INCR 1|LDINT|INT 5000|JLT top")
}

#[test]
fn words_leaked_in_a_loop_stay_on_the_stack() {
    program(&format!("{}|{SHOW}|{SHOW}", hot_loop("LOCV -4")), "").prints("4999 4998 ");
}

#[test]
fn blocks_allocated_in_a_loop_stay_apart() {
    let link = "INT 8|ALLOC|SP|LOCA -12|LOCV -8|LOCV -4|LOCV -12|STDOUBLE|LOCV -12|LOCA -8";
    let sum =
        "INT 0|LABEL walk|LOCV -8|LDDOUBLE|SWAP32|DUP32|LOCA -8|LOCA -12|ADD|LOCV -12|JNZ walk";
    program(&format!("INT 0|LOCA -8|{}|{sum}|{SHOW}", hot_loop(link)), "").prints("12497500 ");
}

#[test]
fn a_function_valued_global_may_change_while_its_caller_is_hot() {
    let functions =
        "LABEL one|INT 1|STFVAL32|RET|LABEL ten|INT 10|STFVAL32|RET|DATA|LABEL f|SADDR one";
    let call = "ADDRV f|BRANCH|LDFVAL32|ADD|LOCV -4|INT 4499|JNE same|ADDR ten|ADDRA f|LABEL same";
    leaves(&format!("INT 0|{}", hot_loop(call)), functions, &[4500 + 5000]);
}

#[test]
fn an_indirect_callee_may_drop_its_arguments() {
    let functions = "LABEL f|RETN 4|DATA|LABEL variable|SADDR f";
    for callee in ["ADDR f", "ADDRV variable"] {
        leaves(&format!("INT 7|INT 8|INT 9|{callee}|BRANCH|TRASH 4"), functions, &[7]);
        let call = format!("LABEL _main|START|INT 7|INT 8|INT 9|{callee}|BRANCH|TRASH 4");
        source(&format!("GLOBAL _main :function|{call}|STFVAL32|LEAVE|RET|{functions}"))
            .exits(7, "");
    }
}

#[test]
fn a_function_may_be_written_inside_another_while_operands_are_live() {
    let inner = "LABEL f|START|INT 2|STFVAL32|LEAVE|RET";
    leaves(&format!("INT 1|JMP over|{inner}|LABEL over|CALL f|LDFVAL32"), "", &[1, 2]);
    leaves(&format!("INT 1|TEXT f|{inner}|TEXT|CALL f|LDFVAL32"), "", &[1, 2]);
}

#[test]
fn control_falls_from_one_code_segment_into_the_next() {
    source("TEXT 7|INT 2|ADD|STFVAL32|RET|TEXT |GLOBAL _main :function|LABEL _main|INT 1")
        .exits(3, "");
}

#[test]
fn frames_are_plain_memory() {
    // A local below the size given to `ENTER` is the operand that lies there.
    leaves("INT 1|INT 9|LOCA -24|LOCV -24", "", &[9, 9]);
    // Popping more than was pushed reads locals, and then the saved frame pointer.
    source("GLOBAL _main :function|LABEL _main|ENTER 4|INT 7|LOCA -4|ADD|STFVAL32|LEAVE|RET")
        .exits(7, "");
    let reach_up = "LABEL f|START|INT 5|LOCV 0|INT 4|SUB|STINT|LEAVE|RET";
    leaves("INT 1|LOCA -4|CALL f|LOCV -4", reach_up, &[5]);
    leaves("INT 1|CALL f", "LABEL f|START|INT 5|LOCA 8|LEAVE|RET", &[5]);
}

#[test]
fn harmless_oddities_run() {
    leaves("DOUBLE 1|NOT", "", &[0x3ff0_0000, -1]);
    leaves("INT 3|ADDR _main|LDINT|TRASH 4", "DATA|JMP _main", &[3]);
    let past_the_end = "ADDR last|INT 1500|ADD";
    leaves(
        &format!("INT 3|{past_the_end}|STINT|{past_the_end}|LDINT"),
        "BSS|LABEL last|SALLOC 4",
        &[3],
    );
    source("JMP _main|GLOBAL _main :function|LABEL _main|INT 300|STFVAL32|RET|ADD|ADD")
        .exits(44, "");
}

#[test]
fn a_hundred_thousand_calls_may_nest() {
    let down = "LABEL f|ENTER 8|INT 0|STFVAL32|LOCV 8|JZ done|LOCV 8|INT 1|SUB|CALL f|TRASH 4|\
                LDFVAL32|INT 2|ADD|STFVAL32|LABEL done|LEAVE|RET";
    leaves("INT 100000|CALL f|TRASH 4|LDFVAL32", down, &[200_000]);
}

#[test]
fn a_callee_that_was_given_too_little_finds_its_callers_lowest_local() {
    let functions = "LABEL f|START|LOCV 8|INT 1|ADD|LOCA 8|LEAVE|RET|DATA|LABEL variable|SADDR f";
    for call in ["CALL f", "ADDR variable|LDINT|BRANCH", "ADDRV variable|INT 0|ADD|BRANCH"] {
        let main = format!("LABEL _main|ENTER 4|INT 41|LOCA -4|{call}|LOCV -4|STFVAL32|LEAVE|RET");
        source(&format!("GLOBAL _main :function|{main}|{functions}")).exits(42, "");
    }
}

#[test]
fn a_huge_loop_may_be_entered_at_many_points() {
    let choices: String =
        (0..1500).map(|case| format!("LOCV -4|INT 1500|MOD|INT {case}|JEQ c{case}|")).collect();
    let cases: String =
        (0..1500).map(|case| format!("|LABEL c{case}|LOCAL -8|INCR 1|TRASH 4")).collect();
    let total = (0..5000).map(|round| 1500 - round % 1500).sum();
    leaves(
        &format!("INT 0|LOCA -8|{}|LOCV -8", hot_loop(&format!("{choices}NOP{cases}"))),
        "",
        &[total],
    );
}

#[test]
fn a_frame_as_large_as_an_integer_overflows_the_stack() {
    let main = "LABEL _main|ENTER 2147483647|LOCV -4|LOCAL -4|DUP32|TRASH 4|STINT|LEAVE|RET";
    source(&format!("GLOBAL _main :function|{main}")).traps(cairn::TrapKind::StackOverflow, "");
}
