//! An object file as the linker sees it: one shape for ELF32 and ELF64, borrowing from the input.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use cranelift_entity::PrimaryMap;
use cranelift_entity::packed_option::PackedOption;
use object::elf::{self, SectionFlags, SectionType};

use super::context::Context;
use super::family::Family;
use super::symbols::{InputSymbols, Symbol, SymbolPlace};
use crate::elf::ids::{GroupIndex, SectionIndex, SymbolIndex};
use crate::elf::support::text;

/// Shown as `main.o`, or `lib.a(member.o)`.
#[derive(Clone, Copy)]
pub struct FileName<'a> {
    pub path: &'a str,
    pub member: Option<&'a [u8]>,
}

impl fmt::Display for FileName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.member {
            Some(member) => write!(f, "{}({})", self.path, text(member)),
            None => f.write_str(self.path),
        }
    }
}

pub struct Object<'a> {
    pub name: FileName<'a>,
    /// `e_flags`.
    pub flags: u32,
    pub os_abi: elf::OsAbi,
    /// Only those that could go to the output.
    pub sections: PrimaryMap<SectionIndex, Section<'a>>,
    pub symbols: InputSymbols<'a>,
    pub groups: PrimaryMap<GroupIndex, Group<'a>>,
    pub wants_executable_stack: bool,
    /// Whether any of its sections has `SHF_LINK_ORDER`.
    pub has_link_order: bool,
    /// Its program properties, by type.
    pub properties: BTreeMap<u32, u64>,
    /// Its `.sframe` sections. They are not kept, since the linker makes one table of them all.
    pub sframes: Vec<SectionIndex>,
    pub warnings: Vec<LinkWarning<'a>>,
    /// What has been taken out of its sections, in order of section.
    pub cuts: Vec<(SectionIndex, Cuts)>,
}

/// A `.gnu.warning` section, with which a library warns those who use it.
#[derive(Clone, Copy)]
pub struct LinkWarning<'a> {
    /// The symbol whose use it warns of. If this is empty, it warns of the object itself.
    pub symbol: &'a [u8],
    pub text: &'a [u8],
}

impl LinkWarning<'_> {
    /// The symbol that a section of this name warns of, if it is such a section.
    #[inline]
    pub(super) fn subject(section: &[u8]) -> Option<&[u8]> {
        match section.strip_prefix(b".gnu.warning")? {
            [] => Some(&[]),
            rest => rest.strip_prefix(b"."),
        }
    }
}

/// Sections of which a link keeps one copy: a COMDAT group, or a `.gnu.linkonce` section.
pub struct Group<'a> {
    pub signature: Signature<'a>,
    /// One of its sections. The others follow by `next_in_group`.
    pub section: SectionIndex,
}

#[derive(Clone, Copy)]
pub enum Signature<'a> {
    /// The name of this global symbol, which then need not be looked up twice.
    Global(SymbolIndex),
    Name(&'a [u8]),
}

#[derive(Clone)]
pub struct Section<'a> {
    pub name: &'a [u8],
    /// Empty if the section is all zeros.
    pub data: &'a [u8],
    pub records: &'a [u8],
    pub size: u64,
    pub flags: SectionFlags,
    pub kind: SectionType,
    /// For `SHF_LINK_ORDER`: the section that this one describes.
    pub link: PackedOption<SectionIndex>,
    /// The members of a group form a ring.
    pub next_in_group: PackedOption<SectionIndex>,
    /// For `SHF_MERGE`: the size of a constant or of a character.
    pub entry_size: u8,
    pub align_log2: u8,
    pub liveness: Liveness,
    /// Whether its object's `cuts` have an entry for it.
    pub is_trimmed: bool,
    pub has_globals: bool,
    pub family: Family,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Liveness {
    Live,
    /// Another object has the same COMDAT group, or the linker makes a section of its own from this one.
    Discarded,
    /// It is discarded, but references to it lead to the same place in the copy that is kept.
    Replaced,
    /// `--gc-sections` found it unreachable.
    Collected,
}

impl<'a> Section<'a> {
    pub fn new(
        name: &'a [u8],
        kind: SectionType,
        flags: SectionFlags,
        size: u64,
        align: u64,
    ) -> Self {
        Self {
            name,
            data: &[],
            records: &[],
            size,
            flags,
            kind,
            link: None.into(),
            next_in_group: None.into(),
            entry_size: 0,
            align_log2: align.max(1).trailing_zeros() as u8,
            liveness: Liveness::Live,
            is_trimmed: false,
            has_globals: false,
            family: Family::of(name),
        }
    }

    pub fn is_loaded(&self) -> bool {
        self.flags.contains(elf::SHF_ALLOC)
    }

    pub fn is_kept(&self) -> bool {
        self.liveness == Liveness::Live
    }

    pub fn align(&self) -> u64 {
        1 << self.align_log2
    }

    /// Whether it lists functions to call at the start or the end.
    pub fn is_function_array(&self) -> bool {
        matches!(self.kind, elf::SHT_INIT_ARRAY | elf::SHT_FINI_ARRAY | elf::SHT_PREINIT_ARRAY)
    }

    /// Whether equal strings or constants in it may be stored once.
    pub fn is_mergeable(&self) -> bool {
        self.entry_size > 0 && self.records.is_empty()
    }
}

impl<'a> Object<'a> {
    pub fn kept(&self) -> impl Iterator<Item = (SectionIndex, &Section<'a>)> {
        self.sections.iter().filter(|(_, section)| section.is_kept())
    }

    /// The section that a symbol is in, unless that is in no section.
    pub fn home(&self, symbol: &Symbol) -> Option<&Section<'a>> {
        match symbol.place {
            SymbolPlace::Section(index) => Some(&self.sections[index]),
            _ => None,
        }
    }

    /// A symbol, with its value and size as they are after trimming.
    #[inline(always)]
    pub fn symbol(&self, index: SymbolIndex) -> Symbol {
        let mut symbol = self.symbols.get(index);
        if let SymbolPlace::Section(section) = symbol.place
            && !self.cuts.is_empty()
            && self.sections[section].is_trimmed
        {
            let cuts = &self.cuts[self.cuts.partition_point(|&(it, _)| it < section)].1;
            let end = cuts.moved(symbol.value.saturating_add(symbol.size));
            symbol.value = cuts.moved(symbol.value);
            symbol.size = end - symbol.value;
        }
        symbol
    }

    /// A symbol's name. One that stands for a section has the section's.
    pub fn symbol_name(&self, index: SymbolIndex) -> &'a [u8] {
        let symbol = self.symbols.get(index);
        match (self.symbols.name(&symbol), self.home(&symbol)) {
            (b"", Some(section)) => section.name,
            (name, _) => name,
        }
    }

    /// A place in words: ``main.o, .text+0x13, in function `lookup` ``.
    pub fn site(&self, cx: Context, section: SectionIndex, offset: u64) -> String {
        let function =
            self.symbols.summaries.keys().map(|index| self.symbol(index)).find(|symbol| {
                symbol.place == SymbolPlace::Section(section)
                    && symbol.info.st_type() == elf::STT_FUNC
                    && offset.wrapping_sub(symbol.value) < symbol.size
            });
        let within =
            function.map(|it| format!(", in function `{}`", cx.readable(self.symbols.name(&it))));
        let section = text(self.sections[section].name);
        format!("{}, {section}+{offset:#x}{}", self.name, within.unwrap_or_default())
    }
}

/// Disjoint ranges to remove, in order, each with the number of bytes removed before it.
#[derive(Default)]
pub struct Cuts(Vec<(Range<u64>, u64)>);

impl Cuts {
    pub fn removed(&self) -> u64 {
        self.0.last().map_or(0, |(cut, before)| before + (cut.end - cut.start))
    }

    pub fn push(&mut self, cut: Range<u64>) {
        match self.0.last_mut() {
            Some((last, _)) if last.end == cut.start => last.end = cut.end,
            _ => self.0.push((cut, self.removed())),
        }
    }

    pub fn contains(&self, offset: u64) -> bool {
        self.moved(offset) == self.moved(offset.wrapping_add(1))
    }

    pub fn moved(&self, offset: u64) -> u64 {
        let earlier = &self.0[..self.0.partition_point(|(cut, _)| cut.start < offset)];
        offset - earlier.last().map_or(0, |(cut, before)| before + offset.min(cut.end) - cut.start)
    }

    pub fn apply(&self, data: &[u8]) -> Vec<u8> {
        let starts = std::iter::once(0).chain(self.0.iter().map(|(cut, _)| cut.end as usize));
        let ends = self.0.iter().map(|(cut, _)| cut.start as usize).chain([data.len()]);
        starts.zip(ends).map(|(start, end)| &data[start..end]).collect::<Vec<_>>().concat()
    }
}
