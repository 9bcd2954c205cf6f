//! A scratch folder in which to run the binary, and checks on what it did.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Seek, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use tempfile::TempDir;

pub const ENGINES: [&str; 3] = ["interp", "jit", "tiered"];

/// Small programs that every sandbox starts with.
const FILES: [(&str, &str); 6] = [
    ("square.st", ": square DUP * ;\n: MAIN DROP2 square >d CR ;\n"),
    ("echo.st", ": MAIN <d ++ >d CR ;\n"),
    ("trap.st", ": MAIN 7 >d 0 SWAP / ;\n"),
    ("endless.st", ": MAIN 1 WHILE >d CR END ;\n"),
    ("seven.m7s", "routine main {\n  push 7\n  push 1\n  pcall 255\n  ret\n}\n"),
    ("three.pf", "GLOBAL _main :function\nLABEL _main\nINT 3\nSTFVAL32\nRET\n"),
];

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        FILES.iter().for_each(|(name, text)| sandbox.write(name, text));
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn file_count(&self) -> usize {
        fs::read_dir(self.0.path()).unwrap().count()
    }

    /// `line` is split at spaces. The command inherits no environment.
    pub fn cairn(&self, line: &str) -> Invocation {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cairn"));
        command.args(line.split_whitespace()).current_dir(self.0.path()).env_clear();
        Invocation(command)
    }
}

pub struct Invocation(pub Command);

impl Invocation {
    pub fn with(mut self, configure: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        configure(&mut self.0);
        self
    }

    pub fn arg(self, arg: impl AsRef<OsStr>) -> Self {
        self.with(|command| command.arg(arg))
    }

    pub fn stdin(self, input: impl AsRef<[u8]>) -> Self {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).and_then(|()| file.rewind()).unwrap();
        self.with(|command| command.stdin(file))
    }

    pub fn limited(mut self, limit: Limit, bytes: u64) -> Self {
        let resource = match limit {
            Limit::AddressSpace => libc::RLIMIT_AS,
            Limit::Data => libc::RLIMIT_DATA,
            Limit::FileSize => libc::RLIMIT_FSIZE,
        };
        let value = libc::rlimit { rlim_cur: bytes, rlim_max: bytes };
        // SAFETY: `setrlimit` is a plain system call, which is allowed between fork and exec.
        unsafe {
            self.0.pre_exec(move || match libc::setrlimit(resource, &value) {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            })
        };
        self
    }

    /// As systemd's `MemoryDenyWriteExecute` does. It needs Linux 6.3.
    pub fn without_executable_memory(mut self) -> Self {
        // SAFETY: `prctl` is a plain system call, which is allowed between fork and exec.
        unsafe {
            self.0.pre_exec(|| {
                match libc::prctl(libc::PR_SET_MDWE, libc::PR_MDWE_REFUSE_EXEC_GAIN, 0, 0, 0) {
                    0 => Ok(()),
                    _ => Err(io::Error::last_os_error()),
                }
            })
        };
        self
    }

    pub fn finish(mut self) -> Finished {
        let Output { status, stdout, stderr } = self.0.output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        let story = format!("{:?}\n{status}\nstdout:\n{stdout}\nstderr:\n{stderr}", self.0);
        Finished { status: status.code(), stdout, stderr, story }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Finished {
        let finished = self.finish();
        assert!(finished.status == Some(status), "expected status {status}: {}", finished.story);
        finished
    }

    /// Checks for success with nothing on stderr, and gives stdout.
    #[track_caller]
    pub fn succeeds(self) -> String {
        self.exits(0).quietly().stdout
    }

    /// Checks for a failure with nothing on stdout, and with all the `parts` on stderr.
    #[track_caller]
    pub fn fails(self, status: i32, parts: &[&str]) -> Finished {
        self.exits(status).printing("").saying(parts)
    }
}

#[derive(Clone, Copy)]
pub enum Limit {
    AddressSpace,
    Data,
    FileSize,
}

pub struct Finished {
    /// `None` if a signal killed it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub story: String,
}

impl Finished {
    #[track_caller]
    pub fn printing(self, stdout: &str) -> Self {
        assert!(self.stdout == stdout, "expected stdout {stdout:?}: {}", self.story);
        self
    }

    #[track_caller]
    pub fn saying(self, parts: &[&str]) -> Self {
        for part in parts {
            assert!(self.stderr.contains(part), "expected {part:?} on stderr: {}", self.story);
        }
        self
    }

    #[track_caller]
    pub fn quietly(self) -> Self {
        assert!(self.stderr.is_empty(), "expected nothing on stderr: {}", self.story);
        self
    }
}
