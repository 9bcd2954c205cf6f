//! `--emit-relocs`: the inputs' relocation records, in terms of the output's addresses and symbols.

use std::collections::BTreeMap;

use object::elf;
use object::write::elf::Rel;
use rustc_hash::FxHashMap;

use super::symbol;
use super::symtab::OutputSymtab;
use crate::elf::ids::{OutputSectionId, SectionId, SymbolId};
use crate::elf::input::Record;
use crate::elf::layout::{CodeSite, Image, Location, Member};
use crate::elf::resolve::{Key, Place};

/// The records of each output section that has any. A symbol for each section is added to `symbols`.
pub fn tables(image: &Image, symbols: &mut OutputSymtab) -> Vec<(OutputSectionId, Vec<u8>)> {
    let Image { cx, link, layout, .. } = *image;
    let present: Vec<_> = layout.sections.iter().filter(|(_, section)| section.size > 0).collect();
    let section_symbols = present.iter().map(|&(id, section)| {
        let location = Location { address: section.address, section: Some(id) };
        (Vec::new(), symbol::at(image, location, elf::STB_LOCAL | elf::STT_SECTION, 0))
    });
    let first = symbols.add_locals(section_symbols.collect());
    let translator = Translator {
        image,
        of_sections: present.iter().map(|&(id, _)| id).zip(first..).collect(),
        of_symbols: symbols.indices(image.plan),
    };
    let mut tables = cx.workers.map(present, |(id, output)| {
        let mut table = Vec::new();
        for &(member, _) in &output.members {
            let Member::Input(section) = member else { continue };
            for record in cx.records().all(link.section(section).records) {
                cx.encoder().relocation(
                    &mut table,
                    cx.machine.has_addends,
                    &translator.translate(section, &record),
                );
            }
        }
        (id, table)
    });
    tables.retain(|(_, table)| !table.is_empty());
    tables
}

struct Translator<'a> {
    image: &'a Image<'a>,
    /// The indices of symbols in the output's table.
    of_sections: BTreeMap<OutputSectionId, u32>,
    of_symbols: FxHashMap<Key, u32>,
}

impl Translator<'_> {
    fn translate(&self, section: SectionId, record: &Record) -> Rel {
        let layout = self.image.layout;
        // The record of an instruction that an erratum has displaced goes with it.
        let r_offset = match layout.displaced.get(&CodeSite { section, offset: record.offset }) {
            Some(&(place, _)) => layout.address_in_island(place),
            None => layout.address(section, record.offset),
        };
        let (kind, r_sym, r_addend) =
            match self.target(SymbolId { object: section.object, index: record.symbol }, record) {
                Some((symbol, addend)) => (record.kind, symbol, addend),
                None => (0, 0, 0),
            };
        Rel { r_offset, r_sym, r_type: elf::RelocationType(kind), r_addend }
    }

    /// The symbol and the addend, or `None` if the target has been discarded.
    fn target(&self, symbol: SymbolId, record: &Record) -> Option<(u32, i64)> {
        let Image { link, layout, .. } = *self.image;
        if !link.object(symbol.object).symbols.contains(symbol.index) {
            return None;
        }
        let key = link.key(symbol);
        if let Some(&index) = self.of_symbols.get(&key) {
            return Some((index, record.addend));
        }
        // A symbol that the output does not list becomes an offset from its section's.
        let resolution = link.resolution(key);
        let Location { address, section } = self.image.locate(&resolution);
        let target =
            address.wrapping_add_signed(self.image.addend(symbol.object, record, record.addend));
        let Some(section) = section else {
            return (!matches!(resolution.place, Place::Section(_))).then_some((0, target as i64));
        };
        // An empty section has no symbol, so a neighbour's serves.
        let mut neighbours = self.of_sections.range(..=section).rev().chain(&self.of_sections);
        let (&section, &index) = neighbours.next()?;
        Some((index, target.wrapping_sub(layout.sections[section].address) as i64))
    }
}
