//! The bytes of one input file.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cairn_runtime::{Mapping, affordable};
use memmap2::Mmap;

use super::{Diagnostic, Error, ErrorKind};

/// Smaller files are read, and so may change afterwards.
const MAP_FROM: u64 = 256 << 10;

/// Linux usually lets a process have 65,530 maps, and the allocator needs some. Further files are read.
const MOST_MAPS: usize = 50_000;
static MAPS: AtomicUsize = AtomicUsize::new(0);

/// The most that is read from a pipe or a device, which may never end.
const LONGEST_STREAM: usize = 1 << 30;

/// A named source or object file. Clones share the bytes.
#[derive(Clone)]
pub struct Input {
    name: String,
    contents: Arc<Contents>,
}

enum Contents {
    Owned(Vec<u8>),
    Mapped(Mmap),
}

impl Drop for Contents {
    fn drop(&mut self) {
        MAPS.fetch_sub(matches!(self, Self::Mapped(_)).into(), Relaxed);
    }
}

impl Input {
    /// An input held in memory. `name` appears in messages, and its extension gives the language.
    pub fn new(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), contents: Arc::new(Contents::Owned(bytes.into())) }
    }

    /// Opens a file. A large one is mapped, so it must not be changed while the input lives.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with(path.as_ref(), MAP_FROM)
    }

    /// Opens a linker's input. There may be thousands, so even a small one is mapped and not copied.
    #[cfg(feature = "elf")]
    pub(crate) fn open_for_link(path: &Path) -> Result<Self, Error> {
        Self::open_with(path, 8 << 10)
    }

    fn open_with(path: &Path, map_from: u64) -> Result<Self, Error> {
        let name = path.display().to_string();
        let failed = |cause| Error::io(format_args!("read `{name}`"), &cause);
        let file = File::open(path).map_err(failed)?;
        let metadata = file.metadata().map_err(failed)?;
        if !metadata.is_file() || metadata.len() < map_from || MAPS.load(Relaxed) >= MOST_MAPS {
            return Self::read(name, file);
        }
        // SAFETY: the map is read-only. As with any linker, the caller must not rewrite the file
        // meanwhile; this function's documentation says so.
        let map = unsafe { Mmap::map(&file) }.map_err(failed)?;
        MAPS.fetch_add(1, Relaxed);
        Ok(Self { name, contents: Arc::new(Contents::Mapped(map)) })
    }

    /// Reads a stream, such as standard input, to its end.
    pub fn read(name: impl Into<String>, stream: impl Read) -> Result<Self, Error> {
        let name = name.into();
        let limit = affordable(LONGEST_STREAM);
        let mut bytes = Vec::new();
        let read = stream.take(limit as u64 + 1).read_to_end(&mut bytes);
        read.map_err(|cause| Error::io(format_args!("read `{name}`"), &cause))?;
        if bytes.len() > limit {
            let message =
                format!("`{name}` is longer than {} MiB, the limit for a stream", limit >> 20);
            return Err(Diagnostic::new(message).help("save it to a file").error(ErrorKind::Limit));
        }
        Ok(Self::new(name, bytes))
    }

    /// The name given at creation, or the path.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The contents.
    pub fn bytes(&self) -> &[u8] {
        match &*self.contents {
            Contents::Owned(bytes) => bytes,
            Contents::Mapped(map) => map,
        }
    }

    /// The extension of the name, in lower case.
    pub(crate) fn extension(&self) -> String {
        Path::new(&self.name).extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
    }

    /// A writable copy. A mapped file's pages are let go as they are copied, so that the two are
    /// never in memory together.
    pub(crate) fn to_mapping(&self) -> io::Result<Mapping> {
        const STEP: usize = 4 << 20;
        let mut copy = Mapping::dense(self.bytes().len())?;
        for (index, (to, from)) in copy.chunks_mut(STEP).zip(self.bytes().chunks(STEP)).enumerate()
        {
            to.copy_from_slice(from);
            self.release(index * STEP, from.len());
        }
        Ok(copy)
    }

    /// Tells the kernel that a part of a mapped file is not needed soon. It stays readable.
    pub(crate) fn release(&self, offset: usize, len: usize) {
        if let Contents::Mapped(map) = &*self.contents {
            // SAFETY: the map is a read-only view of a file, so a dropped page reads the same again.
            let _ = unsafe {
                map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, offset, len)
            };
        }
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Input({:?}, {} bytes)", self.name, self.bytes().len())
    }
}
