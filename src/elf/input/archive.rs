//! Static libraries: which names each member offers, and the members themselves.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use object::archive::THIN_MAGIC;
use object::read::archive::{ArchiveFile, ArchiveMember, ArchiveOffset};

use super::context::Context;
use super::identify::FileKind;
use super::object::FileName;
use super::open::File;
use super::read::{count_globals, read_object};
use super::refusal::{Budget, Refusal};
use super::symbols::SymbolPlace;
use super::thin::ThinArchive;
use crate::source::{Diagnostic, Error};

pub struct Archive<'a> {
    file: &'a File<'a>,
    parsed: ArchiveFile<'a>,
    thin: Option<ThinArchive<'a>>,
    /// In the order of the file.
    members: Vec<LazyMember<'a>>,
    /// Empty for a whole archive.
    pub index: Index<'a>,
}

/// Each name that a member defines, and that member. In order of member.
#[derive(Default)]
pub struct Index<'a> {
    pub names: Vec<&'a [u8]>,
    pub members: Vec<u32>,
}

enum LazyMember<'a> {
    /// The index gives only this. Reading the header would touch a page that may never be needed.
    At(u64),
    Read(ArchiveMember<'a>),
}

impl<'a> Archive<'a> {
    pub fn read(cx: Context<'a>, file: &'a File<'a>) -> Result<Self, Error> {
        let malformed = |cause| malformed(file, cause);
        let bytes = file.input.bytes();
        let thin = bytes.starts_with(&THIN_MAGIC).then(|| ThinArchive::new(cx, bytes));
        let parsed = ArchiveFile::parse(thin.as_ref().map_or(bytes, |thin| thin.bytes))
            .map_err(malformed)?;
        if thin.is_some() && !cx.settings.may_open_files {
            let instead = "give its members, or link through `elf::Command`";
            return Err(Refusal::unsupported("a thin archive", instead).of(file.input.name()));
        }
        let mut archive = Self { file, parsed, thin, members: Vec::new(), index: Index::default() };
        match parsed.symbols().map_err(malformed)? {
            Some(index) if !file.modifiers.whole_archive => {
                let mut names = Budget::for_names(file.input.bytes());
                let mut entries = Vec::with_capacity(index.size_hint().0);
                for entry in index {
                    let entry = entry.map_err(malformed)?;
                    let name = names.spend(entry.name()).map_err(|it| it.of(file.input.name()))?;
                    entries.push((name, entry.offset().0));
                }
                if !entries.is_sorted_by_key(|&(_, offset)| offset) {
                    entries.sort_by_key(|&(_, offset)| offset);
                }
                archive.index.names = entries.iter().map(|&(name, _)| name).collect();
                archive.index.members.reserve_exact(entries.len());
                for entries in entries.chunk_by(|a, b| a.1 == b.1) {
                    let member = archive.members.len() as u32;
                    archive.members.push(LazyMember::At(entries[0].1));
                    archive.index.members.extend(entries.iter().map(|_| member));
                }
            }
            _ => {
                let members = parsed.members().map(|member| member.map(LazyMember::Read));
                archive.members = members.collect::<Result<_, _>>().map_err(malformed)?;
                if !file.modifiers.whole_archive {
                    archive.index = archive.make_index(cx)?;
                }
            }
        }
        Ok(archive)
    }

    fn make_index(&self, cx: Context<'a>) -> Result<Index<'a>, Error> {
        let mut index = Index::default();
        for member in 0..self.member_count() {
            let (name, bytes) = self.member(cx, member)?;
            if matches!(FileKind::of(bytes), FileKind::Object | FileKind::Bitcode) {
                read_object(cx, name, bytes, &mut |name, place| {
                    index.names.extend((place != SymbolPlace::Undefined).then_some(name));
                })?;
                index.members.resize(index.names.len(), member);
            }
        }
        Ok(index)
    }

    /// Of the members that lie in the archive itself.
    pub fn count_globals(&self, cx: Context) -> usize {
        let members = self.parsed.members().map_while(Result::ok);
        let contents = members.filter_map(|member| member.data(self.file.input.bytes()).ok());
        contents.map(|bytes| count_globals(cx, bytes)).sum()
    }

    pub fn member_count(&self) -> u32 {
        self.members.len() as u32
    }

    pub fn member(&self, cx: Context<'a>, index: u32) -> Result<(FileName<'a>, &'a [u8]), Error> {
        let malformed = |cause| malformed(self.file, cause);
        let located;
        let member = match &self.members[index as usize] {
            LazyMember::Read(member) => member,
            &LazyMember::At(offset) => {
                located = self.parsed.member(ArchiveOffset(offset)).map_err(malformed)?;
                &located
            }
        };
        let name = FileName { path: self.file.input.name(), member: Some(member.name()) };
        let Some(thin) = &self.thin else {
            return Ok((name, member.data(self.file.input.bytes()).map_err(malformed)?));
        };
        let folder = self.file.path.parent().unwrap_or(Path::new(""));
        thin.open(cx, member, name, &folder.join(OsStr::from_bytes(member.name())))
    }
}

fn malformed(file: &File, cause: object::Error) -> Error {
    Diagnostic::new(format!("malformed archive: {cause}")).at(file.input.name()).into()
}
