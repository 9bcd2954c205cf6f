//! The result of layout: where every section is.

use object::elf::{self, DynamicTag};
use rustc_hash::FxHashMap;

use super::addresses;
use super::dynamic_section::Operand;
use super::gather::{Gathered, gather};
use super::merge::{Pool, Split};
use super::section::{Member, OutputSection, Synthetic};
use super::segments::{self, Headers, Segment};
use crate::link::elf::args::Format;
use crate::link::elf::resolve::SectionId;
use crate::link::elf::scan::Plan;
use crate::source::{Diagnostic, Error, ErrorKind};

const NONE: u32 = u32::MAX;

/// Where an input section, or its pool, went.
#[derive(Clone, Copy)]
struct Placement {
    address: u64,
    output: u32,
    /// If it was merged, its index among the splits.
    split: u32,
}

pub struct Layout<'a> {
    pub sections: Vec<OutputSection<'a>>,
    by_name: FxHashMap<&'a [u8], usize>,
    /// By object and section.
    placements: Vec<Vec<Placement>>,
    /// The output section and the address of each.
    synthetics: FxHashMap<Synthetic, (usize, u64)>,
    synthetic_sizes: FxHashMap<Synthetic, u64>,
    pub pools: Vec<Pool<'a>>,
    splits: Vec<Split>,
    pub dynamic_entries: Vec<(DynamicTag, Operand)>,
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
        let Gathered { mut sections, pools, splits, dynamic_entries, synthetic_sizes } =
            gather(plan)?;

        // The size of the headers depends on the number of segments, and that on the addresses.
        let mut room = 0;
        let (headers, mut segments, size) = loop {
            let encoder = cx.encoder();
            let size = encoder.file_header_size() + room as u64 * encoder.program_header_size();
            let size = if is_elf { size } else { 0 };
            let headers =
                Headers { address: addresses::assign(cx, &mut sections, base, size)?, size };
            if headers.address.checked_add(size).is_none_or(|end| !cx.is_64() && end > 1 << 32) {
                return Err(Diagnostic::new("the image base is outside the address space")
                    .error(ErrorKind::Limit));
            }
            let (mut loads, end) = segments::arrange(cx, &mut sections, headers)?;
            if !is_elf {
                break (headers, loads, end);
            }
            let all = segments::program_headers(link, &mut sections, &mut loads, headers);
            if all.len() <= room {
                break (headers, all, end);
            }
            room = all.len();
        };
        segments.resize(segments.len().max(room), Segment::default());
        if is_elf {
            segments::warn_of_executable_stack(link);
        }
        number_headers(&mut sections);

        let mut layout = Self {
            by_name: sections.iter().enumerate().map(|(index, it)| (it.name, index)).collect(),
            tls: segments::tls(&sections),
            sections,
            placements: Vec::new(),
            synthetics: FxHashMap::default(),
            synthetic_sizes,
            pools,
            splits,
            dynamic_entries,
            headers,
            segments,
            size,
        };
        layout.place_members(plan);
        Ok(layout)
    }

    fn place_members(&mut self, plan: &Plan) {
        let nowhere = Placement { address: 0, output: NONE, split: NONE };
        self.placements =
            plan.link.objects.iter().map(|it| vec![nowhere; it.sections.len()]).collect();
        let mut pools = vec![nowhere; self.pools.len()];
        for (output, section) in (0..).zip(&self.sections) {
            for &(member, offset) in &section.members {
                let here = Placement { address: section.address + offset, output, split: NONE };
                match member {
                    Member::Input(id) => {
                        self.placements[id.object as usize][id.index as usize] = here
                    }
                    Member::Pool(index) => pools[index as usize] = here,
                    Member::Synthetic(which) => {
                        _ = self.synthetics.insert(which, (output as usize, here.address))
                    }
                }
            }
        }
        for (split, &Split { section, pool, .. }) in (0..).zip(&self.splits) {
            self.placements[section.object as usize][section.index as usize] =
                Placement { split, ..pools[pool as usize] };
        }
    }

    pub fn index_of(&self, name: &[u8]) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub fn named(&self, name: &[u8]) -> Option<&OutputSection<'a>> {
        self.index_of(name).map(|index| &self.sections[index])
    }

    /// The output section and the address of a byte of an input section, if that is kept.
    #[inline]
    pub fn locate(&self, section: SectionId, offset: u64) -> Option<(usize, u64)> {
        let Placement { address, output, split } =
            self.placements[section.object as usize][section.index as usize];
        let offset = match self.splits.get(split as usize) {
            Some(split) => split.locate(&self.pools[split.pool as usize], offset),
            None => offset,
        };
        (output != NONE).then_some((output as usize, address.wrapping_add(offset)))
    }

    /// The address of such a byte, or 0.
    #[inline]
    pub fn address(&self, section: SectionId, offset: u64) -> u64 {
        self.locate(section, offset).map_or(0, |(_, address)| address)
    }

    pub fn locate_synthetic(&self, which: Synthetic) -> Option<(usize, u64)> {
        self.synthetics.get(&which).copied()
    }

    /// The address of one of the linker's own sections, or 0.
    pub fn synthetic(&self, which: Synthetic) -> u64 {
        self.locate_synthetic(which).map_or(0, |(_, address)| address)
    }

    pub fn synthetic_size(&self, which: Synthetic) -> u64 {
        self.synthetic_sizes.get(&which).copied().unwrap_or(0)
    }

    pub fn loads(&self) -> impl DoubleEndedIterator<Item = &Segment> {
        self.segments.iter().filter(|segment| segment.kind == elf::PT_LOAD)
    }

    /// The address of the headers, or without those the lowest in use.
    pub fn start(&self) -> u64 {
        match self.loads().next() {
            Some(first) if self.headers.size == 0 => first.address,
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
