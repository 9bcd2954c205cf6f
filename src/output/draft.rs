//! The file that an output is written to until it is complete.

use std::fs::{File, Permissions};
use std::io::{self, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use rustix::fs::{AtFlags, CWD};
use tempfile::NamedTempFile;

const PREFIX: &str = ".cairn-";

pub enum Draft {
    /// The kernel removes this kind however the process ends, so a signal leaves nothing behind.
    Nameless(File),
    /// This kind is for file systems that cannot make the other.
    Named(NamedTempFile),
}

impl Draft {
    /// Makes an empty file in `folder`, with the permissions `mode` less the umask.
    pub fn new(folder: &Path, mode: u32) -> io::Result<Self> {
        let mut options = File::options();
        options.read(true).write(true).mode(mode).custom_flags(libc::O_TMPFILE);
        match options.open(folder) {
            Ok(file) => Ok(Self::Nameless(file)),
            Err(_) => named(folder, Permissions::from_mode(mode)).map(Self::Named),
        }
    }

    pub fn file(&self) -> &File {
        match self {
            Self::Nameless(file) => file,
            Self::Named(draft) => draft.as_file(),
        }
    }

    /// Puts the draft in the place of `target`, which is in `folder`, in one step.
    pub fn persist(self, folder: &Path, target: &Path) -> io::Result<()> {
        let name = match self {
            Self::Named(draft) => draft.into_temp_path(),
            Self::Nameless(file) => {
                // A link cannot replace a file, so the draft gets a name of its own first.
                let open = format!("/proc/self/fd/{}", file.as_raw_fd());
                let link = |name: &Path| {
                    Ok(rustix::fs::linkat(CWD, &open, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
                };
                match tempfile::Builder::new().prefix(PREFIX).make_in(folder, link) {
                    Ok(linked) => linked.into_temp_path(),
                    Err(_) => copy(file, folder)?.into_temp_path(),
                }
            }
        };
        name.persist(target).map_err(|refused| refused.error)
    }
}

fn named(folder: &Path, permissions: Permissions) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(PREFIX).permissions(permissions).tempfile_in(folder)
}

/// Without `/proc`, a nameless file cannot be linked into its folder.
fn copy(mut file: File, folder: &Path) -> io::Result<NamedTempFile> {
    let mut copy = named(folder, file.metadata()?.permissions())?;
    file.rewind()?;
    io::copy(&mut file, copy.as_file_mut())?;
    Ok(copy)
}
