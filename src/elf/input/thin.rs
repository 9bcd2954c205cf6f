//! The members of a thin archive, which are files of their own or lie in ordinary archives.
//!
//! For the second kind, GNU ar names the other archive, and adds `:OFFSET` to the name field. The library
//! that reads archives does not know that form, so it gets a copy without the offsets.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use object::archive::{Header, THIN_MAGIC};
use object::read::archive::{ArchiveFile, ArchiveMember, ArchiveOffset};
use rustc_hash::FxHashMap;

use super::context::Context;
use super::object::FileName;
use crate::source::{Diagnostic, Error, ErrorKind, Input};

const NAME_FIELD: usize = 16;
const SIZE_FIELD: std::ops::Range<usize> = 48..58;

pub struct ThinArchive<'a> {
    /// The archive, without the offsets.
    pub bytes: &'a [u8],
    /// By the position of a member's header here: its position in the other archive.
    nested_offsets: FxHashMap<usize, u64>,
    opened: Mutex<FxHashMap<PathBuf, &'a Input>>,
}

fn number(field: &[u8]) -> Option<u64> {
    str::from_utf8(field).ok()?.trim_end_matches([' ', '/']).parse().ok()
}

impl<'a> ThinArchive<'a> {
    pub fn new(cx: Context<'a>, original: &[u8]) -> Self {
        let mut bytes = original.to_vec();
        let mut nested_offsets = FxHashMap::default();
        let mut at = THIN_MAGIC.len();
        while let Some(header) =
            bytes.get_mut(at..).and_then(|rest| rest.get_mut(..size_of::<Header>()))
        {
            // Only the index and the table of names have their contents in a thin archive.
            let is_table = header[0] == b'/' && !header[1].is_ascii_digit();
            let contents = if is_table { number(&header[SIZE_FIELD]).unwrap_or(0) } else { 0 };
            if header[0] == b'/'
                && let Some(colon) = memchr::memchr(b':', &header[..NAME_FIELD])
                && let Some(offset) = number(&header[colon + 1..NAME_FIELD])
            {
                header[colon..NAME_FIELD].fill(b' ');
                nested_offsets.insert(at, offset);
            }
            at += size_of::<Header>() + contents.next_multiple_of(2) as usize;
        }
        Self { bytes: cx.arena.keep(bytes), nested_offsets, opened: Mutex::default() }
    }

    /// `path` is the file that `member` names, and `name` is what messages would call it.
    pub fn open(
        &self,
        cx: Context<'a>,
        member: &ArchiveMember<'a>,
        name: FileName<'a>,
        path: &Path,
    ) -> Result<(FileName<'a>, &'a [u8]), Error> {
        if !path.is_file() {
            let message = format!("cannot find `{}`, a member of a thin archive", path.display());
            return Err(Diagnostic::new(message).at(name.path).error(ErrorKind::Link));
        }
        let position = member
            .header()
            .map(|header| std::ptr::from_ref(header).addr() - self.bytes.as_ptr().addr());
        let Some(&offset) = position.and_then(|position| self.nested_offsets.get(&position)) else {
            return Ok((name, cx.arena.open(path)?.bytes()));
        };
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        if !opened.contains_key(path) {
            opened.insert(path.into(), cx.arena.open(path)?);
        }
        let inner = opened[path];
        let read = || {
            let member = ArchiveFile::parse(inner.bytes())?.member(ArchiveOffset(offset))?;
            Ok((
                FileName { path: inner.name(), member: Some(member.name()) },
                member.data(inner.bytes())?,
            ))
        };
        read().map_err(|cause: object::Error| {
            let problem = Diagnostic::new(format!("malformed archive: {cause}")).at(inner.name());
            problem.help(format!("if it has changed, make `{}` again", name.path)).into()
        })
    }
}
