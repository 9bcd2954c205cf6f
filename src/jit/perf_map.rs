//! Tells Linux's `perf` what compiled code is, through the file in which it looks for that.
//!
//! `cranelift-jit` writes to the same file if `PERF_BUILDID_DIR` is set, as it is under `perf record`.
//! It uses the names that functions were declared with, which are the ones written here.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;

use super::{CodeRange, CompileError};
use crate::source::Error;

fn path() -> String {
    format!("/tmp/perf-{}.map", std::process::id())
}

fn open() -> io::Result<File> {
    // The name is predictable and the directory shared, so a link planted there is not followed.
    OpenOptions::new().create(true).append(true).custom_flags(libc::O_NOFOLLOW).open(path())
}

fn is_written_by_cranelift() -> bool {
    std::env::var_os("PERF_BUILDID_DIR").is_some()
}

/// `cranelift-jit` would panic if it could not open the map, and would follow a link.
pub(super) fn check_for_cranelift() -> Result<(), CompileError> {
    if is_written_by_cranelift() {
        open().map_err(|cause| CompileError(format!("cannot write `{}`: {cause}", path())))?;
    }
    Ok(())
}

pub(crate) fn record(code: &CodeRange, name: &str) -> Result<(), Error> {
    if is_written_by_cranelift() {
        return Ok(());
    }
    let line = format!("{:x} {:x} cairn:{name}\n", code.start, code.len());
    let written = open().and_then(|mut file| file.write_all(line.as_bytes()));
    written.map_err(|cause| Error::io(format_args!("write `{}`", path()), &cause))
}
