//! What each instruction and directive does, under its modern name and its older ones.

use super::{leaves, program, source};

const DATA: &str = "DATA|ALIGN|LABEL x|SINT -2023406815|SINT 5";

#[test]
fn operations_on_two_words() {
    for (a, b, mnemonic, result) in [
        (i32::MAX, 1, "ADD", i32::MIN),
        (3, 10, "SUB", -7),
        (65537, 65536, "MUL", 65536),
        (12, 10, "AND", 8),
        (12, 10, "OR", 14),
        (12, 10, "XOR", 6),
        (-7, 2, "DIV", -3),
        (-7, 4, "MOD", -3),
        (7, -4, "MOD", 3),
        (-1, 1, "UDIV", -1),
        (7, -2, "UDIV", 0),
        (-1, 10, "UMOD", 5),
        (1, 33, "SHTL", 2),
        (-8, 1, "SHTRS", -4),
        (-8, -4, "SHTRU", 15),
        (i32::MIN + 1, 1, "ROTL", 3),
        (3, 33, "ROTR", i32::MIN + 1),
    ] {
        // Constants are folded when the program is translated, and globals are not.
        let body = format!("INT {a}|INT {b}|{mnemonic}|ADDRV a|ADDRV b|{mnemonic}");
        leaves(&body, &format!("DATA|LABEL a|SINT {a}|LABEL b|SINT {b}"), &[result; 2]);
    }
}

#[test]
fn comparisons_and_their_jumps_test_the_lower_word_against_the_top() {
    for (name, results) in [
        ("EQ", [0, 1, 0]),
        ("NE", [1, 0, 1]),
        ("LT", [1, 0, 0]),
        ("LE", [1, 1, 0]),
        ("GT", [0, 0, 1]),
        ("GE", [0, 1, 1]),
        ("ULT", [0, 0, 1]),
        ("ULE", [0, 1, 1]),
        ("UGT", [1, 0, 0]),
        ("UGE", [1, 1, 0]),
    ] {
        let pairs = ["INT -1|INT 1", "INT 1|INT 1", "INT 1|INT -1"];
        leaves(&pairs.map(|pair| format!("{pair}|{name}")).join("|"), "", &results);
        let jumps =
            [0, 1, 2].map(|n| format!("INT 1|{}|J{name} l{n}|TRASH 4|INT 0|LABEL l{n}", pairs[n]));
        leaves(&jumps.join("|"), "", &results);
    }
}

#[test]
fn stack_memory_and_control() {
    let rows: &[(&str, &[i32])] = &[
        ("INT 5|NEG|INT 5|NOT|NOP|NIL", &[-5, -6]),
        ("INT 1|INT 2|SWAP32|DUP32", &[2, 1, 1]),
        ("INT 1|INT 2|INT 3|INT 4|SWAP64|DUP64|TRASH 0", &[3, 4, 1, 2, 1, 2]),
        ("INT 7|SP|LDINT", &[7, 7]),
        ("SP|LOCA -4|INT 5|ALLOC|LOCV -4|SP|SUB|LOCA -8|TRASH 5|LOCV -8", &[9]),
        ("ADDR x|LDBYTE|ADDR x|INT 3|ADD|LDBYTE|ADDR x|INT 2|ADD|LDSHORT", &[0x21, -121, -30875]),
        ("ADDR x|INT 1|ADD|LDINT|ADDR x|LDDOUBLE", &[0x0587_6543, 5, -2023406815]),
        (
            "INT -1|ADDRA x|INT 256|ADDR x|STBYTE|INT 65537|ADDR x|INT 2|ADD|STSHORT|ADDRV x",
            &[0x1ff00],
        ),
        ("INT 1|INT 2|LOCAL -8|STDOUBLE|LOCV -8|LOCV -4", &[2, 1]),
        ("INT 10|LOCA -4|LOCAL -4|INCR 5|DECR 2|LDINT", &[13]),
        ("INT 3|STFVAL32|DOUBLE 1|STFVAL64|LDFVAL32|LDFVAL64", &[3, 0x3ff0_0000, 0]),
        ("INT 1|JZ a|INT 0|JNZ a|INT 8|INT 0|JZ a|INT 9|LABEL a", &[8]),
        ("ADDR a|LEAP|INT 1|ALIGN|LABEL a|ALIGN|INT 2", &[2]),
        ("LOCV 0|LOCV 8", &[0, 1]),
    ];
    rows.iter().for_each(|(body, words)| leaves(body, DATA, words));
    let subtract = "LABEL f|START|LOCV 8|LOCV 12|SUB|STFVAL32|LEAVE|RETN 8";
    leaves("INT 1|INT 9|CALL f|LDFVAL32|INT 9|INT 1|ADDR f|BRANCH|LDFVAL32", subtract, &[8, -8]);
}

#[test]
fn doubles() {
    const NAN: &str = "DOUBLE 0|DOUBLE 0|DDIV";
    const INFINITY: &str = "DOUBLE 1|DOUBLE 0|DDIV";
    let rows: &[(&str, &[i32])] = &[
        ("DOUBLE 7|DOUBLE 2|DSUB|DOUBLE 3|DMUL|DOUBLE 1|DADD|DOUBLE 4|DDIV|DNEG|D2I", &[-4]),
        ("DOUBLE 0.5|D2I|DOUBLE 1.5|D2I|DOUBLE 2.5|D2I|DOUBLE -2.6|D2I", &[0, 2, 2, -3]),
        ("INT 2147483647|I2D|DUP64|DOUBLE 0.5|DADD|D2I|LOCA -4|D2I|LOCV -4", &[i32::MAX, i32::MIN]),
        (&format!("{NAN}|D2I|{INFINITY}|D2I|DOUBLE -3e+09|D2I"), &[i32::MIN; 3]),
        ("FLOAT 1.5|INT 16777217|I2D|D2F|F2D|D2I", &[0x3fc0_0000, 16_777_216]),
        ("DOUBLE 1|DOUBLE 9|DCMP|DOUBLE 0|DUP64|DNEG|DCMP|DOUBLE 9|DOUBLE 1|DCMP", &[-1, 0, 1]),
        (&format!("{NAN}|DOUBLE 1|DCMP|DOUBLE 1|{NAN}|DCMP"), &[-1, -1]),
        (&format!("{INFINITY}|DUP64|DCMP|{INFINITY}|DOUBLE 1|DCMP"), &[0, 1]),
        (&format!("{NAN}|{NAN}|D2F"), &[-0x8_0000, 0, -0x40_0000]),
        ("INT 2146435072|INT 1|DNEG", &[-0x10_0000, 1]),
        ("INT 2146435072|INT 1|DOUBLE 1|DMUL", &[-0x8_0000, 0]),
    ];
    rows.iter().for_each(|(body, words)| leaves(body, "", words));
}

#[test]
fn data_directives() {
    let rows: &[(&str, &[i32])] = &[
        ("DATA|LABEL x|SBYTE 7|SSHORT 258|SINT -1|SBYTE a", &[0xff01_0237u32 as i32, 0x61ff_ffff]),
        ("RODATA|LABEL x|SFLOAT 1.5|SSTRING abc", &[0x3fc0_0000, 0x0063_6261]),
        ("DATA|LABEL x|SDOUBLE -2", &[0, -0x4000_0000]),
        ("DATA|ALIGN|LABEL x|SBYTE a|ALIGN|SALLOC 4", &[0x9090_9061u32 as i32, 0]),
        ("DATA|LABEL x|RODATA|SINT 9|DATA|SINT 1|TEXT|NOP|DATA|SINT 2", &[1, 2]),
        ("BSS|LABEL x|SALLOC 8", &[0, 0]),
        // The older names.
        ("DATA|LABEL x|CONST 3|STR abc", &[3, 0x0063_6261]),
        ("DATA|LABEL x|CHAR a|BYTE 1|SHORT 2|INTEGER 4", &[0x2_0061, 4]),
        ("DATA|LABEL x|DOUBLE -2", &[0, -0x4000_0000]),
        ("RODATA|LABEL x|FLOAT 1.5|FLOAT 0", &[0x3fc0_0000, 0]),
    ];
    rows.iter().for_each(|(data, words)| leaves("ADDRV x|ADDR x|INT 4|ADD|LDINT", data, words));
    leaves(
        "ADDRV p|LDINT|ADDRV q|LDINT",
        "DATA|LABEL p|SADDR x|LABEL q|ID x|LABEL x|SINT 6",
        &[6, 6],
    );
}

#[test]
fn older_instruction_names_mean_the_modern_ones() {
    for (modern, older) in [
        ("LDINT", "LOAD"),
        ("STINT", "STORE"),
        ("LDDOUBLE", "DLOAD LOAD2"),
        ("STDOUBLE", "DSTORE STORE2"),
        ("LDBYTE", "LDCHR"),
        ("STBYTE", "STCHR"),
        ("LDSHORT", "LD16"),
        ("STSHORT", "ST16"),
        ("LDFVAL32", "PUSH"),
        ("LDFVAL64", "DPUSH"),
        ("STFVAL32", "POP"),
        ("STFVAL64", "DPOP"),
        ("DUP32", "DUP COPY"),
        ("DUP64", "DDUP COPY2"),
        ("SWAP32", "SWAP"),
    ] {
        // Shows all that an instruction could change: the stack, `x` and the result registers.
        let output_with = |mnemonic: &str| {
            let operand = if modern.starts_with(['L', 'S']) && !modern.contains(['F', 'W']) {
                "ADDR x"
            } else {
                "INT 6"
            };
            let setup =
                "INT 11|STFVAL32|DOUBLE 0.1|STFVAL64|INT 1|INT 2|INT 3|INT -70000|INT -80000";
            let shows = [super::SHOW].repeat(8).join("|");
            let body =
                format!("{setup}|{operand}|{mnemonic}|LDFVAL32|LDFVAL64|ADDR x|LDDOUBLE|{shows}");
            program(&body, DATA).run().output
        };
        let expected = output_with(modern);
        assert_ne!(expected, output_with("NOP"), "{modern}");
        older.split(' ').for_each(|name| assert_eq!(output_with(name), expected, "{name}"));
    }
}

#[test]
fn the_old_unsigned_loads_do_what_their_names_say() {
    leaves("ADDR x|ULDCHR|ADDR x|ULD16", "DATA|LABEL x|SINT -1", &[0xff, 0xffff]);
}

#[test]
fn in_the_macro_dialect_incr_pops_its_address() {
    source(
        "EXTRN printi|DATA|LABEL x|INTEGER 1|TEXT|GLOBL _main|LABEL _main|START|\
         IMM 7|ADDR x|INCR 4|ADDR x|DECR 2|CALL printi|ADDRV x|POP|LEAVE|RET",
    )
    .exits(3, "7");
}

#[test]
fn names_without_a_meaning_are_refused_as_unsupported() {
    for statement in ["COMMON 4", "BADD", "TMUL", "KAND", "DUP128", "STFVAL32I"] {
        let name = statement.split(' ').next().unwrap();
        program(statement, "").is_refused(&[&format!("`{name}` is not supported"), "a.pf:4:1"]);
    }
}
