//! Replaces this process by an executable that exists only in memory.

use std::ffi::{CString, c_char};
use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, ptr};

use crate::signals;

unsafe extern "C" {
    static environ: *const *const c_char;
}

/// `args` start with the program's name. It returns only if the host will not run the image.
pub fn exec(image: &[u8], args: &[CString]) -> io::Error {
    let mut failure = memory_file(image).map_or_else(|cause| cause, |file| exec_file(&file, args));
    // A host may forbid executable memory files, and executing from some of these.
    for folder in [env::temp_dir(), PathBuf::from("/dev/shm"), PathBuf::from(".")] {
        if let Ok(file) = nameless_file(image, &folder) {
            failure = exec_file(&file, args);
        }
    }
    failure
}

fn memory_file(image: &[u8]) -> io::Result<File> {
    // Kernels before 6.3 do not know the flag, and later ones may want it.
    let mut attempts = [libc::MFD_EXEC, 0].into_iter().map(|flag| {
        // SAFETY: the name is a C string.
        unsafe { libc::memfd_create(c"cairn".as_ptr(), libc::MFD_CLOEXEC | flag) }
    });
    let descriptor = attempts.find(|&it| it >= 0).ok_or_else(io::Error::last_os_error)?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    let mut file = unsafe { File::from_raw_fd(descriptor) };
    file.write_all(image).map(|()| file)
}

/// A file that is open for writing cannot be executed, so this one is opened again and removed.
fn nameless_file(image: &[u8], folder: &Path) -> io::Result<File> {
    let mut builder = tempfile::Builder::new();
    let mut draft =
        builder.prefix(".cairn-").permissions(Permissions::from_mode(0o700)).tempfile_in(folder)?;
    draft.write_all(image)?;
    File::open(draft.path())
}

fn exec_file(file: &File, args: &[CString]) -> io::Error {
    let argv: Vec<_> = args.iter().map(|arg| arg.as_ptr()).chain([ptr::null()]).collect();
    signals::as_inherited(|| {
        // SAFETY: both lists end in null, and no other thread is left to change the environment.
        unsafe { libc::fexecve(file.as_raw_fd(), argv.as_ptr(), environ) };
        io::Error::last_os_error()
    })
}
