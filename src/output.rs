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

    pub(crate) fn failed(&self, cause: &io::Error) -> Error {
        Error::io(format_args!("write `{}`", self.path.display()), cause)
    }
}
