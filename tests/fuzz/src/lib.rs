//! What the fuzz targets share: any input is refused with a message, or runs alike on each engine.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use cairn::elf::{Command, Mode};
use cairn::{Engine, Input, Options, Program, TrapKind, Width};

pub fn options(engine: Engine, width: Width) -> Options {
    let mut options = Options::default();
    (options.engine, options.word, options.cell) = (engine, width, width);
    (options.stack_bytes, options.heap_bytes) = (1 << 16, 1 << 20);
    options.timeout = Some(Duration::from_millis(20));
    options
}

/// Rendering is fuzzed too, and must not pass on the input's control characters.
pub fn message(error: impl ToString) -> String {
    let text = error.to_string();
    assert!(text.chars().all(|c| c == '\n' || !c.is_control()), "{text:?}");
    text
}

/// Checks and runs `bytes` as the file `name`.
pub fn program(name: &str, bytes: &[u8], width: Width) {
    let inputs = [Input::new(name, bytes)];
    if let Ok(findings) = cairn::check(&inputs, &options(Engine::Interp, width)) {
        findings.into_iter().for_each(|finding| _ = message(finding));
    }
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

/// A file that `tests/fuzz/run` has built for the inputs to be linked with.
pub fn companion(name: &str) -> String {
    format!("{}/corpus/companions/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// Puts `bytes` in a file, for a flag that takes a path. The working folder is then that file's, so
/// that a script finds nothing else by a relative name.
pub fn as_file(bytes: &[u8]) -> &'static str {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = Path::new(&companion("scratch")).join(std::process::id().to_string());
        std::fs::create_dir_all(&folder).and_then(|()| std::env::set_current_dir(&folder)).unwrap();
        std::fs::copy(companion("x86_64.o"), "a.o").unwrap();
        folder
    });
    std::fs::write(FOLDER.join("input"), bytes).unwrap();
    "input"
}

/// One of the kinds of output, chosen by the input's length.
pub fn output_flags(bytes: &[u8]) -> &'static [&'static str] {
    const KINDS: [&[&str]; 5] = [
        &["-static"],
        &["-static", "--gc-sections", "--eh-frame-hdr", "--build-id"],
        &["-pie", "--eh-frame-hdr", "-E", "--unresolved-symbols=ignore-all"],
        &["-shared", "--gc-sections", "-z", "notext"],
        &["-static", "--oformat=binary"],
    ];
    KINDS[bytes.len() % KINDS.len()]
}

/// Links `args`, and then `inputs`.
pub fn link(args: &[&str], inputs: &[Input]) {
    let observe = |engine| {
        let mut command = Command::new(Mode::Ld);
        let limits = ["--threads=1", "--max-image=16M", "-nostdlib"];
        command.args(limits.iter().chain(args)).map_err(message)?;
        command.options().engine = engine;
        inputs.iter().for_each(|input| command.input(input.clone()));
        command.link().map(|(image, _)| image).map_err(message)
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
