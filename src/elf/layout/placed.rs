//! The result of layout: where every section is.

use std::collections::BTreeMap;

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{PrimaryMap, entity_impl};
use object::elf::{self, DynamicTag};
use rustc_hash::FxHashMap;

use super::dynamic_section::DynamicValue;
use super::gather::{Gathered, gather, too_large};
use super::islands::{CodeSite, Island, IslandPlace, ThunkedBranch};
use super::merge::Pool;
use super::section::{CodePosition, Member, OutputSection, Synthetic};
use super::segments::{self, Headers, Segment};
use super::split::Split;
use super::{addresses, relr};
use crate::elf::args::Format;
use crate::elf::ids::{IslandId, ObjectId, OutputSectionId, PoolId, SectionId, SectionIndex};
use crate::elf::input::ADDRESS_SPACE;
use crate::elf::resolve::Resolved;
use crate::elf::scan::{Plan, RecordId};
use crate::reloc::Template;
use crate::source::{Diagnostic, Error, ErrorKind};

/// An input section that was merged into a pool.
#[derive(Clone, Copy, PartialEq, Eq)]
struct SplitId(u32);
entity_impl!(SplitId);

/// Where an input section, or its pool, went.
#[derive(Clone, Copy)]
struct InputAddress {
    address: u64,
    /// `None` if the section was dropped.
    output: PackedOption<OutputSectionId>,
    /// `None` unless the section was merged.
    split: PackedOption<SplitId>,
}

#[derive(Default)]
pub struct Layout<'a> {
    pub sections: PrimaryMap<OutputSectionId, OutputSection<'a>>,
    by_name: FxHashMap<&'a [u8], OutputSectionId>,
    input_addresses: PrimaryMap<ObjectId, PrimaryMap<SectionIndex, InputAddress>>,
    /// The output section and the address of each.
    synthetics: FxHashMap<Synthetic, (OutputSectionId, u64)>,
    synthetic_extents: FxHashMap<Synthetic, (u64, u64)>,
    pub islands: PrimaryMap<IslandId, Island<'a>>,
    /// By object, in order of site. Empty if there are no thunks.
    pub(super) thunked_branches: PrimaryMap<ObjectId, Vec<ThunkedBranch>>,
    /// The instructions that have been moved to an island, each with the jump that takes its place.
    pub displaced: BTreeMap<CodeSite, (IslandPlace, &'a Template)>,
    pub pools: PrimaryMap<PoolId, Pool<'a>>,
    /// Of all merged sections: the pool, and the index there.
    splits: PrimaryMap<SplitId, (PoolId, u32)>,
    pub dynamic_entries: Vec<(DynamicTag, DynamicValue)>,
    /// The words of `.relr.dyn`.
    pub packed_records: Vec<u64>,
    pub headers: Headers,
    /// The loadable ones are in order of address.
    pub segments: Vec<Segment>,
    pub tls: Option<Segment>,
    /// Where the last section ends in the output.
    pub size: u64,
}

impl<'a> Layout<'a> {
    pub fn new(plan: &Plan<'a>, base: u64) -> Result<Self, Error> {
        let link = &plan.link;
        let cx = link.cx;
        let is_elf = cx.linker.format == Format::Executable;
        if is_elf && !base.is_multiple_of(cx.page_size()) {
            let page = cx.page_size();
            let message =
                format!("the image base {base:#x} is not a multiple of the page size, {page:#x}");
            return Err(Diagnostic::new(message).error(ErrorKind::Usage));
        }
        let Gathered { sections, pools, dynamic_entries, synthetic_extents } = gather(plan)?;
        let mut layout = Self {
            by_name: sections.iter().map(|(id, section)| (section.name, id)).collect(),
            sections,
            pools,
            dynamic_entries,
            synthetic_extents,
            ..Self::default()
        };
        layout.place(plan, base)?;
        if is_elf {
            segments::warn_of_executable_stack(link);
            segments::warn_of_unprotected(
                link,
                layout.sections.as_values_slice(),
                &layout.segments,
            );
        }
        Ok(layout)
    }

    /// Gives everything its address. It is done again whenever members have been added.
    pub(super) fn place(&mut self, plan: &Plan, base: u64) -> Result<(), Error> {
        loop {
            self.size_sections(&plan.link)?;
            self.place_sections(&plan.link, base)?;
            number_headers(self.sections.values_mut().into_slice());
            self.tls = segments::tls(self.sections.as_values_slice());
            self.place_members(plan);
            let Some(&(room, word)) = self.synthetic_extents.get(&Synthetic::PackedRecords) else {
                return Ok(());
            };
            // The table's size depends on the addresses, and moves them. It never shrinks, so this ends.
            self.packed_records = relr::encode(plan, self);
            let size = self.packed_records.len() as u64 * word;
            if size <= room {
                self.packed_records.resize((room / word) as usize, relr::NOTHING);
                return Ok(());
            }
            self.synthetic_extents.insert(Synthetic::PackedRecords, (size, word));
        }
    }

    /// A member's size and alignment.
    #[inline]
    pub fn extent(&self, link: &Resolved, member: Member) -> (u64, u64) {
        let machine = link.cx.machine;
        match member {
            Member::Input(id) => (link.section(id).size, link.section(id).align()),
            Member::Pool(index) => (self.pools[index].size(), self.pools[index].align),
            Member::Synthetic(which) => self.synthetic_extents[&which],
            Member::Island(index) => match self.islands[index].size {
                0 => (0, 1),
                size => (size, machine.word()),
            },
            Member::CannotUnwind(_) => {
                (machine.cannot_unwind.as_ref().map_or(0, |it| it.code.len() as u64), 4)
            }
        }
    }

    fn size_sections(&mut self, link: &Resolved) -> Result<(), Error> {
        let mut sections = std::mem::take(&mut self.sections);
        let filled: Vec<_> = sections.values_mut().filter(|it| !it.members.is_empty()).collect();
        let sized = link.cx.workers.map(filled, |section| {
            section.size = 0;
            let pin = addresses::pin(link.cx, section).unwrap_or(0);
            for (member, offset) in &mut section.members {
                let (size, align) = self.extent(link, *member);
                // A member's address is aligned even if the section is pinned at one that is not.
                let skew = pin % align;
                *offset = (section.size + skew).next_multiple_of(align) - skew;
                section.size = offset.saturating_add(size).min(ADDRESS_SPACE + 1);
                section.align = section.align.max(align);
            }
            if !pin.is_multiple_of(section.align) && !section.is_tls() {
                section.align = 1 << pin.trailing_zeros();
            }
            if section.size > ADDRESS_SPACE { Err(too_large(section)) } else { Ok(()) }
        });
        self.sections = sections;
        sized.into_iter().collect()
    }

    /// The size of the headers depends on the number of segments, and that on the addresses.
    fn place_sections(&mut self, link: &Resolved, base: u64) -> Result<(), Error> {
        let cx = link.cx;
        let is_elf = cx.linker.format == Format::Executable;
        let encoder = cx.encoder();
        let sections = self.sections.values_mut().into_slice();
        let mut room = 0;
        loop {
            let size = encoder.file_header_size() + room as u64 * encoder.program_header_size();
            let size = if is_elf { size } else { 0 };
            let are_mapped = is_elf && (cx.page_size() > 1 || link.is_dynamic);
            let mapped = if are_mapped { size } else { 0 };
            let address = addresses::assign(cx, sections, base, mapped)?;
            if address.checked_add(size).is_none_or(|end| !cx.is_64() && end > 1 << 32) {
                return Err(Diagnostic::new("the image base is outside the address space")
                    .error(ErrorKind::Limit));
            }
            self.headers = Headers { address, size, are_mapped };
            (self.segments, self.size) = segments::arrange(cx, sections, self.headers)?;
            if !is_elf {
                return Ok(());
            }
            self.segments =
                segments::program_headers(link, sections, &mut self.segments, self.headers);
            if self.segments.len() <= room {
                self.segments.resize(room, Segment::default());
                return Ok(());
            }
            room = self.segments.len();
        }
    }

    fn place_members(&mut self, plan: &Plan) {
        let nowhere = InputAddress { address: 0, output: None.into(), split: None.into() };
        self.input_addresses = plan
            .link
            .objects
            .values()
            .map(|object| vec![nowhere; object.sections.len()].into())
            .collect();
        let mut pools = PrimaryMap::<PoolId, _>::from(vec![nowhere; self.pools.len()]);
        for (output, section) in &self.sections {
            for &(member, offset) in &section.members {
                let here = InputAddress {
                    address: section.address + offset,
                    output: output.into(),
                    split: None.into(),
                };
                match member {
                    Member::Input(id) => self.input_addresses[id.object][id.index] = here,
                    Member::Pool(index) => pools[index] = here,
                    Member::Island(index) => self.islands[index].address = here.address,
                    Member::CannotUnwind(_) => {}
                    Member::Synthetic(which) => {
                        _ = self.synthetics.insert(which, (output, here.address))
                    }
                }
            }
        }
        self.splits.clear();
        for (pool, contents) in &self.pools {
            for (index, &Split { section, .. }) in (0..).zip(&contents.splits) {
                let split = self.splits.push((pool, index)).into();
                self.input_addresses[section.object][section.index] =
                    InputAddress { split, ..pools[pool] };
            }
        }
        for (discarded, kept) in &plan.link.replacements {
            self.input_addresses[discarded.object][discarded.index] =
                self.input_addresses[kept.object][kept.index];
        }
    }

    pub fn index_of(&self, name: &[u8]) -> Option<OutputSectionId> {
        self.by_name.get(name).copied()
    }

    pub fn named(&self, name: &[u8]) -> Option<&OutputSection<'a>> {
        self.index_of(name).map(|index| &self.sections[index])
    }

    /// The output section and the address of a byte of an input section, if that is kept.
    #[inline]
    pub fn locate(&self, section: SectionId, offset: u64) -> Option<(OutputSectionId, u64)> {
        let InputAddress { address, output, split } =
            self.input_addresses[section.object][section.index];
        let offset = self.split(split).map_or(offset, |split| split.locate(offset));
        Some((output.expand()?, address.wrapping_add(offset)))
    }

    #[inline]
    fn split(&self, id: PackedOption<SplitId>) -> Option<&Split<'a>> {
        let (pool, index) = self.splits[id.expand()?];
        Some(&self.pools[pool].splits[index as usize])
    }

    /// The pieces of a section, if it was merged.
    pub(super) fn merged(&self, section: SectionId) -> Option<&Split<'a>> {
        self.split(self.input_addresses[section.object][section.index].split)
    }

    /// The address of a byte of an input section, or 0 if the section was dropped.
    #[inline]
    pub fn address(&self, section: SectionId, offset: u64) -> u64 {
        self.locate(section, offset).map_or(0, |(_, address)| address)
    }

    pub fn address_of_code(&self, code: CodePosition) -> u64 {
        match code {
            CodePosition::Input(id) => self.address(id, 0),
            CodePosition::StartOf(index) => self.sections[index].address,
            CodePosition::EndOf(index) => self.sections[index].end(),
        }
    }

    pub fn address_in_island(&self, place: IslandPlace) -> u64 {
        self.islands[place.island].address + place.offset
    }

    pub fn thunked_branches(&self, object: ObjectId) -> &[ThunkedBranch] {
        self.thunked_branches.get(object).map_or(&[], |thunked_branches| thunked_branches)
    }

    pub fn thunked_branch(&self, object: ObjectId, site: RecordId) -> Option<&ThunkedBranch> {
        let thunked_branches = self.thunked_branches(object);
        Some(
            &thunked_branches[thunked_branches
                .binary_search_by_key(&site, |thunked_branch| thunked_branch.site)
                .ok()?],
        )
    }

    pub fn locate_synthetic(&self, which: Synthetic) -> Option<(OutputSectionId, u64)> {
        self.synthetics.get(&which).copied()
    }

    /// The address of one of the linker's own sections, or 0.
    pub fn synthetic(&self, which: Synthetic) -> u64 {
        self.locate_synthetic(which).map_or(0, |(_, address)| address)
    }

    pub fn loads(&self) -> impl DoubleEndedIterator<Item = &Segment> {
        self.segments.iter().filter(|segment| segment.kind == elf::PT_LOAD)
    }

    /// The address of the headers, or without those the lowest in use.
    pub fn start(&self) -> u64 {
        match self.loads().next() {
            Some(first) if !self.headers.are_mapped => first.address,
            _ => self.headers.address,
        }
    }
}

/// Empty sections get no header. A symbol in one is listed under the section before it.
fn number_headers(sections: &mut [OutputSection]) {
    let mut count = 0;
    for section in sections {
        count += u32::from(section.size > 0);
        section.header = count.max(1);
    }
}
