//! Tells from a file's first bytes what it is, and which machine it is for.

use std::fmt;

use object::read::archive::ArchiveFile;
use object::{archive, elf};

use super::refusal::Refusal;
use crate::options::{Endian, Width};
use crate::reloc::{Catalog, Machine};
use crate::source::{Diagnostic, ErrorKind, looks_like_text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// Any ELF file but a shared library. Reading it as an object tells more.
    Object,
    Shared,
    Archive,
    Bitcode,
    /// A linker script, perhaps an empty one.
    Text,
    Unknown,
}

impl FileKind {
    pub fn of(bytes: &[u8]) -> Self {
        let starts = |magics: [&[u8]; 2]| magics.iter().any(|magic| bytes.starts_with(magic));
        if bytes.starts_with(&elf::ELFMAG) {
            if half(bytes, E_TYPE) == Some(elf::ET_DYN.0) { Self::Shared } else { Self::Object }
        } else if starts([&archive::MAGIC, &archive::THIN_MAGIC]) {
            Self::Archive
        } else if starts([b"BC\xc0\xde", b"\xde\xc0\x17\x0b"]) {
            Self::Bitcode
        } else if bytes.is_empty() || looks_like_text(bytes) {
            Self::Text
        } else {
            Self::Unknown
        }
    }
}

const EI_CLASS: usize = 4;
const EI_DATA: usize = 5;
const E_TYPE: usize = 16;
const E_MACHINE: usize = 18;

fn endian(header: &[u8]) -> Option<Endian> {
    Some(if *header.get(EI_DATA)? == elf::ELFDATA2MSB.0 { Endian::Big } else { Endian::Little })
}

fn half(header: &[u8], at: usize) -> Option<u16> {
    let bytes = *header.get(at..)?.first_chunk()?;
    Some(match endian(header)? {
        Endian::Little => u16::from_le_bytes(bytes),
        Endian::Big => u16::from_be_bytes(bytes),
    })
}

/// A machine, as an ELF header names it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    pub(super) number: u16,
    pub(super) width: Width,
    pub(super) endian: Endian,
}

impl Identity {
    /// That of an ELF file, or of the first one in an archive.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        if FileKind::of(bytes) != FileKind::Archive {
            return Self::of_elf(bytes);
        }
        let mut members = ArchiveFile::parse(bytes).ok()?.members().map_while(Result::ok);
        members.find_map(|member| Self::of_elf(member.data(bytes).ok()?))
    }

    fn of_elf(bytes: &[u8]) -> Option<Self> {
        let number = half(bytes, E_MACHINE).filter(|_| bytes.starts_with(&elf::ELFMAG))?;
        let width = if bytes[EI_CLASS] == elf::ELFCLASS32.0 { Width::W32 } else { Width::W64 };
        Some(Self { number, width, endian: endian(bytes)? })
    }

    pub fn of_machine(machine: &Machine) -> Self {
        Self { number: machine.number, width: machine.width, endian: machine.endian }
    }

    /// Refuses `bytes` unless they are an ELF file for `machine`.
    pub(super) fn check(bytes: &[u8], machine: &Machine) -> Result<(), Refusal> {
        match Self::of_elf(bytes) {
            Some(found) if found == Self::of_machine(machine) => Ok(()),
            Some(found) => Err(found.mismatch(machine)),
            None if FileKind::of(bytes) == FileKind::Bitcode => Err(Refusal::lto()),
            None if bytes.starts_with(&elf::ELFMAG) => Err(Refusal::malformed("it is cut short")),
            None => Err(Refusal::malformed("neither an ELF file nor an archive")),
        }
    }

    fn mismatch(self, machine: &Machine) -> Refusal {
        let catalog = Catalog::new(&[]).unwrap_or_default();
        let known = catalog.machines().find(|known| Self::of_machine(known) == self);
        let name = known.map_or_else(|| self.to_string(), |known| known.name.clone());
        let message = format!("this file is for {name}, but the link is for {}", machine.name);
        Refusal(Diagnostic::new(message), ErrorKind::Link)
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = if self.endian == Endian::Big { ", big-endian" } else { "" };
        let name = elf::Machine(self.number).name().map_or(String::new(), |it| format!("{it}, "));
        write!(f, "unknown machine {} ({name}{}-bit{order})", self.number, self.width.bits())
    }
}
