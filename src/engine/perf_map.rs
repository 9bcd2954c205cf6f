//! Tells Linux's `perf` what compiled code is, through the file in which it looks for that.

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use crate::jit::CodeRange;
use crate::source::{Error, printable};

pub(super) fn record(code: &CodeRange, name: &str) -> Result<(), Error> {
    let path = format!("/tmp/perf-{}.map", std::process::id());
    let line = format!("{:x} {:x} cairn:{}\n", code.start, code.len(), printable(name));
    // The name is predictable and the folder shared, so a link planted there is not followed.
    let file =
        OpenOptions::new().create(true).append(true).custom_flags(libc::O_NOFOLLOW).open(&path);
    let written = file.and_then(|mut file| file.write_all(line.as_bytes()));
    written.map_err(|cause| Error::io(format_args!("write `{path}`"), &cause))
}
