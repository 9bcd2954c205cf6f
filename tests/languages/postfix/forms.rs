//! The text forms other than whole assembly.

use super::{program, source};
use crate::case::Case;

fn printing_string(definition: &str) -> Case {
    program("ADDR s|CALL prints|TRASH 4", &format!("RODATA|LABEL s|{definition}|TEXT"))
}

#[test]
fn a_debug_string_is_the_raw_rest_of_its_line() {
    for text in [
        "",
        " a ; b ",
        "\"quoted\\n\"",
        "a\rb",
        "ends in CR\r",
        "two\n\n lines",
        "last\n",
        "/* é */",
    ] {
        printing_string(&format!("SSTRING {text}")).prints(text);
    }
}

#[test]
fn crlf_line_ends_are_not_part_of_a_string() {
    let lines = "EXTERN prints|RODATA|LABEL s|SSTRING a\rb|c\r|TEXT|GLOBAL _main :function|\
                 LABEL _main|ADDR s|CALL prints|TRASH 4|INT 0|STFVAL32|RET|";
    Case::new("a.pf", lines.replace('|', "\r\n")).prints("a\rb\nc\r");
}

#[test]
fn the_compilers_own_comments_are_skipped() {
    program("        ;; before|INT 1|  ;; INT 2|CALL printi", "").prints("1");
    printing_string("SSTRING x|    ;; after").prints("x");
}

#[test]
fn pf2asm_has_free_form_tokens_escapes_and_constant_expressions() {
    let text = r#"EXTERN prints EXTERN printi EXTERN printd ; a comment
        RODATA LABEL s SBYTE "x" SSTRING "a\t\"b\"\\;\r\n" /* another,
global variables, over two lines */ TEXT GLOBAL _main, FUNC LABEL _main START
        ADDR s CALL prints INT (1 + 2) * 0x10 - 7 % 4 CALL printi
        INT 2 < 1 ? 5 : -9 / 2 CALL printi DOUBLE 2.5 CALL printd
        INT 0 STFVAL32 LEAVE RET"#;
    Case::new("a.pf", text).prints("xa\t\"b\"\\;\r\n45-42.5");
}

#[test]
fn pf2asm_takes_any_type_and_escape_and_wraps_its_integers() {
    let text = r#"EXTERN prints EXTERN printi EXTERN printd RODATA LABEL a:b SSTRING "\0\q" TEXT
        GLOBAL _main, anything LABEL _main START ADDR a:b CALL prints
        INT 010 CALL printi INT 4294967297 CALL printi INT !0 + +2 CALL printi
        DOUBLE 1.5e2 CALL printd INT 0 STFVAL32 LEAVE RET"#;
    Case::new("a.pf", text).prints("0q10131.5E2");
}

#[test]
fn the_ternary_instructions_are_refused_by_name() {
    for name in ["BADD", "TAKUM3 1.5", "DUP128", "STFVAL64I"] {
        let quoted = format!("`{}` is not supported", name.split(' ').next().unwrap());
        program(name, "").is_refused(&["a.pf:4:", &quoted, "P6"]);
    }
}

#[test]
fn pf2asm_mistakes_are_refused_with_their_place() {
    for (text, column, message) in [
        ("INT 1 / 0", 7, "division by zero"),
        ("SSTRING \"abc", 9, "never closed"),
        ("NOP /* abc", 5, "never closed"),
        ("GLOBAL x, +", 11, "expected a type"),
    ] {
        let place = format!("a.pf:2:{column}\n");
        source(&format!("GLOBAL _main, FUNC|{text}")).is_refused(&[&place, message]);
    }
    source(&format!("GLOBAL _main, FUNC|INT {}1", "(".repeat(100_000)))
        .is_refused(&["nests more than"]);
}

/// Assembly from `-g`, in which the code under most comments is left out.
fn assembly(body: &str) -> Case {
    let text = format!(
        "; EXTERN printi|; EXTERN printd|; EXTERN prints|; TEXT|segment\t.text._main|\
         ; GLOBAL _main, :function|global\t_main:function|; LABEL _main|_main:|\
         ; ENTER 8|\tpush\tebp|        ;; INT 1|{body}|; INT 0|; STFVAL32|; LEAVE|; RET|\tret|"
    );
    Case::new("a.asm", text.replace('|', "\n"))
}

#[test]
fn assembly_that_lacks_code_is_read_from_its_comments() {
    let double = "; DOUBLE 100000.|; RODATA|segment\t.rodata|; ALIGN|; LABEL _L1_cdk_emitter_internal|\
                  ; SDOUBLE 100000.|segment\t.text._main|; ADDR _L1_cdk_emitter_internal|; LDDOUBLE";
    let string = "; RODATA|segment\t.rodata|; LABEL s|; SBYTE 65|; SBYTE -23|\
                  ; SSTRING (value omitted -- see below)|\tdb\t\"it\", 39, \"s\", 10, \"RET\", 0|\
                  ; TEXT|segment\t.text._main";
    for (body, output) in [
        (format!("{double}|; CALL printd"), &b"1E5"[..]),
        (format!("; FLOAT 100000.|{double}|; D2F|; F2D|; CALL printd"), b"1E5"),
        (format!("{double}|; LOCAL -8|; DSTORE|; LOCAL -8|; LDDOUBLE|; CALL printd"), b"1E5"),
        (format!("{string}|; ADDR s|; CALL prints"), b"A\xe9it's\nRET"),
        ("; INT 7|; INT 1|; INT 2|; DUP64|; SP|; LDDOUBLE|; TRASH 16|; CALL printi".into(), b"7"),
        (
            "; INT 7|; INT 1|; LOCA -4|; LOCAL -4|; INCR 2|; DUP32|; LDINT|; ADD|; CALL printi"
                .into(),
            b"10",
        ),
    ] {
        assembly(&body).prints(output);
    }
}

#[test]
fn the_code_under_a_jump_tells_its_operand_order() {
    for (pops, output) in [("\tpop\tecx|\tpop\teax", ""), ("\tpop\teax|\tpop\tecx", "5")] {
        let jump = format!("; JLT skip|{pops}|\tcmp\teax, ecx|\tjl near skip");
        assembly(&format!("; INT 1|; INT 2|{jump}|; INT 5|; CALL printi|; LABEL skip"))
            .prints(output);
    }
}

#[test]
fn debug_form_mistakes_are_refused_with_their_line() {
    for (statement, message) in [
        ("LDIN", "did you mean `LDINT`"),
        ("INT", "takes an integer"),
        ("INT seven", "takes an integer"),
        ("INT 4294967296", "takes an integer of 32 bits"),
        ("DOUBLE x", "takes a real number"),
        ("JMP", "`JMP` takes"),
        ("ADD 1", "`ADD` takes"),
    ] {
        program(statement, "").is_refused(&["a.pf:4:", message]);
    }
    program("NOP", "BSS|SALLOC 2000000000|SALLOC 2000000000").is_over_a_limit(&["MiB"]);
}
