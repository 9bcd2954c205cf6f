//! `check` on Stacker and Machine #7, where it reports only an underflow that is certain.

use crate::case::Case;

#[test]
fn stacker() {
    for (text, lines) in [
        (": MAIN DROP2 1\nDROP2 ;", &[2][..]),
        (": add\n+ ;\n: MAIN 1 add add add ;", &[2]),
        (": MAIN DROP2 <d IF 1 ENDIF\nDROP2 ;", &[2]),
        // On one path there is enough.
        (": MAIN DROP2 <d IF 1 ENDIF DROP ;", &[]),
        (": MAIN DROP2 <d WHILE DUP -- END DROP2 ;", &[]),
        // The missing cell is an argument.
        (": MAIN DROP2 >d ;", &[]),
        (": add + ;", &[]),
    ] {
        let expected: Vec<_> = lines.iter().map(|&line| ("underflow", line)).collect();
        Case::new("a.st", text).has_findings(&expected);
    }
}

#[test]
fn machine7() {
    for (body, lines) in [
        ("routine main {|push 1|sum|ret|}", &[3][..]),
        ("routine f {|push_arg 1|ret|}|routine main {|push 1|call f|ret|}", &[7]),
        ("routine f {|pop|ret|}", &[2]),
        ("routine main {|push_arg 0|push 1|sum|ret|}", &[]),
    ] {
        let expected: Vec<_> = lines.iter().map(|&line| ("underflow", line)).collect();
        Case::new("a.m7s", body.replace('|', "\n")).has_findings(&expected);
    }
}
