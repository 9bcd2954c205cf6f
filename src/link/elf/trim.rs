//! The two cases in which bytes must be taken out of an input section.
//!
//! A RISC-V assembler cannot know how much padding an alignment will need, so it emits the most
//! and marks it with `R_RISCV_ALIGN`; even a linker that does not relax must drop the excess.
//! And `.eh_frame` must lose its entries for functions that went with a duplicate COMDAT group.

use std::ops::Range;

use object::elf;

use super::object::{Object, Place};
use super::record;
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error};

/// Disjoint ranges to remove, in order, each with the number of bytes removed before it.
#[derive(Default)]
struct Cuts(Vec<(Range<u64>, u64)>);

impl Cuts {
    fn removed(&self) -> u64 {
        self.0.last().map_or(0, |(cut, before)| before + (cut.end - cut.start))
    }

    fn push(&mut self, cut: Range<u64>) {
        self.0.push((cut, self.removed()));
    }

    fn contains(&self, offset: u64) -> bool {
        self.moved(offset) == self.moved(offset.wrapping_add(1))
    }

    fn moved(&self, offset: u64) -> u64 {
        let earlier = &self.0[..self.0.partition_point(|(cut, _)| cut.start < offset)];
        offset - earlier.last().map_or(0, |(cut, before)| before + offset.min(cut.end) - cut.start)
    }

    fn apply(&self, data: &[u8]) -> Vec<u8> {
        let starts = std::iter::once(0).chain(self.0.iter().map(|(cut, _)| cut.end as usize));
        let ends = self.0.iter().map(|(cut, _)| cut.start as usize).chain([data.len()]);
        starts.zip(ends).flat_map(|(start, end)| &data[start..end]).copied().collect()
    }
}

pub(super) fn trim(object: &mut Object) -> Result<(), Error> {
    let mut trimmed = Vec::new();
    for index in object.kept().map(|(index, _)| index).collect::<Vec<_>>() {
        let cuts = match object.sections[index].name {
            b".eh_frame" if !object.groups.is_empty() => dead_frames(object, index),
            _ if object.machine == Machine::Riscv64 => excess_padding(object, index),
            _ => continue,
        };
        let cuts = cuts.ok_or_else(|| {
            let problem = "malformed object: bad alignment padding or unwind entries";
            Diagnostic::new(problem).at(object.site(index, 0))
        })?;
        if cuts.removed() > 0 {
            let section = &mut object.sections[index];
            let survivor = |offset| (!cuts.contains(offset)).then(|| cuts.moved(offset));
            section.records =
                record::moved(object.machine, &section.records, |it| survivor(it.offset)).into();
            section.data = cuts.apply(&section.data).into();
            section.size = section.data.len() as u64;
            trimmed.push((index as u32, cuts));
        }
    }
    for symbol in &mut object.symbols {
        if let Place::Section(section) = symbol.place
            && let Ok(found) = trimmed.binary_search_by_key(&section, |&(index, _)| index)
        {
            let (cuts, end) = (&trimmed[found].1, symbol.value.saturating_add(symbol.size));
            symbol.value = cuts.moved(symbol.value);
            symbol.size = cuts.moved(end) - symbol.value;
        }
    }
    Ok(())
}

fn excess_padding(object: &mut Object, index: usize) -> Option<Cuts> {
    const NOP: [u8; 4] = [0x13, 0, 0, 0];
    const SHORT_NOP: [u8; 2] = [0x01, 0];
    let mut marks: Vec<_> =
        object.records(index).filter(|it| it.kind == elf::R_RISCV_ALIGN.0).collect();
    marks.sort_by_key(|mark| mark.offset);
    let (section, mut cuts, mut done) = (&mut object.sections[index], Cuts::default(), 0);
    for mark in marks.iter().filter(|mark| mark.addend > 0) {
        let (start, size) = (mark.offset, section.data.len() as u64);
        done = start.checked_add(mark.addend).filter(|&end| done <= start && end <= size)?;
        let (align, at) = ((mark.addend + 2).next_power_of_two(), start - cuts.removed());
        let needed = Some(at.next_multiple_of(align) - at).filter(|&it| it <= mark.addend)?;
        if needed < mark.addend {
            let padding = &mut section.data.to_mut()[start as usize..][..needed as usize];
            let (long, rest) = padding.as_chunks_mut();
            long.fill(NOP);
            rest.as_chunks_mut().0.fill(SHORT_NOP);
            cuts.push(start + needed..done);
        }
        section.align = section.align.max(align);
    }
    Some(cuts)
}

/// An entry is a length, the distance back to its CIE (0 in a CIE), and its function's address.
fn dead_frames(object: &mut Object, index: usize) -> Option<Cuts> {
    let is_dead = |symbol| object.symbols.get(symbol).is_some_and(|it| object.is_discarded(it));
    let dead: rustc_hash::FxHashSet<_> =
        object.records(index).filter(|it| is_dead(it.symbol)).map(|it| it.offset).collect();
    let (data, mut cuts, mut start) = (&mut object.sections[index].data, Cuts::default(), 0);
    let word = |data: &[u8], at: u64| {
        Some(u64::from(u32::from_le_bytes(*data.get(at as usize..)?.first_chunk()?)))
    };
    while !dead.is_empty()
        && let Some(length @ 1..) = word(data, start)
    {
        let link = start + 4;
        let end = Some(link + length).filter(|&end| end <= data.len() as u64)?;
        let distance = word(data, link)?;
        if distance != 0 && dead.contains(&(link + 4)) {
            cuts.push(start..end);
        } else {
            let distance = (cuts.moved(link) - cuts.moved(link.checked_sub(distance)?)) as u32;
            data.to_mut()[link as usize..][..4].copy_from_slice(&distance.to_le_bytes());
        }
        start = end;
    }
    Some(cuts)
}
