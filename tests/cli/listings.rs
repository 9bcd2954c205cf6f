//! What `dump` and `reloc --stage` show of formulas, kernels and calls to the host.

use crate::sandbox::Sandbox;

const STAGES: [&str; 4] = ["ir", "opt", "clif", "asm"];

#[test]
fn a_formula_and_a_row_are_shown_without_inputs() {
    let sandbox = Sandbox::new();
    for (stage, subtraction) in STAGES.into_iter().zip(["= sub ", "= sub ", "= isub ", "  sub "]) {
        for formula in [r"R00P-\l*w\s0000$", "R_X86_64_PC32"] {
            let listing = sandbox.cairn(&format!("reloc {formula} --stage {stage}")).succeeds();
            let line =
                listing.lines().find(|line| line.contains(subtraction) && line.contains("; -"));
            assert!(line.is_some() && !listing.contains("value  "), "{listing}");
        }
    }
}

#[test]
fn a_formula_with_inputs_is_shown_and_then_evaluated() {
    let sandbox = Sandbox::new();
    let both = sandbox.cairn("reloc Ps0002+$ --set P=16 --stage ir").succeeds();
    assert!(both.contains("= add r1, 2L") && both.contains("\nvalue  0x12\n"), "{both}");
    let json = sandbox.cairn("reloc Ps0002+$ --set P=16 --stage ir --json").exits(0);
    assert!(json.stdout.starts_with("{\"value\":\"0x12\""), "{}", json.stdout);
    json.saying(&["= add r1, 2L"]);
}

#[test]
fn a_machine7_object_is_shown_with_its_kernel() {
    let sandbox = Sandbox::new();
    sandbox.cairn("gen --relocations 10 -o a.m7").succeeds();
    for stage in STAGES {
        let kernel = sandbox.cairn(&format!("dump a.m7 --kernel --stage {stage}")).succeeds();
        assert!(kernel.contains("relocation kernel") && kernel.contains("\n; CALL\n"), "{kernel}");
        let whole = sandbox.cairn(&format!("dump a.m7 --stage {stage}")).succeeds();
        assert!(whole.len() > kernel.len() && whole.ends_with(&kernel), "{whole}");
    }
    sandbox.cairn("dump square.st --kernel").fails(2, &["no relocations"]);
}

#[test]
fn listings_name_the_host_and_are_the_same_in_every_run() {
    let sandbox = Sandbox::new();
    sandbox.write("heap.st", ": fall DUP IF -- RECURSE ENDIF ; : MAIN 9 MALLOC 0 GET fall >d ;");
    for stage in STAGES {
        let dump = || sandbox.cairn(&format!("dump heap.st --stage {stage}")).succeeds();
        let listing = dump();
        assert!(listing.contains("put_signed") && !listing.contains("PutSigned"), "{listing}");
        assert_eq!(listing, dump(), "at {stage}");
    }
}
