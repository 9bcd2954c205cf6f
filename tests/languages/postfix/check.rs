//! `check`: each mistake is found at its line, and what working compilers do is not.

use cairn::TrapKind;

use super::{program, source};
use crate::case::{assert_mentions, assert_reads};

/// `sum(a, b)` gives a word, and `half(x)` a double.
const FUNCTIONS: &str = "LABEL sum|START|LOCV 8|LOCV 12|ADD|STFVAL32|LEAVE|RET|\
                         LABEL half|START|LOCAL 8|LDDOUBLE|DOUBLE 2|DDIV|STFVAL64|LEAVE|RET|\
                         DATA|LABEL pointer|SADDR half|LABEL word|SINT 0|LABEL after|SINT 0|TEXT";

/// A `*` marks the instruction that is to blame.
#[track_caller]
fn blames(kind: &str, body: &str, rest: &str) {
    let all = format!("{body}|INT 0|STFVAL32|LEAVE|RET|{rest}");
    let line = 4 + all.split('|').position(|it| it.starts_with('*')).unwrap();
    let rest = format!("{rest}|{FUNCTIONS}").replace('*', "");
    program(&body.replace('*', ""), &rest).has_findings(&[(kind, line)]);
}

#[test]
fn mistakes_of_depth() {
    for (kind, body) in [
        ("pop-into-frame", "INT 1|*ADD|LOCA -4"),
        ("missing-ldfval", "INT 9|INT 1|INT 2|CALL sum|*TRASH 8|ADD|LOCA -4"),
        ("trash-mismatch", "INT 9|INT 1|INT 2|CALL sum|*TRASH 4|LDFVAL32|ADD|LOCA -4"),
        ("trash-mismatch", "INT 9|INT 1|INT 2|CALL sum|*TRASH 12|LDFVAL32|ADD|LOCA -4"),
        ("trash-mismatch", "INT 9|INT 1|*TRASH 2|LOCA -4"),
        ("uneven-depth", "LOCV -4|JZ end|INT 1|LABEL end|*LOCA -8"),
    ] {
        blames(kind, body, "NOP");
    }
}

#[test]
fn mistakes_of_kind() {
    for (kind, body) in [
        ("word-as-double", "DOUBLE 1|*INT 2|DADD|TRASH 8"),
        ("word-as-double", "*INT 2|CALL printd|TRASH 8"),
        ("word-as-double", "*INT 2|ADDRV pointer|BRANCH|TRASH 8|LDFVAL64|TRASH 8"),
        ("word-as-double", "ADDR word|*LDDOUBLE|TRASH 8"),
        ("double-as-word", "*DOUBLE 2|NEG|TRASH 8"),
        ("double-as-word", "DOUBLE 2|LOCAL -8|STDOUBLE|*LOCV -8|LOCA -12"),
        ("uneven-kind", "INT 1|INT 2|LOCV -4|JZ end|TRASH 8|DOUBLE 1|LABEL end|*LOCA -8"),
        ("number-as-address", "LOCAL -4|*INT 5|STINT"),
        ("number-as-address", "DOUBLE 1|*ADDR pointer|BRANCH"),
        ("address-as-number", "*LOCAL -4|INT 2|MUL|LOCA -8"),
        ("address-as-number", "*LOCAL -4|CALL printi|TRASH 4"),
        ("double-as-word", "DOUBLE 2|LOCAL -8|STDOUBLE|INT 3|*LOCA -8|LOCAL -8|LDDOUBLE|TRASH 8"),
        ("double-as-word", "DATA|LABEL g|SDOUBLE 2.5|TEXT|*ADDRV g|LOCA -4"),
        ("word-as-double", "BSS|LABEL g|SALLOC 4|TEXT|DOUBLE 1|ADDR g|*STDOUBLE"),
        ("bad-address", "ADDR sum|*LDINT|BRANCH"),
        ("bad-address", "*CALL pointer"),
        ("bad-address", "RODATA|LABEL g|SINT 1|TEXT|INT 2|*ADDRA g"),
        ("code-in-data", "RODATA|LABEL s|SSTRING hi|ALIGN|*ADDR s|CALL prints|TRASH 4|TEXT"),
    ] {
        blames(kind, body, "NOP");
    }
}

#[test]
fn mistakes_in_a_function() {
    let caller = "CALL f|LDFVAL32|LOCA -4";
    for (kind, function) in [
        ("local-outside-frame", "*ENTER 4|INT 1|LOCA -8|INT 1|STFVAL32|LEAVE|RET"),
        ("local-outside-frame", "ENTER 4|DOUBLE 1|LOCAL -4|*STDOUBLE|INT 1|STFVAL32|LEAVE|RET"),
        ("local-outside-frame", "*START|INT 1|DUP32|LOCA -4|STFVAL32|LEAVE|RET"),
        ("local-outside-frame", "START|*LOCV 4|STFVAL32|LEAVE|RET"),
        ("result-overwritten", "START|INT 1|STFVAL32|*CALL println|LEAVE|RET"),
        (
            "result-size",
            "START|CALL readi|LDFVAL32|JZ x|INT 1|STFVAL32|LEAVE|RET|LABEL x|DOUBLE 1|*STFVAL64|LEAVE|RET",
        ),
        ("missing-enter", "*INT 1|STFVAL32|LEAVE|RET"),
        ("bad-return", "START|INT 1|STFVAL32|*RET"),
        ("bad-return", "INT 1|INT 1|STFVAL32|*RET"),
        ("missing-ret", "START|INT 1|STFVAL32|*LEAVE"),
        ("missing-ret", "START|INT 1|STFVAL32|*LEAVE|LEAVE|RET"),
        ("result-not-set", "START|*INT 1|LEAVE|RET"),
        ("result-overwritten", "ENTER 4|INT 1|STFVAL32|INT 2|*LOCA -4|LEAVE|RET"),
    ] {
        blames(kind, caller, &format!("LABEL f|{function}"));
    }
    blames("missing-enter", "ADDR f|BRANCH", "LABEL f|*INT 1|STFVAL32|LEAVE|RET");
}

#[test]
fn mistakes_with_a_result() {
    blames("result-size", "DOUBLE 1|CALL half|TRASH 8|*LDFVAL32|LOCA -4", "NOP");
    blames("result-size", "CALL readi|*LDFVAL64|LOCAL -8|STDOUBLE", "NOP");
    blames("result-overwritten", "CALL readi|*LOCAL -4|LDFVAL32|SWAP32|STINT", "NOP");
    blames("result-not-set", "CALL readd|LDFVAL64|*LDFVAL64|DADD|TRASH 8", "NOP");
    blames("result-overwritten", "INT 3|STFVAL32|INT 1|*LOCA -4|LEAVE|RET", "NOP");
    blames("result-unread", &format!("{}*CALL readd", "CALL readd|".repeat(6)), "NOP");
}

#[test]
fn the_habits_of_working_compilers_are_at_most_notes() {
    for (body, notes) in [
        ("LABEL top|INT 0|LOCV -4|JNZ top", &["uneven-depth"][..]),
        ("DOUBLE 1|CALL half|TRASH 4|LDFVAL64|LOCAL -8|STDOUBLE", &["trash-mismatch"]),
        ("INT 1|CALL printi|TRASH 2|INT 1|LOCA -4", &["trash-mismatch"]),
        ("DOUBLE 1|CALL half|TRASH 8", &["result-unread"]),
        ("LOCV -4|DUP32|JZ end|LOCV -8|AND|LABEL end|LOCA -4", &[]),
        ("INT 16|ALLOC|SP|LOCA -4|TRASH 16", &[]),
        ("INT 1|INT 2|CALL sum|TRASH 8", &[]),
        ("DOUBLE 2|SWAP32|CALL printi|TRASH 4|CALL printi|TRASH 4", &[]),
        ("LOCV -4|INT 0|DOUBLE 1|CALL tensor_put|TRASH 12|LOCA -4", &[]),
        (
            "INT 0|LABEL top|LOCV -4|DUP32|JZ end|INT 1|AND|LABEL end|LOCA -4|\
             INT 8|ALLOC|SP|LOCA -8|LOCV -4|JNZ top",
            &[],
        ),
        ("INT 0|INT 0|LOCAL -8|STDOUBLE|LOCV -4|LOCV -8|CALL printd|TRASH 8", &[]),
        ("DATA|JMP end|TEXT|LABEL end", &[]),
        ("JMP end|ADD|LABEL end", &[]),
    ] {
        let findings = program(body, &format!("{FUNCTIONS}|EXTERN tensor_put")).findings();
        assert_eq!(findings.iter().map(|it| it.kind()).collect::<Vec<_>>(), notes, "{body}");
        assert!(findings.iter().all(|it| it.is_note()), "{body}");
    }
}

#[test]
fn a_module_is_checked_without_a_main_or_the_rest_of_its_program() {
    source("EXTERN g|GLOBAL f :function|LABEL f|START|CALL g|LDFVAL32|STFVAL64|LEAVE|RET")
        .has_findings(&[("word-as-double", 6)]);
}

#[test]
fn a_finding_says_what_happens_natively_and_what_was_forgotten() {
    assert_reads(
        &program("INT 2|CALL printd|TRASH 8", "").findings()[0],
        &[
            "warning[word-as-double]: this pushes a word, but `CALL printd` on line 5 takes it for a double",
            "  --> a.pf:4:1",
            "   |",
            " 4 | INT 2",
            "   | ^^^^^",
            "  natively: the word under it becomes the other half, and the value is garbage",
            "  help: an `I2D` is probably missing after this",
        ],
    );
}

#[test]
fn a_trap_comes_with_the_findings_that_could_explain_it() {
    let trap = program("LOCAL -4|INT 5|STINT", "").traps(TrapKind::BadStore, "");
    assert_eq!(trap.findings().len(), 1);
    assert_mentions(&trap, &["number-as-address", "push the value first"]);
    let trap = program("INT 1|INT 0|DIV", "").traps(TrapKind::DivisionByZero, "");
    assert!(trap.findings().is_empty());
}
