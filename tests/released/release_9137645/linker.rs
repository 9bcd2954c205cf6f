//! The public items that were added to the linker.

use std::time::Duration;

use cairn::elf::{Address, Command, Format, Linker, Mode};
use cairn::{Engine, Error, ErrorKind, Input, Stats};

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/release_9137645/stored");

fn stored(name: &str) -> Result<Input, Error> {
    Input::open(format!("{STORED}/{name}"))
}

fn exit_status(program: &std::path::Path) -> Option<i32> {
    std::process::Command::new(program).status().unwrap().code()
}

#[test]
fn a_table_that_declares_a_machine() -> Result<(), Error> {
    for &engine in Engine::ALL {
        let mut linker = Linker::default();
        linker.options.engine = engine;
        linker.format = Format::Binary;
        linker.formulas.push(stored("msp430.txt")?);
        linker.symbols.push(("port".into(), Address::Absolute(0x21)));
        let (image, stats) = linker.link(&[stored("blink.o")?])?;
        assert_eq!(image, stored("blink.bin")?.bytes());

        let Stats { phases, relocation_types, .. } = stats;
        let phases: Vec<(&'static str, Duration)> = phases;
        assert!(phases.iter().any(|&(name, _)| name == "layout"));
        assert!(relocation_types.contains(&("R_MSP430_10_PCREL".to_string(), 1u64)));
    }
    Ok(())
}

#[test]
fn a_command_that_links_to_bytes() -> Result<(), Error> {
    let mut command = Command::new(Mode::Link);
    command.args(["--formulas", &format!("{STORED}/msp430.txt")])?;
    command.args(["--defsym=port=0x21", "--oformat=binary"])?;
    command.input(stored("blink.o")?);
    command.options().engine = Engine::Jit;
    let (image, stats) = command.clone().link()?;
    assert_eq!(image, stored("blink.bin")?.bytes());
    assert!(stats.native_entries > 0);
    assert_eq!(command.args(["--unheard-of"]).unwrap_err().kind(), ErrorKind::Usage);
    Ok(())
}

#[test]
fn a_command_that_writes_a_program() -> Result<(), Error> {
    let directory = tempfile::tempdir().unwrap();
    let program = directory.path().join("answer");
    let archive = "links/answer/inputs/2/libanswer.a";

    let mut command = Command::new(Mode::Ld);
    command.input(stored("links/answer/inputs/1/start.o")?);
    command.input(stored(archive)?);
    command.args(["--trace".as_ref(), "-o".as_ref(), program.as_os_str()])?;
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    command.execute(&mut stdout, &mut stderr)?;
    assert!(String::from_utf8(stdout).unwrap().contains("libanswer.a(answer.o)"));
    assert_eq!(exit_status(&program), Some(42));

    let mut command = Command::new(Mode::Run);
    command.input(stored(archive)?);
    command.args(["--defsym=main=answer".as_ref(), "-o".as_ref(), program.as_os_str()])?;
    command.execute(&mut std::io::sink(), &mut stderr)?;
    assert_eq!(exit_status(&program), Some(42));
    Ok(())
}
