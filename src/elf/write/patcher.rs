//! Runs the kernel on a section's records, with the addresses that layout has given.

use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap};

use super::compile::{FACTS, LINK, LinkKernel, PARAMETERS};
use crate::elf::ids::{ObjectId, SectionId, SymbolId, SymbolIndex};
use crate::elf::input::Record;
use crate::elf::layout::Image;
use crate::elf::scan::{Needs, RecordId, SymbolFacts, facts_of_output, known_addend};
use crate::reloc::{Batch, Cause, Facts, Source, Template};
use crate::source::Error;

/// The index of the record at which the kernel stopped, and why.
pub type Stop = Option<(usize, Cause)>;

pub struct Patcher<'a> {
    pub image: &'a Image<'a>,
    compiled: &'a LinkKernel,
    /// By object: the entries of its symbols, as words.
    symbols: PrimaryMap<ObjectId, Vec<[u8; 8]>>,
    parameters: [u64; PARAMETERS.len()],
}

fn link_and_facts(link: usize, facts: u8) -> [u8; 8] {
    let facts = u64::from(facts) << (8 * (FACTS.at - LINK.at));
    ((8 * link as u64) | facts).to_le_bytes()
}

/// What a reference from this section to a discarded one becomes.
fn tombstone(section: &[u8]) -> i64 {
    match section {
        // A pair of zeros would end the list early.
        b".debug_ranges" | b".debug_loc" => 1,
        // 0 is the offset of a real unit.
        b".debug_names" => u32::MAX.into(),
        _ => 0,
    }
}

impl<'a> Patcher<'a> {
    pub fn new(image: &'a Image<'a>, compiled: &'a LinkKernel) -> Self {
        let parameters = PARAMETERS.map(|source| image.constant(source).unwrap_or_default());
        let mut patcher = Self { image, compiled, symbols: PrimaryMap::new(), parameters };
        let objects = image.link.objects.keys();
        patcher.symbols = image.cx.workers.map(objects, |object| patcher.entries(object)).into();
        patcher
    }

    fn entries(&self, object: ObjectId) -> Vec<[u8; 8]> {
        let Self { image, compiled: LinkKernel { is_wide, extras, .. }, .. } = *self;
        let usage = &image.plan.usage.objects[object];
        let stride = 1 + usize::from(*is_wide);
        let thunked_branches = image.layout.thunked_branches(object);
        let shared_extra = (usage.facts.len() + thunked_branches.len()) * stride;
        let mut words = vec![[0; 8]; shared_extra + extras.len()];
        for (entry, thunked_branch) in
            words[usage.facts.len() * stride..].chunks_mut(stride).zip(thunked_branches)
        {
            let address = image.layout.islands[thunked_branch.island]
                .address
                .wrapping_add_signed(thunked_branch.offset);
            let mut facts =
                facts_of_output(image.link) | Facts::LOCAL | Facts::NEAR | Facts::FUNCTION;
            facts.set(Facts::ODD, thunked_branch.is_odd);
            entry.copy_from_slice(
                &[address.to_le_bytes(), link_and_facts(shared_extra, facts.bits())][..stride],
            );
        }
        for (index, &facts) in &usage.facts {
            let needs = usage.needs(index);
            if needs.is_empty() {
                continue;
            }
            let id = SymbolId { object, index };
            let address = image.symbol(id);
            words[index.index() * stride] = address.to_le_bytes();
            if !is_wide {
                continue;
            }
            let is_plain = !needs.intersects(Needs::ANY_SLOT | Needs::SIZE)
                && !facts.contains(SymbolFacts::PREEMPTIBLE)
                && facts.intersects(SymbolFacts::ORDINARY | SymbolFacts::THREAD_LOCAL)
                && !usage.partners.contains_key(&index);
            let link = if is_plain { shared_extra } else { words.len() };
            words[index.index() * stride + 1] = link_and_facts(link, facts.for_table().bits());
            if is_plain {
                continue;
            }
            let entries = image.entries(id);
            for &source in extras {
                let base = if source == Source::Stub { address } else { 0 };
                words.push(image.source_with(id, entries, source).wrapping_sub(base).to_le_bytes());
            }
        }
        words
    }

    /// Some of a section's records, ready for the kernel. `bytes` start at offset `start` of the
    /// section. Addends that must change are changed in them, or in a copy made in `scratch`.
    pub fn prepare<'s>(
        &'s self,
        id: SectionId,
        range: Range<usize>,
        bytes: &mut [u8],
        start: usize,
        scratch: &'s mut Vec<u8>,
    ) -> &'s [u8] {
        let Image { cx, link, plan, .. } = *self.image;
        let format = cx.records();
        let section = link.section(id);
        let usage = &plan.usage.objects[id.object];
        let records = &section.records[range.start * format.stride()..range.end * format.stride()];
        let mut set_field = |record: &Record, addend: i64| {
            let at = record.offset.wrapping_sub(start as u64) as usize;
            if let Some(field) =
                bytes.get_mut(at..).and_then(|it| it.get_mut(..cx.machine.word() as usize))
            {
                cx.store(field, addend as u64);
            }
        };
        if !format.has_addends {
            // The loader adds the symbol's part to these fields, so the kernel's must cancel out.
            let sites = &usage.findings.symbolic;
            let position = |record| {
                sites.partition_point(|it| (it.section, it.record as usize) < (id.index, record))
            };
            for site in &sites[position(range.start)..position(range.end)] {
                let record = format.at(section.records, site.record as usize);
                let symbol = SymbolId { object: id.object, index: record.symbol };
                let added = match plan.usage.rules.for_loader(record.kind) {
                    Some(rule) if rule.reads(Source::Size) => {
                        self.image.source(symbol, Source::Size)
                    }
                    Some(rule) if rule.reads(Source::Place) => self
                        .image
                        .symbol(symbol)
                        .wrapping_sub(self.image.layout.address(id, record.offset)),
                    _ => self.image.symbol(symbol),
                };
                let addend = cx.load(section.data, record.offset, cx.machine.word()).unwrap_or(0);
                set_field(&record, addend.wrapping_sub(added as i64));
            }
        }
        let thunked_branches = self.image.layout.thunked_branches(id.object);
        let [first_thunked, thunked_end] = [range.start, range.end].map(|record| {
            thunked_branches.partition_point(|it| {
                it.site < RecordId { section: id.index, record: record as u32 }
            })
        });
        let is_adjusted = usage.findings.adjusted.binary_search(&id.index).is_ok();
        if !is_adjusted && first_thunked == thunked_end {
            return records;
        }
        scratch.clear();
        scratch.extend_from_slice(records);
        for (nth, thunked_branch) in
            (first_thunked..).zip(&thunked_branches[first_thunked..thunked_end])
        {
            let symbol = SymbolIndex::new(usage.facts.len() + nth);
            format.set_symbol(scratch, thunked_branch.site.record as usize - range.start, symbol);
        }
        if !is_adjusted {
            return scratch;
        }

        let tombstone = tombstone(section.name);
        let in_field = |record: &Record, facts| {
            let variant = plan.usage.rules.choose(record, facts, section.data)?;
            known_addend(cx, &plan.usage.rules.variants[variant], record, section.data)
        };
        // Nearly all such records of a section have one symbol, that of `.debug_str`.
        let mut recent = None;
        for (nth, record) in format.all(records).enumerate() {
            // The scan has not looked at a record that another consumes.
            let facts = usage.facts.get(record.symbol).copied().unwrap_or_default();
            if facts.intersects(SymbolFacts::MERGED | SymbolFacts::DEAD)
                && let Some(addend) =
                    format.has_addends.then_some(record.addend).or_else(|| in_field(&record, facts))
            {
                let symbol = SymbolId { object: id.object, index: record.symbol };
                let addend = if facts.contains(SymbolFacts::DEAD) {
                    tombstone
                } else {
                    recent.take_if(|(known, _)| *known != symbol);
                    recent.get_or_insert_with(|| (symbol, self.image.merged_addends(symbol))).1(
                        addend,
                    )
                };
                if format.has_addends {
                    format.set_addend(scratch, nth, addend)
                } else {
                    set_field(&record, addend)
                }
            }
        }
        scratch
    }

    /// Applies prepared `records`, from the one at `first` on, to `bytes`, which start at offset
    /// `start` of the section.
    pub fn apply(
        &self,
        id: SectionId,
        records: &[u8],
        first: usize,
        bytes: &mut [u8],
        start: usize,
    ) -> Result<Stop, Error> {
        let batch = Batch {
            records,
            symbols: self.symbols[id.object].as_flattened(),
            bytes,
            first_offset: start as u64,
            address: self.image.layout.address(id, start as u64),
            parameters: &self.parameters(self.image.link.section(id).size),
        };
        self.compiled.kernel.apply_from(first, batch)
    }

    /// Appends the template's code for `address`, pointed at `target`. Tells whether it reaches that.
    pub fn instantiate(
        &self,
        template: &Template,
        address: u64,
        target: u64,
        out: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        let records = template.relocations.iter();
        let records = records.map(|&(offset, kind, addend)| Record {
            offset,
            kind,
            symbol: SymbolIndex::NULL,
            addend,
        });
        let records = &self.image.cx.records().collect(records);
        let start = out.len();
        // One byte of padding. A formula accesses at least two bytes at a time, so a row whose field
        // is made of single bytes (`Traits::BYTEWISE`) may touch one byte past the end.
        out.extend(template.code.iter().chain(&[0]));
        let mut words = vec![target.to_le_bytes(), link_and_facts(2, 0)];
        words.resize(2 + self.compiled.extras.len(), [0; 8]);
        let parameters = &self.parameters(template.code.len() as u64);
        let symbols = words.as_flattened();
        let bytes = &mut out[start..];
        let batch = Batch { records, symbols, bytes, first_offset: 0, address, parameters };
        let stop = self.compiled.kernel.apply(batch)?;
        out.pop();
        Ok(stop.is_none())
    }

    fn parameters(&self, section_size: u64) -> [u64; PARAMETERS.len() + 1] {
        std::array::from_fn(|index| self.parameters.get(index).copied().unwrap_or(section_size))
    }
}
