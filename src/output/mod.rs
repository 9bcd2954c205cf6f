//! Writing a file so that the old one stays whole until the new one is.

mod draft;

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{FromRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::source::{Diagnostic, Error, ErrorKind};
use draft::Draft;

/// A path that is about to be written. New contents go to a file beside it, which takes its place
/// only when complete. A device, a pipe or an open descriptor such as `/dev/stdout` cannot be
/// replaced, and is written to directly.
#[derive(Debug)]
pub struct Output {
    path: PathBuf,
    /// Whether a symbolic link to a file is replaced itself, and not followed.
    replaces_link: bool,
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
            None => Ok(Self { path, replaces_link: false }),
        }
    }

    /// The same path as a linker treats it. `libf.so` is often a link to a released `libf.so.1`, which
    /// must stay as it is.
    #[cfg(feature = "elf")]
    pub(crate) fn replacing_link(&self) -> Self {
        Self { path: self.path.clone(), replaces_link: true }
    }

    fn destination(&self) -> io::Result<Destination> {
        let followed = Destination::of(&self.path);
        let leads_to_file = matches!(followed, Ok(Destination::File(_)) | Err(_));
        if self.replaces_link
            && leads_to_file
            && self.path.is_symlink()
            && let Some(name) = self.path.file_name()
        {
            return Ok(Destination::File(fs::canonicalize(folder_of(&self.path))?.join(name)));
        }
        followed
    }

    /// Replaces the file's contents by `bytes`.
    pub fn write(&self, bytes: &[u8]) -> Result<(), Error> {
        self.replace(0o666, |(OutputFile::Draft(mut file) | OutputFile::Stream(mut file))| {
            file.write_all(bytes).map_err(|cause| self.failed(&cause))
        })
    }

    /// Lets `fill` write a new file with the permissions `mode`, less the umask.
    pub(crate) fn replace<T>(
        &self,
        mode: u32,
        fill: impl FnOnce(OutputFile) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let failed = |cause: io::Error| self.failed(&cause);
        let target = match self.destination().map_err(failed)? {
            Destination::File(target) => target,
            Destination::Stream(path) => {
                let stream = File::options().append(true).open(path).map_err(failed)?;
                return fill(OutputFile::Stream(&stream));
            }
            Destination::Descriptor(number) => {
                return fill(OutputFile::Stream(&duplicate(number).map_err(failed)?));
            }
        };
        let folder = folder_of(&target);
        let draft = Draft::new(folder, mode).map_err(failed)?;
        let filled = fill(OutputFile::Draft(draft.file()))?;
        draft.persist(folder, &target).map_err(failed)?;
        Ok(filled)
    }

    /// Keeps the present file alive, so that the caller can choose when its pages are freed.
    #[cfg(feature = "elf")]
    pub(crate) fn hold(&self) -> Option<File> {
        use std::os::unix::fs::OpenOptionsExt;

        File::options().read(true).custom_flags(libc::O_PATH).open(&self.path).ok()
    }

    /// Whether writing both would leave only one.
    #[cfg(feature = "elf")]
    pub(crate) fn is_same_file(&self, other: &Self) -> bool {
        match [self, other].map(Self::destination) {
            [Ok(Destination::File(ours)), Ok(Destination::File(theirs))] => ours == theirs,
            _ => false,
        }
    }

    pub(crate) fn failed(&self, cause: &io::Error) -> Error {
        Error::io(format_args!("write `{}`", self.path.display()), cause)
    }
}

/// What the new contents are written to.
#[derive(Clone, Copy)]
pub(crate) enum OutputFile<'a> {
    /// An empty file, which may be written in any order.
    Draft(&'a File),
    Stream(&'a File),
}

/// Where a path leads, once its symbolic links are followed.
enum Destination {
    /// A regular file, or the place for a new one.
    File(PathBuf),
    Stream(PathBuf),
    /// One of this process's own descriptors.
    Descriptor(RawFd),
}

impl Destination {
    /// Follows links one at a time. Those under `/proc/PID/fd` name an open file and not a path:
    /// replacing the path that they show would cut off whoever has that file open.
    fn of(path: &Path) -> io::Result<Self> {
        const MOST_LINKS: usize = 40;
        let mut path = path.to_owned();
        for _ in 0..MOST_LINKS {
            let folder = fs::canonicalize(folder_of(&path))?;
            let name = path.file_name().ok_or(io::Error::from_raw_os_error(libc::EISDIR))?;
            if folder.starts_with("/proc") && folder.ends_with("fd") {
                let is_own = folder.starts_with(fs::canonicalize("/proc/self")?);
                let number = name.to_str().and_then(|name| name.parse().ok()).filter(|_| is_own);
                return Ok(number.map_or(Self::Stream(path), Self::Descriptor));
            }
            match fs::symlink_metadata(&path) {
                Ok(found) if found.is_symlink() => path = folder.join(fs::read_link(&path)?),
                Ok(found) if !found.is_file() => return Ok(Self::Stream(path)),
                _ if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                    return Err(io::ErrorKind::NotADirectory.into());
                }
                _ => return Ok(Self::File(folder.join(name))),
            }
        }
        Err(io::Error::from_raw_os_error(libc::ELOOP))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A second descriptor that shares the first's position, so that later output follows ours.
fn duplicate(number: RawFd) -> io::Result<File> {
    // SAFETY: `fcntl` refuses a number that is not open, and nothing else owns the one it makes.
    unsafe {
        match libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 0) {
            -1 => Err(io::Error::last_os_error()),
            copy => Ok(File::from_raw_fd(copy)),
        }
    }
}

/// Gives a new file its length, and its blocks if the file system can. Writes are then faster, and
/// ext4 has nothing to flush when the file replaces another.
#[cfg(feature = "elf")]
pub(crate) fn allocate(file: &File, len: u64) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    // SAFETY: the descriptor is open. A failure shows again below, or in the writes.
    unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, len as libc::off_t) };
    file.set_len(len)
}
