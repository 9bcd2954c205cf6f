//! A scratch folder in which to run compilers, linkers and what they make.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Command, Output};

use cairn::Input;
use object::{Object, ObjectSection, ObjectSymbol};

pub const MACHINES: [&str; 5] = ["x86_64", "i386", "aarch64", "arm", "riscv64"];

const CAIRN: &str = env!("CARGO_BIN_EXE_cairn");

pub fn triple(machine: &str) -> String {
    match machine {
        "i386" => "i686-linux-gnu".into(),
        "arm" => "arm-linux-gnueabihf".into(),
        _ => format!("{machine}-linux-gnu"),
    }
}

/// What goes before a program for `machine` to run it, with libraries from the current folder.
pub fn launcher(machine: &str) -> String {
    let root = format!("/usr/{}", triple(machine));
    match machine {
        "x86_64" => "LD_LIBRARY_PATH=. timeout 60".into(),
        // The loader would otherwise find the host's 32-bit C library, which is not its own.
        _ => format!("timeout 60 qemu-{machine} -L {root} -E LD_LIBRARY_PATH=.:{root}/lib"),
    }
}

pub struct Workshop(tempfile::TempDir);

impl Workshop {
    pub fn new() -> Self {
        let shop = Self(tempfile::tempdir().unwrap());
        for (folder, linker) in [("cairn", CAIRN), ("lld", "/usr/bin/ld.lld-19")] {
            let folder = shop.0.path().join(".linkers").join(folder);
            fs::create_dir_all(&folder).unwrap();
            symlink(linker, folder.join("ld")).unwrap();
        }
        shop
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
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

    /// Runs a shell command. In it, `$cairn` is the binary under test and `$ld` is that called as
    /// `ld`. `$ours` and `$lld` make a compiler link with cairn or with lld, and `$sources` and
    /// `$examples` are folders.
    pub fn attempt(&self, command: &str) -> Output {
        let mut shell = Command::new("bash");
        let linkers = self.path(".linkers").display().to_string();
        shell.args(["-c", command]).current_dir(&self.0).envs([
            ("cairn", CAIRN),
            ("ld", &format!("{linkers}/cairn/ld")),
            ("ours", &format!("-B{linkers}/cairn")),
            ("lld", &format!("-B{linkers}/lld")),
            ("examples", concat!(env!("CARGO_MANIFEST_DIR"), "/examples")),
            ("sources", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/elf/sources")),
        ]);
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

    /// The standard output and the status of a program.
    pub fn outcome(&self, command: &str) -> (String, Option<i32>) {
        let Output { status, stdout, .. } = self.attempt(command);
        (String::from_utf8(stdout).unwrap(), status.code())
    }

    /// Makes `NAME.o` for this host, with any flags after the name.
    #[track_caller]
    pub fn compile(&self, name_and_flags: &str, source: &str) {
        let (name, flags) = name_and_flags.split_once(' ').unwrap_or((name_and_flags, ""));
        self.write(&format!("{name}.c"), source);
        self.run(&format!("gcc -w {flags} -c {name}.c"));
    }

    #[track_caller]
    pub fn assert_linked_by_cairn(&self, file: &str) {
        assert!(String::from_utf8_lossy(&self.section(file, ".comment")).contains("Linker: cairn"));
    }

    /// Makes `NAME.o`.
    #[track_caller]
    pub fn assemble(&self, machine: &str, name: &str, source: &str) {
        self.write(&format!("{name}.s"), format!("{source}\n"));
        self.run(&format!("clang-19 --target={} -c {name}.s", triple(machine)));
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
