//! Writing a file so that the old one stays whole until the new one is.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::source::{Diagnostic, Error, ErrorKind};

/// A path that is about to be written. New contents go to a file beside it, which takes its place
/// only when complete. A device or a pipe cannot be replaced, and is written to directly.
#[derive(Debug)]
pub struct Output {
    path: PathBuf,
}

impl Output {
    /// Refuses a `path` that is one of `inputs` under any name, since writing it would lose that.
    pub fn new(path: impl Into<PathBuf>, inputs: &[impl AsRef<Path>]) -> Result<Self, Error> {
        let path = path.into();
        let identity = |path: &Path| {
            fs::metadata(path)
                .ok()
                .filter(|file| file.is_file())
                .map(|file| (file.dev(), file.ino()))
        };
        let own = identity(&path);
        match inputs.iter().find(|input| own.is_some() && identity(input.as_ref()) == own) {
            Some(input) => {
                let message = format!(
                    "the output `{}` is also the input `{}`",
                    path.display(),
                    input.as_ref().display()
                );
                Err(Diagnostic::new(message)
                    .help("choose another output path")
                    .error(ErrorKind::Io(io::ErrorKind::InvalidInput)))
            }
            None => Ok(Self { path }),
        }
    }

    /// Replaces the file's contents by `bytes`.
    pub fn write(&self, bytes: &[u8]) -> Result<(), Error> {
        self.replace(0o666, |mut file| file.write_all(bytes).map_err(|cause| self.failed(&cause)))
    }

    /// Lets `fill` write a new file with the permissions `mode`, less the umask.
    pub(crate) fn replace<T>(
        &self,
        mode: u32,
        fill: impl FnOnce(&File) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let failed = |cause: io::Error| self.failed(&cause);
        if fs::metadata(&self.path).is_ok_and(|existing| !existing.is_file()) {
            return fill(&File::options().write(true).open(&self.path).map_err(failed)?);
        }
        // Through a symbolic link, it is the target that is replaced.
        let target = fs::canonicalize(&self.path).unwrap_or_else(|_| self.path.clone());
        let folder = target
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let mut builder = tempfile::Builder::new();
        let draft = builder
            .prefix(".cairn-")
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(folder)
            .map_err(failed)?;
        let filled = fill(draft.as_file())?;
        draft.persist(&target).map_err(|refused| failed(refused.error))?;
        Ok(filled)
    }

    /// Whether writing both would leave only one.
    pub(crate) fn is_same_file(&self, other: &Self) -> bool {
        let resolve = |path: &Path| {
            let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok()?;
            let is_device = fs::metadata(&path).is_ok_and(|existing| !existing.is_file());
            (!is_device).then_some(fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?))
        };
        resolve(&self.path).is_some_and(|own| Some(own) == resolve(&other.path))
    }

    pub(crate) fn failed(&self, cause: &io::Error) -> Error {
        Error::io(format_args!("write `{}`", self.path.display()), cause)
    }
}

/// Gives a new file its length, and its blocks if the file system can. Writes are then faster, and
/// ext4 has nothing to flush when the file replaces another.
pub(crate) fn allocate(file: &File, len: u64) -> io::Result<()> {
    // SAFETY: the descriptor is open. A failure shows again below, or in the writes.
    unsafe { libc::fallocate(std::os::fd::AsRawFd::as_raw_fd(file), 0, 0, len as libc::off_t) };
    file.set_len(len)
}
