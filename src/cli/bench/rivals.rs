//! Times whole linker processes, cairn's among them, on one command line.

use std::ffi::OsString;
use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::failure::Failure;
use crate::link::SAVE_LINKS;

pub struct TimedLinker {
    pub name: String,
    command: Command,
    pub times: Vec<Duration>,
    pub output_bytes: u64,
    folder: TempDir,
}

impl TimedLinker {
    /// cairn, and then each of `others`. There is none without others.
    pub fn all(others: &[String], link: &cairn::elf::Command) -> Result<Vec<Self>, Failure> {
        if others.is_empty() {
            return Ok(Vec::new());
        }
        let args = link.response_file();
        let own_path =
            std::env::current_exe().map_err(|cause| Failure::Stream("find cairn", cause))?;
        let mut own = Command::new(own_path);
        own.arg0("ld").env_remove(SAVE_LINKS);
        let others = others.iter().map(|line| Self::new(line, other_linker(line), &args));
        std::iter::once(Self::new("cairn", own, &args)).chain(others).collect()
    }

    fn new(name: &str, mut command: Command, args: &[u8]) -> Result<Self, Failure> {
        let failed = |cause| Failure::Stream("write a temporary file", cause);
        let folder = TempDir::new().map_err(failed)?;
        let path = folder.path().join("args");
        fs::write(&path, args).map_err(failed)?;
        command.arg(OsString::from_iter(["@".as_ref(), path.as_os_str()]));
        command.arg("-o").arg(folder.path().join("output"));
        command.stdin(Stdio::null()).stdout(Stdio::null());
        let mut rival =
            Self { name: name.into(), command, times: Vec::new(), output_bytes: 0, folder };
        // The first run only fills the caches, and leaves an output for the next to replace.
        rival.run()?;
        rival.times.clear();
        Ok(rival)
    }

    pub fn run(&mut self) -> Result<(), Failure> {
        let name = &self.name;
        let started = Instant::now();
        let ran = self.command.output().map_err(|cause| {
            Failure::Unavailable(
                format!("cannot run `{name}`: {cause}"),
                "give a linker's name or path",
            )
        })?;
        self.times.push(started.elapsed());
        match fs::metadata(self.folder.path().join("output")) {
            Ok(output) if ran.status.success() => self.output_bytes = output.len(),
            _ => {
                let said = String::from_utf8_lossy(&ran.stderr);
                let said: String =
                    said.lines().take(10).map(|line| format!("\n  {line}")).collect();
                let what = format!("`{name}` made no output ({}){said}", ran.status);
                return Err(Failure::Unavailable(
                    what,
                    "every linker must be able to do this link; a whole program's, saved with CAIRN_SAVE_LINKS, is the surest",
                ));
            }
        }
        Ok(())
    }
}

/// `line` is a path, or a command with flags. A linker that would end early by forking is told not to.
fn other_linker(line: &str) -> Command {
    let words: Vec<_> = if fs::exists(line).is_ok_and(|it| it) {
        vec![line]
    } else {
        line.split_whitespace().collect()
    };
    let start = || {
        let mut command = Command::new(words.first().unwrap_or(&""));
        command.args(words.iter().skip(1));
        command
    };
    let help = start().arg("--help").stdin(Stdio::null()).output();
    let can_fork = help.is_ok_and(|help| String::from_utf8_lossy(&help.stdout).contains("no-fork"));
    let mut command = start();
    command.args(can_fork.then_some("--no-fork"));
    command
}
