//! Mistakes that newcomers make, and what they are told.

use crate::sandbox::{ENGINES, Sandbox};

#[test]
fn forths_spellings_keep_their_result_and_get_a_warning() {
    let sandbox = Sandbox::new();
    for (word, result, ours) in [
        ("2DROP", "3", "`DROP2`"),
        ("2SWAP", "3", "`SWAP2`"),
        ("1-", "-2", "`--`"),
        ("-ROT", "1", "`RROT`"),
    ] {
        sandbox.write("a.st", format!(": MAIN 1 2 3 {word} >d ;"));
        let finished = sandbox.cairn("run a.st").exits(0).printing(result);
        finished.saying(&["warning[split-word]", "a.st:1:14", ours]);
        assert!(sandbox.cairn("check a.st --json").exits(1).stdout.contains("split-word"));
    }
    sandbox.write("a.st", ": MAIN 3 1+ 2* 1 - 2 DROP >d CR;");
    assert_eq!(sandbox.cairn("run a.st").succeeds(), "-7\n");
}

#[test]
fn forths_other_words_get_a_hint() {
    let sandbox = Sandbox::new();
    for (source, hint) in [
        (": MAIN 10 0 DO LOOP ;", "count down with"),
        (": MAIN BEGIN 0 UNTIL ;", "the only loop is `WHILE"),
        ("VARIABLE x", "has no variables"),
        (": MAIN 2drop ;", "`DROP2`"),
    ] {
        sandbox.write("a.st", source);
        sandbox.cairn("run a.st").fails(65, &[hint]);
    }
}

#[test]
fn an_underflow_tells_how_many_values_were_needed_and_how_many_there_were() {
    let sandbox = Sandbox::new();
    for (name, source, counts) in [
        ("a.st", ": MAIN ROT ;", "needs 3 values, and the stack has 2"),
        ("a.st", ": f DROP2 SWAP2 ;\n: MAIN 1 f ;", "needs 4 values, and the stack has 1"),
        ("a.st", ": MAIN 1 WHILE NIP END ;", "needs 2 values, and the stack has 1"),
        ("a.m7s", "routine main {\npush 1\nsum\nret\n}", "needs 2 values, and the frame has 1"),
        (
            "a.m7s",
            "routine main {\npush 1\npush 500\nsumx\nret\n}",
            "needs 500 values, and the frame has 1",
        ),
        ("a.m7s", "routine main {\nret\n}", "needs 1 value, and the frame has 0"),
        (
            "a.m7s",
            "routine main {\npush 2\ncall f\nret\n}\n\
             routine f {\npush 1\npush 1\npush_arg 0\nsumx\nsum\nret\n}",
            "needs 2 values, and the frame has 1",
        ),
    ] {
        sandbox.write(name, source);
        for engine in ENGINES {
            sandbox
                .cairn(&format!("run {name} --engine {engine}"))
                .fails(70, &["underflow", counts]);
        }
    }
    sandbox.cairn("reloc P+$ --set P=1").fails(65, &["`+` needs 2 values, and the stack has 1"]);
}

#[test]
fn formulas() {
    let sandbox = Sandbox::new();
    sandbox.cairn("reloc --set R00=1").arg("R00 8 + $").fails(65, &["write `s0008`"]);
    sandbox
        .cairn("reloc --set R00=1")
        .arg(r"R00 \ w $")
        .fails(65, &["`$` needs a check", "s0000 $"]);
}

#[test]
fn machine_7() {
    let sandbox = Sandbox::new();
    sandbox.write("a.m7", sandbox.read("seven.m7s"));
    sandbox.cairn("run a.m7").fails(65, &["this is text", "`.m7s`"]);
    sandbox.write("a.m7", [2u64, 0, 0x2a, 7 << 56].map(u64::to_le_bytes).concat());
    sandbox.cairn("run a.m7").fails(65, &["unknown opcode 0 in the word 0x000000000000002a"]);

    sandbox.write("a.m7s", "routine main {\n call f\n ret 0\n}\nroutine f {\n push 9\n ret\n}");
    sandbox.cairn("asm a.m7s -o a.m7").succeeds();
    sandbox.cairn("run a.m7 --lang m7s").fails(65, &["this is an object", "`.m7`"]);
    let words = sandbox.cairn("dump a.m7 --stage object --base 0x100").succeeds();
    let lines: Vec<_> =
        words.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        lines[1..8],
        [
            "header:",
            "0 0000000000000003 main's address",
            "1 0000000000000001 the number of entries in the table",
            "relocation table:",
            "2 0000000000000003 a call is at 0x3",
            "routine main:",
            "3 0600000000000005 0600000000000105 call at_5: 0x5 + 0x100 = 0x105",
        ]
    );
    sandbox.cairn("dump square.st --stage object").fails(2, &["Machine #7"]);
}

#[test]
fn a_file_for_another_command() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int x = 1;");
    sandbox.cairn("link square.st").fails(65, &["Stacker source", "`cairn run`"]);
    sandbox.cairn("link a.c").fails(65, &["compile or assemble it first"]);
    sandbox.write("a.o", b"\x7fELF");
    for command in ["check a.o --lang elf", "explore a.o -o page", "check a.o"] {
        sandbox.cairn(command).fails(2, &["not for ELF objects", "readelf"]);
    }
}
