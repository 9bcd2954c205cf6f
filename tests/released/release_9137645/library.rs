//! The public items that were added to the library, except the linker's.

use std::time::Duration;

use cairn::{Error, Finding, Input, Options, Outcome, Program, Rts, Stage, Stats, TrapKind};

/// A Postfix program whose main function has `body` on line 3.
fn postfix(imports: &str, body: &str) -> [Input; 1] {
    let main = "GLOBAL _main, FUNC LABEL _main START";
    [Input::new("a.pf", format!("{imports}\n{main}\n{body}\nINT 0 STFVAL32 LEAVE RET"))]
}

fn run(inputs: &[Input], options: &Options) -> Result<(String, Outcome), Error> {
    let mut output = Vec::new();
    let outcome = Program::load(inputs, options)?.run().stdout(&mut output).finish()?;
    Ok((String::from_utf8(output).unwrap(), outcome))
}

#[test]
fn findings() -> Result<(), Error> {
    let inputs = postfix("", "DOUBLE 2.5 INT 4 DMUL TRASH 8");
    let findings: Vec<Finding> = cairn::check(&inputs, &Options::default())?;
    let finding = findings[0].clone();
    assert_eq!((finding.kind(), finding.file(), finding.line()), ("word-as-double", "a.pf", 3));
    assert!(!finding.is_note() && finding == findings[0]);
    for text in [finding.message(), finding.to_ansi(), finding.to_string()] {
        assert!(text.contains("DMUL"), "{text}");
    }
    Ok(())
}

#[test]
fn warnings_of_a_program() -> Result<(), Error> {
    let inputs = [Input::new("a.st", ": MAIN 2DROP ;")];
    let warnings: Vec<Finding> = Program::load(&inputs, &Options::default())?.warnings();
    assert_eq!(warnings.len(), 1);
    assert!(cairn::check(&inputs, &Options::default())?.contains(&warnings[0]));
    Ok(())
}

#[test]
fn findings_of_a_trap() -> Result<(), Error> {
    let (_, outcome) = run(&postfix("", "LOCAL 8 INT 5 STINT"), &Options::default())?;
    let trap = outcome.trap.unwrap();
    let findings: &[Finding] = trap.findings();
    assert_eq!(findings[0].kind(), "number-as-address");
    Ok(())
}

#[test]
fn versions_of_the_postfix_runtime() -> Result<(), Error> {
    let inputs = postfix("EXTERN printd", "DOUBLE 2.5e10 CALL printd TRASH 8");
    for (rts, expected) in [(None, "2.5E:"), (Some(Rts::V5), "2.5E:"), (Some(Rts::V6), "2.5E10")] {
        let mut options = Options::default();
        options.rts = rts;
        assert_eq!(run(&inputs, &options)?.0, expected);
    }
    Ok(())
}

#[test]
fn tensor_traps() -> Result<(), Error> {
    let imports = "EXTERN tensor_ones EXTERN tensor_get";
    let body = "INT 5 INT 2 INT 1 CALL tensor_ones TRASH 8 LDFVAL32 CALL tensor_get TRASH 8";
    let (_, outcome) = run(&postfix(imports, body), &Options::default())?;
    let kind = outcome.trap.unwrap().kind();
    assert_eq!(kind, TrapKind::BadTensorIndex);
    assert_ne!(kind, TrapKind::BadTensor);
    Ok(())
}

#[test]
fn compiling_without_a_thread() -> Result<(), Error> {
    let mut options = Options::default();
    options.background = Some(false);
    let countdown = "INT 100000 LABEL again INT 1 SUB DUP32 JNZ again TRASH 4";
    let (_, outcome) = run(&postfix("", countdown), &options)?;
    let Stats { background, compiled, .. } = outcome.stats;
    assert_eq!(background, Duration::ZERO);
    assert!(!compiled.is_empty());
    Ok(())
}

#[test]
fn the_listing_of_an_object() -> Result<(), Error> {
    let object = Input::new("sum.m7", &include_bytes!("../stored/sum64.m7")[..]);
    let mut listing = Vec::new();
    Program::load(&[object], &Options::default())?.dump(Stage::Object, None, &mut listing)?;
    // The one call goes to word 3, and the usual base is 0x1000.
    assert!(String::from_utf8(listing).unwrap().contains("1003"));
    Ok(())
}
