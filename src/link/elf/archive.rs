//! Static libraries. All of them offer their symbols at once, so members may need each other in
//! any order; where several offer a name, the first on the command line wins.

use object::read::archive::{ArchiveFile, ArchiveMember};
use rustc_hash::{FxHashMap, FxHashSet};

use super::object::{Object, Place, text};
use super::read::{is_bitcode, read};
use crate::source::{Diagnostic, Error, ErrorKind, Input};

pub(super) fn is_archive(bytes: &[u8]) -> bool {
    bytes.starts_with(&object::archive::MAGIC) || bytes.starts_with(&object::archive::THIN_MAGIC)
}

#[derive(Clone, Copy)]
struct Member<'a> {
    archive: &'a Input,
    name: &'a [u8],
    bytes: &'a [u8],
    rank: (usize, u64),
}

impl<'a> Member<'a> {
    fn read(self, with_debug: bool) -> Result<Object<'a>, Error> {
        let name = format!("{}({})", self.archive.name(), text(self.name));
        read(name, self.rank, self.bytes, with_debug)
    }
}

#[derive(Default)]
pub(super) struct Archives<'a> {
    offers: FxHashMap<&'a [u8], Member<'a>>,
    taken: FxHashSet<(usize, u64)>,
}

impl<'a> Archives<'a> {
    pub fn add(&mut self, position: usize, archive: &'a Input) -> Result<(), Error> {
        let refuse = |message: String| Diagnostic::new(message).at(archive.name());
        let malformed = |cause: object::Error| refuse(format!("malformed archive: {cause}"));
        let file = ArchiveFile::parse(archive.bytes()).map_err(malformed)?;
        if file.is_thin() {
            let problem = refuse("a thin archive is not supported".into());
            return Err(problem.help("make it without `ar T`").error(ErrorKind::Unsupported));
        }
        let locate = |member: object::Result<ArchiveMember<'a>>| {
            let member = member?;
            let (bytes, rank) = (member.data(archive.bytes())?, (position, member.file_range().0));
            Ok(Member { archive, name: member.name(), bytes, rank })
        };
        if let Some(index) = file.symbols().map_err(malformed)? {
            for entry in index {
                let entry = entry.map_err(malformed)?;
                let member = locate(file.member(entry.offset())).map_err(malformed)?;
                self.offers.entry(entry.name()).or_insert(member);
            }
            return Ok(());
        }
        for member in file.members() {
            let member = locate(member).map_err(malformed)?;
            if member.bytes.starts_with(&object::elf::ELFMAG) || is_bitcode(member.bytes) {
                for symbol in member.read(false)?.symbols {
                    let is_local = symbol.info.st_bind() == object::elf::STB_LOCAL;
                    if !is_local && symbol.place != Place::Undefined {
                        self.offers.entry(symbol.name).or_insert(member);
                    }
                }
            }
        }
        Ok(())
    }

    /// The member that offers `name`, unless it has been taken before.
    pub fn take(&mut self, name: &[u8], with_debug: bool) -> Result<Option<Object<'a>>, Error> {
        let member = self.offers.get(name).filter(|member| self.taken.insert(member.rank));
        member.map(|member| member.read(with_debug)).transpose()
    }
}
