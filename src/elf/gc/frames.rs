//! `.eh_frame`: a list of entries for the unwinder. An FDE describes one function, and points back
//! to a CIE that has what several share.
//!
//! Each entry is a length, the distance back to its CIE (0 in a CIE), and in an FDE the function's
//! address. The section refers to every function, so it must not keep any alive. Instead a function
//! keeps its FDE, and with it the exception table and personality routine that the FDE refers to.

use std::ops::Range;

use super::cie;
use super::trim::apply_cuts;
use crate::elf::ids::{SectionIndex, SymbolIndex};
use crate::elf::input::{Context, Cuts, Object, Record, Section};
use crate::source::{Diagnostic, Error};

pub const EH_FRAME: &[u8] = b".eh_frame";
const CIE_POINTER: u64 = 4;
const FUNCTION_ADDRESS: u64 = 8;

/// An FDE that stays, for the unwinder's search table.
pub struct Fde {
    pub section: SectionIndex,
    pub offset: u64,
    /// Its function is at this symbol plus `addend`.
    pub symbol: SymbolIndex,
    pub addend: i64,
}

struct FrameEntry {
    bytes: Range<u64>,
    records: Range<usize>,
    /// The index of its CIE, which for a CIE is its own.
    cie: usize,
    /// For a CIE: the size of an address in its FDEs, if that is known.
    address_size: Option<u64>,
    /// The section of an FDE's function, unless that has no code.
    function: Option<SectionIndex>,
}

/// The entries of each of an object's `.eh_frame` sections.
pub struct Frames(Vec<(SectionIndex, Vec<FrameEntry>)>);

impl Frames {
    pub fn parse<'a>(cx: Context<'a>, object: &mut Object<'a>) -> Result<Self, Error> {
        let format = cx.records();
        let mut frames = Vec::new();
        for index in object.sections.keys() {
            let section = &mut object.sections[index];
            if section.family.is_usual() || section.name != EH_FRAME || !section.is_kept() {
                continue;
            }
            if !format.all(section.records).is_sorted_by_key(|record| record.offset) {
                let mut records: Vec<_> = format.all(section.records).collect();
                records.sort_by_key(|record| record.offset);
                section.records = cx.arena.keep(format.collect(records.into_iter()));
            }
            // A zero word ends the list, so there must be no padding within it.
            section.align_log2 = 0;
            section.entry_size = 0;
            let entries = entries(cx, object, index).map_err(|offset| {
                Diagnostic::new("malformed object: bad unwind entry")
                    .at(object.site(cx, index, offset))
            })?;
            frames.push((index, entries));
        }
        Ok(Self(frames))
    }

    /// Passes `depend` each function's section with each symbol that its FDE or CIE needs.
    pub fn dependencies(
        &self,
        cx: Context,
        object: &Object,
        mut depend: impl FnMut(SectionIndex, SymbolIndex),
    ) {
        /// A CIE has one record, for its personality routine. This bounds the work if it has more.
        const MOST_CIE_RECORDS: usize = 4;
        for (section, entries) in &self.0 {
            let records = object.sections[*section].records;
            for (entry, function) in entries.iter().filter_map(|it| Some((it, it.function?))) {
                let of_cie = entries[entry.cie].records.clone().take(MOST_CIE_RECORDS);
                for index in entry.records.clone().skip(1).chain(of_cie) {
                    depend(function, cx.records().at(records, index).symbol);
                }
            }
        }
    }

    /// Takes out the entries that no kept function needs, and any terminators.
    pub fn prune<'a>(self, cx: Context<'a>, object: &mut Object<'a>) -> Vec<Fde> {
        let mut fdes = Vec::new();
        for (index, entries) in self.0 {
            let mut is_live = vec![false; entries.len()];
            for (nth, entry) in entries.iter().enumerate() {
                if entry.function.is_some_and(|function| object.sections[function].is_kept()) {
                    is_live[nth] = true;
                    is_live[entry.cie] = true;
                }
            }
            let live =
                || entries.iter().zip(&is_live).filter(|(_, it)| **it).map(|(entry, _)| entry);
            let section = &object.sections[index];
            let mut cuts = Cuts::default();
            let mut end = 0;
            let size = section.data.len() as u64;
            for bytes in live().map(|entry| entry.bytes.clone()).chain(std::iter::once(size..size))
            {
                if end < bytes.start {
                    cuts.push(end..bytes.start);
                }
                end = bytes.end;
            }

            let mut data = if cuts.removed() > 0 { cuts.apply(section.data) } else { Vec::new() };
            for entry in live().filter(|entry| entry.function.is_some()) {
                let record = cx.records().at(section.records, entry.records.start);
                let offset = cuts.moved(entry.bytes.start);
                let addend = match cx.load(section.data, record.offset, 4) {
                    Some(in_field) if !cx.machine.has_addends => in_field,
                    _ => record.addend,
                };
                fdes.push(Fde { section: index, offset, symbol: record.symbol, addend });
                if cuts.removed() > 0 {
                    let pointer = offset + CIE_POINTER;
                    let distance = pointer - cuts.moved(entries[entry.cie].bytes.start);
                    cx.store(&mut data[pointer as usize..][..4], distance);
                }
            }
            if cuts.removed() > 0 {
                apply_cuts(cx, object, index, data, cuts);
            }
        }
        fdes
    }
}

/// An error is the offset of the entry that is malformed.
fn entries(cx: Context, object: &Object, index: SectionIndex) -> Result<Vec<FrameEntry>, u64> {
    let section = &object.sections[index];
    let word = |at: u64| cx.load(section.data, at, 4).map(|word| u64::from(word as u32));
    let mut records = cx.records().all(section.records).peekable();
    let mut entries: Vec<FrameEntry> = Vec::new();
    let mut start = 0;
    let mut next_record = 0;
    while start < section.data.len() as u64 {
        let length = word(start).ok_or(start)?;
        let end = start + 4 + length;
        if end > section.data.len() as u64 || (1..4).contains(&length) {
            return Err(start);
        }
        let first = records.peek().copied().filter(|record| record.offset < end);
        let count = std::iter::from_fn(|| records.next_if(|record| record.offset < end)).count();
        if length > 0 {
            let own_records = next_record..next_record + count;
            let mut address_size = None;
            let (cie, function) = match word(start + CIE_POINTER).ok_or(start)? {
                0 => {
                    let body = &section.data[(start + FUNCTION_ADDRESS) as usize..end as usize];
                    address_size = cie::address_size(body, cx.machine.word());
                    (entries.len(), None)
                }
                distance => {
                    let at = (start + CIE_POINTER).wrapping_sub(distance);
                    let cie =
                        entries.binary_search_by_key(&at, |it| it.bytes.start).or(Err(start))?;
                    let address = first.filter(|record| record.offset == start + FUNCTION_ADDRESS);
                    let is_empty = entries[cie].address_size.is_some_and(|size| {
                        let length = start + FUNCTION_ADDRESS + size;
                        is_zero(cx, object, section, length..length + size, own_records.clone())
                    });
                    (
                        cie,
                        if is_empty {
                            None
                        } else {
                            address.and_then(|record| section_of(object, record))
                        },
                    )
                }
            };
            if entries.get(cie).is_some_and(|entry| entry.cie != cie) {
                return Err(start);
            }
            entries.push(FrameEntry {
                bytes: start..end,
                records: own_records,
                cie,
                address_size,
                function,
            });
        }
        next_record += count;
        start = end;
    }
    Ok(entries)
}

/// Whether an FDE's length is 0. Such an FDE has the address of the next function, and would hide that
/// one's from the unwinder's search. Where code may be shortened, the length is a pair of relocations.
fn is_zero(
    cx: Context,
    object: &Object,
    section: &Section,
    field: Range<u64>,
    records: Range<usize>,
) -> bool {
    if cx.load(section.data, field.start, field.end - field.start) != Some(0) {
        return false;
    }
    let records = records.map(|index| cx.records().at(section.records, index));
    let mut labels = records.filter(|record| record.offset == field.start).map(|record| {
        let symbol =
            object.symbols.contains(record.symbol).then(|| object.symbols.get(record.symbol))?;
        Some(symbol.value.wrapping_add_signed(record.addend))
    });
    labels.next() == labels.next()
}

pub(super) fn section_of(object: &Object, record: Record) -> Option<SectionIndex> {
    object.symbols.summaries.get(record.symbol)?.home.expand()
}
