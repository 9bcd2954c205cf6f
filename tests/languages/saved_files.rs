//! Files as editors save them give the clean file's result.

use cairn::{Language, TrapKind};

use crate::case::{Case, chain};

/// Each prints a line and then traps, so that places are compared too. `é` is only in comments.
const PROGRAMS: [(&str, &str, TrapKind); 5] = [
    (
        "a.m7s",
        "routine 0 { // é\n push 7\n push 1\n pcall 255\n sum\n ret\n}\n",
        TrapKind::StackUnderflow,
    ),
    ("a.st", ": MAIN # é\n 7 >d CR ( é )\n 0 1 /\n;\n", TrapKind::DivisionByZero),
    (
        "a.pf",
        "GLOBAL _main :function\n  ;; é\nEXTERN printi\nEXTERN println\nLABEL _main\nINT 7\n\
         CALL printi\nCALL println\nLDINT\n",
        TrapKind::BadLoad,
    ),
    (
        "pf2asm.pf",
        "GLOBAL _main, FUNC ; é\nEXTERN printi EXTERN println\nLABEL _main INT 7\n\
         CALL printi CALL println LDINT\n",
        TrapKind::BadLoad,
    ),
    (
        "a.asm",
        "; TEXT\nsegment .text\n; GLOBAL _main, :function\n  ;; é\n; EXTERN printi\n; EXTERN println\n; LABEL _main\n\
         ; INT 7\n; CALL printi\n; CALL println\n; LDINT\n",
        TrapKind::BadLoad,
    ),
];

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(bytes_of).collect()
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    for (name, text, kind) in PROGRAMS {
        let (clean, crlf) = (Case::new(name, text).traps(kind, "7\n"), text.replace('\n', "\r\n"));
        for saved in [
            format!("\u{feff}{text}").into_bytes(),
            utf16(&crlf, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes).split_off(2),
            crlf.clone().into_bytes(),
            crlf.trim_end().into(),
            text.trim_end().into(),
            text.chars().map(|latin1| latin1 as u8).collect(),
        ] {
            assert_eq!(Case::new(name, saved).traps(kind, "7\n"), clean);
        }
    }
}

#[test]
fn tabs_are_white_space() {
    for (name, text, kind) in PROGRAMS.into_iter().filter(|(name, ..)| *name != "a.asm") {
        let with = |space| chain(&Case::new(name, text.replace(' ', space)).traps(kind, "7\n"));
        assert_eq!(with("\t"), with(" "));
    }
}

#[test]
fn extensions_may_be_in_upper_case_or_be_overridden() {
    for (name, text, kind) in PROGRAMS {
        Case::new(&name.to_uppercase(), text).traps(kind, "7\n");
    }
    let misnamed = Case::new("a.txt", ": MAIN 7 >d ;");
    misnamed.is_refused(&["cannot tell the language of `a.txt`", "--lang"]);
    misnamed.with(|options| options.language = Some(Language::Stacker)).prints("7");
}

#[test]
fn strings_keep_their_bytes() {
    Case::new("a.st", *b": MAIN \"caf\xe9\" >s ;").prints(b"caf\xe9");
    Case::new("a.st", utf16(": MAIN \"café\" >s ;", u16::to_le_bytes)).prints("café");
    Case::new("a.st", ": MAIN\r\n\"a\r\nb\" >s ;\r\n").prints("a\nb");
    let postfix =
        b"EXTERN prints\nRODATA\nLABEL s\nSSTRING caf\xe9\nTEXT\nGLOBAL _main :function\n\
                    LABEL _main\nADDR s\nCALL prints\nTRASH 4\nINT 0\nSTFVAL32\nRET";
    Case::new("a.pf", *postfix).prints(b"caf\xe9");
}

#[test]
fn other_encodings_are_refused_as_such() {
    Case::new("a.st", *b"\xff\xfe\0\0:\0\0\0").is_refused(&["UTF-32", "save the file as UTF-8"]);
    let mut cut_short = utf16(": MAIN ;", u16::to_le_bytes);
    cut_short.pop();
    Case::new("a.st", cut_short).is_refused(&["not valid UTF-16"]);
}

#[test]
fn columns_count_characters() {
    Case::new("a.st", ": MAIN \"ééé\" oops ;").is_refused(&["a.st:1:14\n"]);
}
