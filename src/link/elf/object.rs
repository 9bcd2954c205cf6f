//! An object file as the linker sees it: one shape for ELF32 and ELF64, borrowing from the input.

use std::borrow::Cow;

use object::elf::{self, SectionFlags, SectionType, SymbolInfo, SymbolOther};

use super::record::{self, Record};
use crate::reloc::Machine;

pub(super) struct Object<'a> {
    /// `main.o`, or `lib.a(member.o)`.
    pub name: String,
    /// Its input's position on the command line, and its own within an archive.
    pub rank: (usize, u64),
    pub machine: Machine,
    pub flags: u32,
    pub sections: Vec<Section<'a>>,
    /// Never empty: the first is the null symbol.
    pub symbols: Vec<Symbol<'a>>,
    /// COMDAT groups: each signature, and its sections.
    pub groups: Vec<(&'a [u8], Vec<u32>)>,
}

#[derive(Default)]
pub(super) struct Section<'a> {
    pub name: &'a [u8],
    pub kind: SectionType,
    pub flags: SectionFlags,
    pub align: u64,
    pub size: u64,
    /// Empty if the section is all zeros.
    pub data: Cow<'a, [u8]>,
    /// Its relocations, as the file has them.
    pub records: Cow<'a, [u8]>,
    pub fate: Fate,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Fate {
    /// It is for the linker, or of no use in the output.
    #[default]
    Ignored,
    Kept,
    /// An earlier object has the same COMDAT group.
    Discarded,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Symbol<'a> {
    pub name: &'a [u8],
    pub place: Place,
    pub value: u64,
    pub size: u64,
    pub info: SymbolInfo,
    pub other: SymbolOther,
    /// Its index among the global names, unless it is local.
    pub global: Option<u32>,
}

/// What a symbol's value is relative to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Place {
    #[default]
    Absolute,
    Undefined,
    /// Zeroed space that the linker provides. The value is its alignment.
    Common,
    Section(u32),
    /// A section of the linker's own object.
    Synthetic(u32),
    /// Another symbol of the same object.
    Alias(u32),
    /// The boundary in the output that the name stands for, such as `_end`.
    Marker,
}

/// A section or a symbol, by its object and its index there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Id {
    pub object: usize,
    pub index: usize,
}

pub(super) fn text(name: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(name)
}

impl Section<'_> {
    pub fn is_loaded(&self) -> bool {
        self.flags.contains(elf::SHF_ALLOC)
    }
}

impl<'a> Object<'a> {
    pub fn kept(&self) -> impl Iterator<Item = (usize, &Section<'a>)> {
        self.sections.iter().enumerate().filter(|(_, section)| section.fate == Fate::Kept)
    }

    pub fn records(&self, section: usize) -> impl Iterator<Item = Record> {
        record::all(self.machine, &self.sections[section].records)
    }

    pub fn is_discarded(&self, symbol: &Symbol) -> bool {
        matches!(symbol.place, Place::Section(at) if self.sections[at as usize].fate == Fate::Discarded)
    }

    /// A symbol's name. One that stands for a section has the section's.
    pub fn symbol_name(&self, index: usize) -> &'a [u8] {
        match self.symbols[index] {
            Symbol { name: b"", place: Place::Section(at), .. } => self.sections[at as usize].name,
            Symbol { name, .. } => name,
        }
    }

    /// A place in words: ``main.o, .text+0x13, in function `lookup` ``.
    pub fn site(&self, section: usize, offset: u64) -> String {
        let function = self.symbols.iter().find(|symbol| {
            (symbol.place, symbol.info.st_type()) == (Place::Section(section as u32), elf::STT_FUNC)
                && offset.wrapping_sub(symbol.value) < symbol.size
        });
        let within = function.map(|function| format!(", in function `{}`", text(function.name)));
        let section = text(self.sections[section].name);
        format!("{}, {section}+{offset:#x}{}", self.name, within.unwrap_or_default())
    }
}
