//! x86 assembly, read back to Postfix.

use std::fs;
use std::path::Path;

use cairn::{Stage, TrapKind};

use crate::case::{Case, assert_mentions};

/// A `_main` with 16 bytes of locals, whose `body` starts on line 9.
fn assembly(body: &str) -> Case {
    let text = format!(
        "extern printi|extern printd|segment\t.text|global\t_main:function|_main:|\
         \tpush\tebp|\tmov\tebp, esp|\tsub\tesp, 16|{body}|push dword 0|pop eax|leave|ret|extern prints|"
    );
    Case::new("a.asm", text.replace('|', "\n"))
}

fn ir(case: &Case) -> String {
    let mut listing = Vec::new();
    case.load().unwrap().dump(Stage::Ir, None, &mut listing).unwrap();
    let listing = String::from_utf8(listing).unwrap();
    listing.lines().filter_map(|line| line.split(';').next()).map(str::trim_end).collect()
}

/// So they also run at the same speed.
#[test]
fn a_compilers_output_gives_the_same_ir_with_and_without_comments() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/workloads/postfix");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let programs: Vec<_> = paths.filter(|path| path.extension() == Some("asm".as_ref())).collect();
    assert!(programs.len() >= 10);
    for path in programs {
        let text = fs::read_to_string(&path).unwrap();
        let bare: String = text.split_inclusive('\n').filter(|it| !it.starts_with(';')).collect();
        assert!(bare.len() < text.len());
        let [bare, commented] = [bare, text].map(|text| ir(&Case::new("a.asm", text)));
        assert!(bare == commented, "{}", path.display());
    }
}

#[test]
fn the_longest_expansion_wins_and_a_shorter_one_is_the_fallback() {
    let local = "lea eax, [ebp+-8]|push eax";
    let store = "pop ecx|pop eax|mov [ecx], eax";
    for (body, output) in [
        // `STINT` and `STFVAL32`, which begin like `STDOUBLE`.
        (format!("push dword 5|push dword 6|{local}|{store}|pop eax|push eax|call printi"), "5"),
        (
            format!(
                "push dword 5|push dword 6|{local}|{store}|pop eax|mov [ecx+4], eax|\
                 push dword [ebp-4]|call printi"
            ),
            "5",
        ),
        // `DUP32` and `LDINT`, which begin like `INCR`.
        (
            format!(
                "push dword 3|pop eax|mov [ebp-8], eax|{local}|push dword [esp]|pop eax|\
                 add dword [eax], 4|push dword [esp]|pop eax|push dword [eax]|call printi"
            ),
            "7",
        ),
        ("push dword 1|push dword 2|push dword 3|add esp, 8|call printi".into(), "1"),
        ("push dword 4|    ;; a compiler's remark|neg dword [esp]|call printi".into(), "-4"),
    ] {
        assembly(&body).prints(output);
    }
}

#[test]
fn the_operand_tells_data_apart() {
    let data =
        "segment .data|n:|dd 7|f:|dd 2.50000|p:|dd s|s:|db \"it\", 39, \"s\", 0|segment .text";
    let code = "push dword [$n]|call printi|push dword [$p]|call prints|push dword [$f]|\
                fld dword [esp]|sub esp, byte 4|fstp qword [esp]|call printd";
    assembly(&format!("{data}|{code}")).prints("7it's2.5");
}

#[test]
fn a_jump_means_the_instruction_that_emitted_it() {
    for (right, test, jumps) in [
        (2, "pop ecx|pop eax|cmp eax, ecx|jl", true),
        (2, "pop eax|pop ecx|cmp eax, ecx|jl", false),
        (1, "pop ecx|pop eax|cmp eax, ecx|jb", true),
        (1, "pop ecx|pop eax|cmp eax, ecx|jbe", false),
    ] {
        assembly(&format!(
            "push dword 1|push dword {right}|{test} near skip|push dword 5|call printi|skip:"
        ))
        .prints(if jumps { "" } else { "5" });
    }
}

#[test]
fn code_that_no_row_explains_is_refused_at_its_line() {
    for (body, line) in [
        ("mov eax, 4", 9),
        ("nop|int 0x80", 10),
        ("pop ecx|pop eax|cdq|div ecx|push eax", 12),
        ("; INT 1|push dword 1|rdtsc", 11),
        ("segment .tdata", 9),
    ] {
        assembly(body).is_refused(&["no Postfix instruction", &format!("a.asm:{line}:")]);
    }
    assembly("push dword 4294967296").is_refused(&["a.asm:9:", "32 bits"]);
    assembly("extern balanced3_print|mov eax, 4").is_refused(&["balanced3_print", "P6"]);
}

#[test]
fn a_trap_names_the_postfix_instruction() {
    let trap = assembly("push dword 1|push dword 0|pop ecx|pop eax|cdq|idiv ecx|push eax")
        .traps(TrapKind::DivisionByZero, "");
    assert_mentions(&trap, &["a.asm:11:", "DIV"]);
}
