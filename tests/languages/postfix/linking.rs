//! Labels, and several modules in one program.

use cairn::ErrorKind;

use super::{leaves, program, source};
use crate::case::{Case, assert_reads};

fn and_module(case: Case, text: &str) -> Case {
    case.and_file("b.pf", text.replace('|', "\n"))
}

#[test]
fn modules_share_globals_and_keep_other_labels_private() {
    let main = program(
        "CALL f|ADDRV p|LDINT|CALL printi|ADDRV _L1|CALL printi",
        "EXTERN f|EXTERN f|EXTERN shared|EXTERN unused|EXTERN p|DATA|LABEL _L1|SINT 1|LABEL p|SADDR shared",
    );
    let other = "GLOBAL f :function|LABEL f|ADDRV _L1|ADDRA shared|RET|\
                 DATA|LABEL _L1|SINT 2|BSS|GLOBAL shared :object|LABEL shared|SALLOC 4";
    and_module(main, other).prints("21");
}

#[test]
fn a_dot_label_belongs_to_the_label_before_it() {
    let functions = "LABEL f|JMP .x|LABEL .x|INT 1|STFVAL32|RET|LABEL g|JMP .x|LABEL .x|JMP f.x";
    leaves("CALL g|LDFVAL32", functions, &[1]);
}

#[test]
fn a_program_may_define_a_name_of_the_runtime_library() {
    leaves("CALL strlen|LDFVAL32", "LABEL strlen|INT 8|STFVAL32|RET", &[8]);
}

#[test]
fn every_undefined_name_is_listed_with_file_and_line() {
    let error = and_module(program("CALL one|ADDR two", "EXTERN one"), "DATA|SADDR three")
        .is_refused(&[
            "`one` is not",
            "a.pf:4:",
            "`two` is not",
            "a.pf:5:",
            "`three` is not",
            "b.pf:2:",
        ]);
    assert_eq!(error.kind(), ErrorKind::Link);
}

#[test]
fn a_name_that_is_nearly_linked_gets_the_missing_directive() {
    and_module(program("CALL f", "EXTERN f"), "LABEL f|RET")
        .is_refused(&["add `GLOBAL f`", "b.pf:1:"]);
    and_module(program("CALL f", ""), "GLOBAL f :function|LABEL f|RET")
        .is_refused(&["add `EXTERN f`"]);
    source("LABEL _main|RET").is_refused(&["`_main` is not exported"]);
    source("DATA|GLOBAL _main :object|LABEL _main|SINT 0").is_refused(&["not in a code segment"]);
    source("").is_refused(&["there is no `_main`"]);
}

#[test]
fn duplicates_are_refused_with_both_places() {
    program("LABEL x|LABEL x", "").is_refused(&["`x` is defined twice", "a.pf:5:", "a.pf:4:"]);
    let twice = and_module(program("NOP", ""), "NOP|LABEL _main|GLOBAL _main :function|RET");
    assert_reads(
        &twice.is_refused(&[]),
        &[
            "error: `_main` is defined twice",
            "  --> b.pf:2:1",
            "   |",
            " 2 | LABEL _main",
            "   | ^^^^^^^^^^^",
            "  note: first defined at a.pf:2:1",
        ],
    );
}

#[test]
fn runtime_functions_that_are_left_out_are_refused_only_when_used() {
    for name in ["sys_write", "fprints", "freadb", "balanced3_print", "takum3_read"] {
        let declaration = format!("EXTERN {name}");
        program("NOP", &declaration).prints("");
        program(&format!("CALL {name}"), &declaration)
            .is_refused(&[&format!("`{name}` is not supported")]);
    }
}
