//! The x86 text that the emitters write for each Postfix instruction.
//!
//! `;` separates lines. `{n}` is an integer, `{v}` a real, `{l}` a label, and `{s}` a list of bytes.
//! Equal text has equal meaning, so `LDFLOAT` is read as `LDINT`, and `DUP64` needs a row only to
//! keep its name.

use super::Dialect;

/// A mnemonic, its text, and the one dialect that writes it, if only one does.
pub(super) type Expansion = (&'static str, String, Option<Dialect>);

#[rustfmt::skip]
const IN_BOTH: &[(&str, &str)] = &[
    ("BSS", "segment .bss"),
    ("DATA", "segment .data"),
    ("RODATA", "segment .rodata"),
    ("TEXT", "segment .text"),
    ("TEXT", "segment .text."),
    ("TEXT", "segment .text.{l}"),
    ("SBYTE", "db {n}"),
    ("SSTRING", "db {s}"),
    ("SSHORT", "dw {n}"),
    ("SINT", "dd {n}"),
    ("SFLOAT", "dd {v}"),
    ("SADDR", "dd {l}"),
    ("SDOUBLE", "dq {v}"),
    ("LONG", "dq {n}"),
    ("SALLOC", "resb {n}"),
    ("ALIGN", "align 4"),
    ("LABEL", "{l}:"),
    ("EXTERN", "extern {l}"),
    ("GLOBAL", "global {l}"),
    ("GLOBAL", "global {l}:function"),
    ("GLOBAL", "global {l}:object"),

    ("INT", "push dword {n}"),
    ("ADDR", "push dword {l}"),
    ("ADDRV", "push dword [{l}]"),
    ("ADDRA", "pop eax; mov [{l}], eax"),
    ("LOCAL", "lea eax, [ebp{n}]; push eax"),
    ("LOCV", "push dword [ebp{n}]"),
    ("LOCA", "pop eax; mov [ebp{n}], eax"),
    ("LDBYTE", "pop ecx; movsx eax, byte [ecx]; push eax"),
    ("LDSHORT", "pop ecx; movsx eax, word [ecx]; push eax"),
    ("LDINT", "pop eax; push dword [eax]"),
    ("LDDOUBLE", "pop eax; push dword [eax+4]; push dword [eax]"),
    ("STBYTE", "pop ecx; pop eax; mov [ecx], al"),
    ("STSHORT", "pop ecx; pop eax; mov [ecx], ax"),
    ("STINT", "pop ecx; pop eax; mov [ecx], eax"),
    ("STDOUBLE", "pop ecx; pop eax; mov [ecx], eax; pop eax; mov [ecx+4], eax"),
    ("SP", "push esp"),
    ("ALLOC", "pop eax; sub esp, eax"),
    ("TRASH", "add esp, {n}"),
    ("DUP32", "push dword [esp]"),
    ("DUP64", "push esp; pop eax; push dword [eax+4]; push dword [eax]"),
    ("SWAP32", "pop eax; pop ecx; push eax; push ecx"),
    ("SWAP64", "pop eax; pop ebx; pop ecx; pop edx; push ebx; push eax; push edx; push ecx"),

    ("NEG", "neg dword [esp]"),
    ("NOT", "not dword [esp]"),
    ("ADD", "pop eax; add dword [esp], eax"),
    ("SUB", "pop eax; sub dword [esp], eax"),
    ("AND", "pop eax; and dword [esp], eax"),
    ("OR", "pop eax; or dword [esp], eax"),
    ("XOR", "pop eax; xor dword [esp], eax"),
    ("MUL", "pop eax; imul dword eax, [esp]; mov [esp], eax"),
    ("DIV", "pop ecx; pop eax; cdq; idiv ecx; push eax"),
    ("MOD", "pop ecx; pop eax; cdq; idiv ecx; push edx"),
    ("UDIV", "pop ecx; pop eax; xor edx, edx; idiv ecx; push eax"),
    ("UMOD", "pop ecx; pop eax; xor edx, edx; idiv ecx; push edx"),
    ("ROTL", "pop ecx; rol dword [esp], cl"),
    ("ROTR", "pop ecx; ror dword [esp], cl"),
    ("SHTL", "pop ecx; sal dword [esp], cl"),
    ("SHTRU", "pop ecx; shr dword [esp], cl"),
    ("SHTRS", "pop ecx; sar dword [esp], cl"),

    ("DNEG", "fld qword [esp]; fchs; fstp qword [esp]"),
    ("DADD", "fld qword [esp]; add esp, byte 8; fld qword [esp]; faddp st1; fstp qword [esp]"),
    ("DSUB", "fld qword [esp]; add esp, byte 8; fld qword [esp]; fsubrp st1; fstp qword [esp]"),
    ("DMUL", "fld qword [esp]; add esp, byte 8; fld qword [esp]; fmulp st1; fstp qword [esp]"),
    ("DDIV", "fld qword [esp]; add esp, byte 8; fld qword [esp]; fdivrp st1; fstp qword [esp]"),
    ("DCMP", "fld qword [esp]; fld qword [esp+8]; add esp, byte 12; fsubrp st1; fxtract; ffree st1; fistp dword [esp]"),
    ("D2F", "fld qword [esp]; add esp, byte 4; fstp dword [esp]"),
    ("F2D", "fld dword [esp]; sub esp, byte 4; fstp qword [esp]"),
    ("D2I", "fld qword [esp]; add esp, byte 4; fistp dword [esp]"),
    ("I2D", "fild dword [esp]; sub esp, byte 4; fstp qword [esp]"),

    ("ENTER", "push ebp; mov ebp, esp; sub esp, {n}"),
    ("START", "push ebp; mov ebp, esp"),
    ("LEAVE", "leave"),
    ("CALL", "call {l}"),
    ("BRANCH", "pop eax; call eax"),
    ("RET", "ret"),
    ("RETN", "ret {n}"),
    ("STFVAL32", "pop eax"),
    ("STFVAL64", "fld qword [esp]; add esp, byte 8"),
    ("LDFVAL32", "push eax"),
    ("LDFVAL64", "sub esp, byte 8; fstp qword [esp]"),
    ("JMP", "jmp dword {l}"),
    ("LEAP", "pop eax; jmp eax"),
    ("JZ", "pop eax; cmp eax, byte 0; je near {l}"),
    ("JNZ", "pop eax; cmp eax, byte 0; jne near {l}"),
    ("NOP", "nop"),
];

#[rustfmt::skip]
const IN_CDK: &[(&str, &str)] = &[
    ("INCR", "push dword [esp]; pop eax; add dword [eax], {n}"),
    ("DECR", "push dword [esp]; pop eax; sub dword [eax], {n}"),
];

#[rustfmt::skip]
const IN_MACROS: &[(&str, &str)] = &[
    ("INCR", "pop eax; add dword [eax], {n}"),
    ("DECR", "pop eax; sub dword [eax], {n}"),
    ("COPY2", "push dword [esp+4]; push dword [esp+4]"),
    ("SWAP", "pop eax; pop ecx; push eax; mov eax, ecx; push eax"),
    ("DCMP", "fld qword [esp+8]; fld qword [esp]; add esp, byte 12; fsubp st1; fxtract; ffree st1; fistp dword [esp]"),
    ("ST64", "pop ecx; pop eax; mov [ecx], eax; and eax, 0x80000000; mov eax, 0; mov edx, -1; cmovnz eax, edx; mov [ecx+4], eax"),
];

/// Each comparison, and x86's name for its condition.
#[rustfmt::skip]
const COMPARISONS: [(&str, &str); 10] = [
    ("EQ", "e"), ("NE", "ne"), ("GT", "g"), ("GE", "ge"), ("LE", "le"), ("LT", "l"),
    ("UGT", "a"), ("UGE", "ae"), ("ULE", "be"), ("ULT", "b"),
];

/// Each jump, the same with its operands exchanged, and x86's condition. The emitters have `JULE`
/// and `JULT` the wrong way round, and the text is read as what was meant.
#[rustfmt::skip]
const JUMPS: [(&str, &str, &str); 10] = [
    ("JEQ", "JEQ", "e"), ("JNE", "JNE", "ne"),
    ("JGT", "JLT", "g"), ("JGE", "JLE", "ge"), ("JLE", "JGE", "le"), ("JLT", "JGT", "l"),
    ("JUGT", "JULT", "a"), ("JUGE", "JULE", "ae"), ("JULE", "JUGE", "b"), ("JULT", "JUGT", "be"),
];

pub(super) fn all() -> Vec<Expansion> {
    let tables = [(IN_BOTH, None), (IN_CDK, Some(Dialect::Cdk)), (IN_MACROS, Some(Dialect::Macro))];
    let mut all = Vec::new();
    for (table, dialect) in tables {
        all.extend(table.iter().map(|&(name, text)| (name, text.into(), dialect)));
    }
    for (name, condition) in COMPARISONS {
        let text =
            format!("pop eax; xor ecx, ecx; cmp [esp], eax; set{condition} cl; mov [esp], ecx");
        all.push((name, text, None));
    }
    for (name, exchanged, condition) in JUMPS {
        let orders = [
            (name, "pop ecx; pop eax; cmp eax, ecx"),
            // The macro header's.
            (name, "pop eax; pop ecx; cmp ecx, eax"),
            // Before CDK 15 they compared the other way round.
            (exchanged, "pop eax; pop ecx; cmp eax, ecx"),
        ];
        all.extend(
            orders.map(|(name, test)| (name, format!("{test}; j{condition} near {{l}}"), None)),
        );
    }
    all
}
