//! The dialect of compilers written in C, and its library.

use cairn::TrapKind;

use super::{push_exactly, source};
use crate::case::Case;

const LIBRARY: &str =
    "_printi _prints _printd _printr _printsp _itoa _atoi _readi _readr _readln _debug";

fn program(body: &str, rest: &str) -> Case {
    let externs: String = LIBRARY.split(' ').map(|name| format!("EXTRN {name}|")).collect();
    source(&format!(
        "GLOBL _main :function|LABEL _main|ENTER 16|{body}|IMM 0|POP|LEAVE|RET|{rest}|{externs}"
    ))
}

#[test]
fn the_debug_form_has_its_own_data_and_remarks() {
    let data =
        "RODATA|LABEL s|CHAR 0x41|STR \"b \\n;\" \r|LABEL d|DOUBLE 2.750000e+00|LABEL l|LONG -2";
    let code = "COMM any text|BEGIN f|BB|ADDR s|CALL _prints|ADDR d|LOAD2|CALL _printd|\
                ADDR l|IMM 4|ADD|LD64|CALL _printi|END";
    program(code, data).prints("Ab \\n;2.75-1");
    program("ASM nop", "").is_refused(&["`ASM` is not supported", "a.pf:4:"]);
}

#[test]
fn some_instructions_differ() {
    for (body, output) in [
        ("IMM 9|IMM 1|LOCA -4|LOCAL -4|INCR 2|LOCV -4|ADD", "12"),
        ("IMM -5|LOCAL -8|ST64|LOCV -4", "-1"),
        ("IMM 11|I2D|IMM 4|I2D|DDIV|D2I", "2"),
    ] {
        program(&format!("{body}|CALL _printi"), "").prints(output);
    }
}

#[test]
fn the_entry_may_be_called_entry() {
    source("GLOBL _entry :function|LABEL _entry|START|LOCV 8|POP|LEAVE|RET")
        .args(&["a", "b"])
        .exits(3, "");
}

#[test]
fn the_library_converts_in_its_own_way() {
    for (text, value) in [("12x3", "12"), (" 5", "0"), ("+5", "0"), ("-7", "-7")] {
        let data = format!("RODATA|LABEL s|STR \"{text}\"|TEXT");
        program("ADDR s|CALL _atoi|PUSH|CALL _itoa|PUSH|CALL _prints", &data).prints(value);
    }
    program(&format!("{}|CALL _printd", push_exactly(1e-14)), "").prints("1E-14");
    program("CALL _readr|PUSH|CALL _printr|CALL _debug|IMM -1|CALL _printsp", "")
        .stdin("2.5\n")
        .prints("2.5");
    program("IMM 0|CALL _prints", "").traps(TrapKind::BadLoad, "");
    program("CALL write", "EXTRN write").is_refused(&["`write` is not supported"]);
}

#[test]
fn its_assembly_has_its_own_expansions() {
    let text = "; EXTRN|extern $_printi|; TEXT|segment .text|; GLOBL|global $_main:function|\
                ; LABEL|$_main:|; ENTER|push ebp|mov ebp, esp|sub esp, 4|\
                ; IMM|push dword 1|; LOCA|pop eax|mov [ebp+-4], eax|\
                ; IMM|push dword 20|; LOCAL|lea eax, [ebp+-4]|push eax|; INCR|pop eax|add dword [eax], 2|\
                ; LOCV|push dword [ebp+-4]|; SWAP|pop eax|pop ecx|push eax|mov eax, ecx|push eax|\
                ; COPY2|push dword [esp+4]|push dword [esp+4]|\
                ; JGT|pop eax|pop ecx|cmp ecx, eax|jg near $_i1|; SUB|pop eax|sub dword [esp], eax|\
                ; LABEL|$_i1:|; BB|; CALL|call $_printi|; POP|pop eax|; LEAVE|leave|; RET|ret|";
    Case::new("a.asm", text.replace('|', "\n")).exits(-17i8 as u8, "-17");
}
