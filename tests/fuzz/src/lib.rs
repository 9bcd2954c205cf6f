//! What the fuzz targets share: any input is refused with a message, or runs alike on each engine.

use std::time::Duration;

use cairn::elf::Linker;
use cairn::{Engine, Error, Input, Options, Program, TrapKind, Width};

pub fn options(engine: Engine, width: Width) -> Options {
    let mut options = Options::default();
    (options.engine, options.word, options.cell) = (engine, width, width);
    (options.stack_bytes, options.heap_bytes) = (1 << 16, 1 << 20);
    options.timeout = Some(Duration::from_millis(20));
    options
}

/// Rendering is fuzzed too, and must not pass on the input's control characters.
pub fn message(error: Error) -> String {
    let text = error.to_string();
    assert!(text.chars().all(|c| c == '\n' || !c.is_control()), "{text:?}");
    text
}

/// Runs `bytes` as the file `name`.
pub fn program(name: &str, bytes: &[u8], width: Width) {
    let inputs = [Input::new(name, bytes)];
    let observe = |engine| {
        let (program, mut output) =
            (Program::load(&inputs, &options(engine, width)).map_err(message).ok()?, Vec::new());
        let outcome = program
            .run()
            .args(["3", "4"])
            .stdin(&b"12 -7\n2.5\nword\n"[..])
            .stdout(&mut output)
            .finish()
            .ok()?;
        let cut_short = outcome
            .trap
            .as_ref()
            .is_some_and(|trap| matches!(trap.kind(), TrapKind::StackOverflow | TrapKind::Timeout));
        (!cut_short).then(|| (output, outcome.status, outcome.trap.map(|trap| trap.to_string())))
    };
    if let Some(interpreted) = observe(Engine::Interp)
        && let Some(compiled) = observe(Engine::Jit)
    {
        assert_eq!(interpreted, compiled);
    }
}

/// Links `objects` with the extra formula `tables`.
pub fn link(objects: &[Input], tables: &[Input]) {
    let observe = |engine| {
        let mut linker = Linker::default();
        (linker.options.engine, linker.formulas) = (engine, tables.to_vec());
        (linker.threads, linker.max_image) = (Some(std::num::NonZero::<usize>::MIN), 16 << 20);
        linker.link(objects).map(|(image, _)| image).map_err(message)
    };
    let interpreted = observe(Engine::Interp);
    if interpreted.is_ok() {
        assert!(interpreted == observe(Engine::Jit));
    }
}

/// Half of all inputs get each width.
pub fn width_for(bytes: &[u8]) -> Width {
    if bytes.len().is_multiple_of(2) { Width::W64 } else { Width::W32 }
}
