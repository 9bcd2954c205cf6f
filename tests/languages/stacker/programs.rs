//! Source text, arguments, linking, and what is refused.

use cairn::{ErrorKind, Width};

use super::{main_with, source};
use crate::case::assert_reads;

#[test]
fn tokens_and_comments() {
    for (text, output) in [
        (":MAIN 1>d CR;", "1\n"),
        (":a-b_2 FALSE;:MAIN a-b_2>d\"x\">s;", "0x"),
        (": Dup 5 ; : MAIN Dup DUP + >d ;", "10"),
        (": MAIN \"a\\n # (\nb\" >s ;", "a\\n # (\nb"),
        (": MAIN 1 # 2 ( \"\n >d ; # the end", "1"),
        (": MAIN 1 ( 2 ( 3 ) 4 # ) >d ( 5 ) ;", "1"),
        (": MAIN 1 ( 2 ( 3 ) >d\n ;", "1"),
        (": MAIN 1 ( 2\n 3 ( 4 ) >d ;", "1"),
        (": MAIN 1 ( 2 ))) >d ;", "1"),
    ] {
        source(text).prints(output);
    }
}

#[test]
fn main_starts_with_the_arguments_under_its_name_and_their_count() {
    source(": MAIN >d SPACE DROP >s SPACE DROP ++ >d SPACE DROP >s SPACE DROP >s DROP >s ;")
        .args(&["-5", "12x", "0x10", ""])
        .prints("5 a.st -4 12x 0x10");
}

#[test]
fn files_link_through_forward_in_either_order() {
    let user = ("user.st", "FORWARD twice ; FORWARD unused ; FORWARD twice ; : MAIN 4 twice >d ;");
    let library = ("library.st", ": twice 2 * ;");
    for [first, second] in [[user, library], [library, user]] {
        crate::case::Case::new(first.0, first.1).and_file(second.0, second.1).prints("8");
    }
}

#[test]
fn names_that_do_not_link_are_refused() {
    source("FORWARD f ;\n: MAIN f ;").is_refused(&["`f` is declared but defined nowhere", "a.st:"]);
    source(": f ; : MAIN ;").and_file("b.st", "\n: f ;").is_refused(&[
        "`f` is defined twice",
        "b.st:2:3",
        "first defined at a.st:1:3",
    ]);
    source("").is_refused(&["there is no `MAIN`"]);
    source("FORWARD MAIN ;").is_refused(&["`MAIN`"]);
    source(": main ;").is_refused(&["there is no `MAIN`", "case sensitive"]);
    let mixed = main_with("").and_file("b.pf", "").is_refused(&["different languages"]);
    assert_eq!(mixed.kind(), ErrorKind::Usage);
}

#[test]
fn mistakes_are_refused_with_their_place_and_a_hint() {
    for (text, place, hint) in [
        (": MAIN dup ;", "1:8", "did you mean `DUP`"),
        (": MAIN != ;", "1:8", "`<>`"),
        (": square ; : MAIN sqare ;", "1:19", "did you mean `square`"),
        (": MAIN f ;\n: f ;", "1:8", "FORWARD f ;"),
        (": MAIN\n  1 IF 2 ;", "2:5", "has no `ENDIF`"),
        (": MAIN 1 WHILE ;", "1:10", "has no `END`"),
        (": MAIN 1 WHILE 1 IF END ENDIF ;", "1:18", "has no `ENDIF`"),
        (": MAIN ELSE ;", "1:8", "without an `IF`"),
        (": MAIN END ;", "1:8", "without a `WHILE`"),
        (": MAIN IF ELSE ELSE ENDIF ;", "1:16", "a second `ELSE`"),
        (": MAIN 1", "1:3", "has no `;`"),
        (": f 1\n: MAIN ;", "1:3", "has no `;`"),
        ("1 : MAIN ;", "1:1", "outside any definition"),
        (": DUP ;", "1:3", "built in"),
        (": 5 ;", "1:3", "expected a name"),
        (": MAIN \"abc ;", "1:8", "string is never closed"),
        (": MAIN ( abc ;", "1:8", "comment is never closed"),
        (": MAIN 4294967296 ;", "1:8", "--cell 64"),
        (": MAIN -2147483649 ;", "1:8", "does not fit a cell of 32 bits"),
        (": MAIN 0x100000000 ;", "1:8", "does not fit a cell of 32 bits"),
    ] {
        source(text).is_refused(&[&format!("a.st:{place}\n"), hint]);
    }
    for number in ["18446744073709551616", "-9223372036854775809"] {
        let wide = main_with(number).with(|options| options.cell = Width::W64);
        wide.is_refused(&["does not fit a cell of 64 bits"]);
    }
}

#[test]
fn wording_of_refusals() {
    assert_reads(
        &source(": MAIN\n  1 dup ;").is_refused(&[]),
        &[
            "error: unknown word `dup`",
            "  --> a.st:2:5",
            "   |",
            " 2 |   1 dup ;",
            "   |     ^^^",
            "  help: did you mean `DUP`?",
        ],
    );
    assert_reads(
        &source(": MAIN 1 IF\n  2 ;").is_refused(&[]),
        &[
            "error: this `IF` has no `ENDIF`",
            "  --> a.st:1:10",
            "   |",
            " 1 | : MAIN 1 IF",
            "   |          ^^",
            "  help: add `ENDIF` before the `;` at a.st:2:5",
        ],
    );
}
