//! A scratch folder in which to run compilers, linkers and what they make.

use std::fs;
use std::process::{Command, Output};

use cairn::Input;
use object::{Object, ObjectSection, ObjectSymbol};

pub const MACHINES: [&str; 4] = ["x86_64", "i386", "aarch64", "riscv64"];

pub struct Workshop(tempfile::TempDir);

impl Workshop {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    pub fn input(&self, name: &str) -> Input {
        Input::new(name, self.read(name))
    }

    /// Runs a shell command, in which `$cairn` is the binary under test.
    pub fn attempt(&self, command: &str) -> Output {
        let mut shell = Command::new("bash");
        shell.args(["-c", command]).current_dir(&self.0).env("cairn", env!("CARGO_BIN_EXE_cairn"));
        let output = shell.output().unwrap();
        assert_ne!(output.status.code(), Some(127), "`{command}` lacks a tool: run tests/run");
        output
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn run(&self, command: &str) -> String {
        let Output { status, stdout, stderr } = self.attempt(command);
        assert!(status.success(), "{command}: {status}\n{}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// Asserts that cairn refuses `args` with a message that has `cause` in it.
    #[track_caller]
    pub fn refuses(&self, args: &str, cause: &str) -> String {
        let output = self.attempt(&format!("$cairn {args}"));
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(65) && message.contains(cause), "{args}: {message}");
        message
    }

    /// Makes `NAME.o`.
    #[track_caller]
    pub fn assemble(&self, machine: &str, name: &str, source: &str) {
        self.write(&format!("{name}.s"), format!("{source}\n"));
        self.run(&format!("clang-19 --target={machine}-linux-gnu -c {name}.s"));
    }

    pub fn section(&self, file: &str, name: &str) -> Vec<u8> {
        let bytes = self.read(file);
        object::File::parse(&*bytes).unwrap().section_by_name(name).unwrap().data().unwrap().into()
    }

    /// The address and the size.
    pub fn symbol(&self, file: &str, name: &str) -> (u64, u64) {
        let bytes = self.read(file);
        let file = object::File::parse(&*bytes).unwrap();
        file.symbol_by_name(name).map(|symbol| (symbol.address(), symbol.size())).unwrap()
    }
}
