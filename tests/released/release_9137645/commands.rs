//! The commands, flags, exit statuses and JSON fields that were added, except ld's flags.

use serde_json::{Value, json};

use super::run;

/// Writes `wrong.pf`, which has a mistake on line 2, and `habit.pf`, which only deserves a note.
const PROGRAMS: &str = r#"
    main() { printf 'GLOBAL _main, FUNC LABEL _main START\n%s\nINT 0 STFVAL32 LEAVE RET' "$1"; }
    main 'DOUBLE 2.5 INT 4 DMUL TRASH 8' > wrong.pf
    main 'LABEL again INT 0 LOCV 8 JNZ again' > habit.pf"#;

fn json_from(script: &str) -> Value {
    serde_json::from_str(&run(script)).unwrap()
}

fn assert_is_summary(seconds: &Value) {
    for field in ["median", "min", "max"] {
        assert!(seconds[field].is_number(), "{seconds}");
    }
}

#[test]
fn check() {
    let report = json_from(&format!(
        "{PROGRAMS}
        status 1 cairn check wrong.pf
        status 0 cairn check habit.pf --all --rts 6
        status 0 cairn check sum32.m7 --lang m7 --word 32 --base 0x2000 --cell 32
        status 65 cairn check missing.pf
        status 2 cairn check
        cairn check wrong.pf --json || test $? = 1"
    ));
    let finding = &report["findings"][0];
    assert_eq!([&finding["kind"], &finding["file"]], ["word-as-double", "wrong.pf"]);
    assert_eq!([&finding["line"], &finding["note"]], [&json!(2), &json!(false)]);
    assert!(finding["message"].is_string());

    let report = json_from(&format!("{PROGRAMS}\ncairn check habit.pf --json"));
    assert_eq!(report["findings"], json!([]));
    let report = json_from(&format!("{PROGRAMS}\ncairn check habit.pf --json --all"));
    assert_eq!(report["findings"][0]["note"], true);
}

#[test]
fn running_and_looking() {
    let printed = run(r"
        echo 'EXTERN printd GLOBAL _main, FUNC LABEL _main
            START DOUBLE 2.5e10 CALL printd TRASH 8 INT 0 STFVAL32 LEAVE RET' > print.pf
        cairn run print.pf --rts 5
        cairn run print.pf --rts 6
        cairn dump sum64.m7 --stage object | grep 1003 > /dev/null
        cairn explore sum64.m7 -o sum.html --timeout 600 -- 1 2
        grep -q '<html' sum.html
        echo ': MAIN 0 1 / ;' > trap.st
        status 0 cairn explore trap.st --output trap.html
        status 65 cairn explore missing.st --output missing.html");
    assert_eq!(printed, "2.5E:2.5E10");
}

#[test]
fn every_pass_can_be_named() {
    let printed = run(r"
        echo ': MAIN 1 + >d ;' > a.st
        for pass in ssa inline thread narrow addresses bytes forward probes linear signature \
            recursion rotate thread-2 rotate-2 derive intervals promote forward-2 ranges select \
            hoist addresses-2 hoist-2 promote-2 forward-3 stores sink probes-2 version bulk \
            forward-4 index divide hoist-3 checks switch constants layout
        do
            cairn dump a.st --after $pass --routine MAIN | grep MAIN > /dev/null
            echo $pass
        done");
    assert_eq!(printed.lines().count(), 38);
}

#[test]
fn rows_of_stored_tables() {
    let printed = run(r"
        cairn rows | grep riscv64 > /dev/null
        cairn rows msp430 --formulas msp430.txt | grep R_MSP430_16_PCREL > /dev/null
        cairn rows arm 28 --formulas arm.txt | grep R_ARM_CALL > /dev/null
        cairn rows --new blink.o > draft.txt
        head -1 draft.txt");
    assert_eq!(printed, "cairn-formulas 2\n");

    let jump = json_from(
        "cairn reloc R_MSP430_10_PCREL --formulas msp430.txt --json \
            --set S00=0x1000 --set A=0 --set P=0x1006 --bytes 003c",
    );
    assert_eq!([&jump["after"], &jump["check"]], ["fc3f", "0x0"]);
    let pointer = json_from(
        "cairn reloc R_ARM_ABS32 --machine arm --formulas arm.txt --json \
            --set S00=0x1000 --bytes 04000000",
    );
    assert_eq!([&pointer["value"], &pointer["after"]], ["0x1004", "04100000"]);
}

#[test]
fn the_benchmark_of_a_link() {
    let report = json_from("cairn bench start.o libanswer.a --repeat 1 --against ld.bfd --json");
    assert_eq!(report["relocation_types"]["R_X86_64_PLT32"], 1);
    for engine in 0..3 {
        for phase in ["open", "read", "resolve", "gc", "scan", "layout", "relocate", "write"] {
            assert_is_summary(&report["engines"][engine]["phase_seconds"][phase]);
        }
    }
    for (index, name) in ["cairn", "ld.bfd"].into_iter().enumerate() {
        let linker = &report["linkers"][index];
        assert_eq!(linker["linker"], name);
        assert_is_summary(&linker["total_seconds"]);
        assert!(linker["output_bytes"].is_u64() && linker["cairn_over_this"].is_number());
    }
}
