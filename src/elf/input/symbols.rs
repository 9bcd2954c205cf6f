//! An object's symbol table. A large link has a million symbols, so only a summary of each is kept. The
//! rest is decoded from the file when it is asked for.

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap};
use object::elf::{self, Sym32, Sym64, SymbolInfo, SymbolOther, SymbolSection};
use object::read::elf::Sym;
use object::{Endianness, U32};

use crate::elf::ids::{SectionIndex, SymbolIndex};

/// What a symbol's value is relative to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SymbolPlace {
    #[default]
    Absolute,
    Undefined,
    /// Zeroed space that the linker provides. The value is its alignment.
    Common {
        is_large: bool,
    },
    Section(SectionIndex),
    /// A section that is of no use in the output.
    Ignored,
    /// Only while the file is being checked.
    Invalid,
}

#[derive(Clone, Copy, Default)]
pub struct Symbol {
    name: u32,
    pub place: SymbolPlace,
    pub value: u64,
    pub size: u64,
    pub info: SymbolInfo,
    pub other: SymbolOther,
}

impl Symbol {
    pub fn is_weak(&self) -> bool {
        self.info.st_bind() == elf::STB_WEAK
    }
}

/// What the passes over all symbols need of each, so that they need not touch the file.
#[derive(Clone, Copy)]
pub struct SymbolSummary {
    /// The section that it is defined in.
    pub home: PackedOption<SectionIndex>,
    /// The length of its name, or `UNLISTED` if it never goes in the output's `.symtab`.
    pub name_length: u32,
}

impl SymbolSummary {
    pub const UNLISTED: u32 = u32::MAX;
}

pub(super) enum RawSymbols<'a> {
    Elf32(&'a [Sym32<Endianness>]),
    Elf64(&'a [Sym64<Endianness>]),
}

pub struct InputSymbols<'a> {
    pub(super) entries: RawSymbols<'a>,
    pub(super) endian: Endianness,
    pub(super) strings: &'a [u8],
    /// `SHT_SYMTAB_SHNDX`: the section indices that do not fit in `st_shndx`.
    pub(super) extended: &'a [U32<Endianness>],
    /// For each section header, the section that was made of it, if any.
    pub(super) section_of: Vec<PackedOption<SectionIndex>>,
    pub(super) large_common: Option<SymbolSection>,
    /// Whether the symbols are a linked program's, whose values are addresses.
    pub(super) are_absolute: bool,
    pub summaries: PrimaryMap<SymbolIndex, SymbolSummary>,
    /// Whether a name may have a version after it.
    pub has_versions: bool,
    /// Local symbols come first. There is always one: the null symbol.
    pub first_global: SymbolIndex,
}

impl<'a> InputSymbols<'a> {
    pub fn count(&self) -> u32 {
        let count = match self.entries {
            RawSymbols::Elf32(entries) => entries.len(),
            RawSymbols::Elf64(entries) => entries.len(),
        };
        count.max(1) as u32
    }

    pub fn contains(&self, index: SymbolIndex) -> bool {
        index.0 < self.count()
    }

    pub fn globals(&self) -> impl ExactSizeIterator<Item = SymbolIndex> + use<> {
        (self.first_global.0..self.count()).map(SymbolIndex)
    }

    /// A symbol's position among the globals, or `None` if it is local.
    #[inline]
    pub fn global_position(&self, index: SymbolIndex) -> Option<usize> {
        index.index().checked_sub(self.first_global.index())
    }

    #[inline(always)]
    pub fn get(&self, index: SymbolIndex) -> Symbol {
        match self.entries {
            _ if index == SymbolIndex::NULL => Symbol::default(),
            RawSymbols::Elf32(entries) => self.decode(&entries[index.index()], index),
            RawSymbols::Elf64(entries) => self.decode(&entries[index.index()], index),
        }
    }

    #[inline(always)]
    fn decode(&self, entry: &impl Sym<Endian = Endianness>, index: SymbolIndex) -> Symbol {
        let in_section = |header: u32| match self.section_of.get(header as usize) {
            Some(section) => section.expand().map_or(SymbolPlace::Ignored, SymbolPlace::Section),
            None if self.are_absolute => SymbolPlace::Absolute,
            None => SymbolPlace::Invalid,
        };
        let place = match entry.st_shndx(self.endian) {
            elf::SHN_UNDEF => SymbolPlace::Undefined,
            header if header.0 < elf::SHN_LORESERVE => in_section(header.0.into()),
            elf::SHN_ABS => SymbolPlace::Absolute,
            elf::SHN_COMMON => SymbolPlace::Common { is_large: false },
            elf::SHN_XINDEX => (self.extended.get(index.index()))
                .map_or(SymbolPlace::Invalid, |header| in_section(header.get(self.endian))),
            other if Some(other) == self.large_common => SymbolPlace::Common { is_large: true },
            _ => SymbolPlace::Invalid,
        };
        Symbol {
            name: entry.st_name(self.endian),
            place,
            value: entry.st_value(self.endian).into(),
            size: entry.st_size(self.endian).into(),
            info: entry.st_info(),
            other: entry.st_other(),
        }
    }

    /// `None` only while the file is being checked.
    #[inline]
    pub(super) fn try_name(&self, symbol: &Symbol) -> Option<&'a [u8]> {
        if symbol.name == 0 {
            return Some(b"");
        }
        let rest = self.strings.get(symbol.name as usize..)?;
        Some(&rest[..memchr::memchr(0, rest)?])
    }

    /// The name of a symbol that outputs list.
    #[inline]
    pub fn listed_name(&self, index: SymbolIndex) -> &'a [u8] {
        let length = self.summaries[index].name_length as usize;
        &self.strings[self.get(index).name as usize..][..length]
    }

    #[inline]
    pub fn name(&self, symbol: &Symbol) -> &'a [u8] {
        self.try_name(symbol).unwrap_or_default()
    }
}
