//! Gathers input sections into output sections, and gives those their addresses.
//!
//! The order is code, constants, data, zeros. Wherever the permissions change, a new page starts.

use object::elf::{self, SectionFlags, SectionType};
use rustc_hash::FxHashMap;

use super::object::{Id, text};
use super::read::ADDRESS_SPACE;
use super::resolve::Resolved;
use super::segments::{self, Segment};
use super::{Format, Linker};
use crate::options::Width;
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind};

/// `.text.f` and the like join the section whose name they extend.
const FAMILIES: [&str; 15] = [
    ".text",
    ".rodata",
    ".data.rel.ro",
    ".data",
    ".bss",
    ".sdata",
    ".sbss",
    ".srodata",
    ".ldata",
    ".lbss",
    ".lrodata",
    ".init_array",
    ".fini_array",
    ".preinit_array",
    ".gcc_except_table",
];

/// x86-64's medium model keeps large objects beyond the 2 GiB that code can reach directly.
const SHF_X86_64_LARGE: SectionFlags = SectionFlags(1 << 28);

#[derive(Default)]
pub(super) struct OutputSection<'a> {
    pub name: &'a [u8],
    pub kind: SectionType,
    pub flags: SectionFlags,
    pub align: u64,
    pub size: u64,
    pub address: u64,
    /// In the output.
    pub offset: u64,
    /// Each input section, and its offset in this one.
    pub members: Vec<(Id, u64)>,
}

impl OutputSection<'_> {
    pub fn is_loaded(&self) -> bool {
        self.flags.contains(elf::SHF_ALLOC)
    }

    pub fn takes_memory(&self) -> bool {
        self.is_loaded() && self.size > 0
    }

    pub fn end(&self) -> u64 {
        self.address + self.size
    }

    pub fn permissions(&self) -> elf::ProgramFlags {
        match (self.flags.contains(elf::SHF_EXECINSTR), self.flags.contains(elf::SHF_WRITE)) {
            (true, _) => elf::PF_R | elf::PF_X,
            (_, true) => elf::PF_R | elf::PF_W,
            _ => elf::PF_R,
        }
    }
}

pub(super) struct Layout<'a> {
    pub sections: Vec<OutputSection<'a>>,
    by_name: FxHashMap<&'a [u8], usize>,
    /// By object and section: the index of its output section, and its address.
    placements: Vec<Vec<Option<(usize, u64)>>>,
    /// In order of address.
    pub segments: Vec<Segment>,
    /// Where the last section ends in the output.
    pub size: u64,
}

/// The largest page that Linux uses on a machine.
pub(super) fn page_size(machine: Machine) -> u64 {
    if machine == Machine::Aarch64 { 64 << 10 } else { 4 << 10 }
}

impl<'a> Layout<'a> {
    pub fn new(link: &Resolved<'a>, linker: &Linker, base: u64) -> Result<Self, Error> {
        let mut sections = gather(link)?;
        let by_name = sections.iter().enumerate().map(|(index, it)| (it.name, index)).collect();
        assign_addresses(&mut sections, link.machine, linker, base)?;
        let (segments, size) = segments::arrange(&mut sections, link.machine, linker.format, base)?;
        let mut placements: Vec<_> =
            link.objects.iter().map(|it| vec![None; it.sections.len()]).collect();
        for (index, section) in sections.iter().enumerate() {
            for &(id, offset) in &section.members {
                placements[id.object][id.index] = Some((index, section.address + offset));
            }
        }
        Ok(Self { sections, by_name, placements, segments, size })
    }

    pub fn named(&self, name: &[u8]) -> Option<&OutputSection<'a>> {
        self.by_name.get(name).map(|&index| &self.sections[index])
    }

    pub fn placement(&self, section: Id) -> Option<(usize, u64)> {
        self.placements[section.object][section.index]
    }

    /// The lowest address in use.
    pub fn start(&self) -> u64 {
        self.segments.first().map_or(0, |first| first.address)
    }
}

fn output_name(name: &[u8]) -> &[u8] {
    let extends = |family: &&[u8]| matches!(name.strip_prefix(*family), Some([] | [b'.', ..]));
    FAMILIES.into_iter().map(str::as_bytes).find(extends).unwrap_or(name)
}

fn too_large(section: &OutputSection) -> Error {
    let message = format!("`{}` does not fit in the address space", text(section.name));
    Diagnostic::new(message).error(ErrorKind::Limit)
}

fn gather<'a>(link: &Resolved<'a>) -> Result<Vec<OutputSection<'a>>, Error> {
    let carried = elf::SHF_ALLOC | elf::SHF_WRITE | elf::SHF_EXECINSTR | SHF_X86_64_LARGE;
    let mut objects: Vec<_> = link.objects.iter().enumerate().collect();
    objects.sort_by_key(|(_, object)| object.rank);
    let (mut sections, mut by_name) = (Vec::new(), FxHashMap::default());
    for (object, contents) in objects {
        for (index, input) in contents.kept() {
            let name = output_name(input.name);
            let found = *by_name.entry(name).or_insert_with(|| {
                sections.push(OutputSection { name, kind: input.kind, ..OutputSection::default() });
                sections.len() - 1
            });
            let output = &mut sections[found];
            if output.kind != input.kind {
                output.kind = elf::SHT_PROGBITS;
            }
            (output.flags, output.align) =
                (output.flags | input.flags & carried, output.align.max(input.align));
            output.members.push((Id { object, index }, 0));
            if output.flags.contains(elf::SHF_WRITE | elf::SHF_EXECINSTR) {
                let message = format!("`{}` would be both writable and executable", text(name));
                let problem = Diagnostic::new(message).at(&contents.name);
                let problem = problem.help("put the code and the data in different sections");
                return Err(problem.error(ErrorKind::Unsupported));
            }
        }
    }
    for output in &mut sections {
        if matches!(output.name, b".init_array" | b".fini_array") {
            let priority = |id| text(link.section(id).name).rsplit('.').next()?.parse().ok();
            output.members.sort_by_key(|&(id, _)| priority(id).unwrap_or(u32::MAX));
        }
        for member in 0..output.members.len() {
            let input = link.section(output.members[member].0);
            output.members[member].1 = output.size.next_multiple_of(input.align);
            output.size = output.members[member].1.saturating_add(input.size);
            if output.size > ADDRESS_SPACE {
                return Err(too_large(output));
            }
        }
    }
    sections.sort_by_key(|it| {
        let has = |flag| it.flags.contains(flag);
        let class = (!has(elf::SHF_EXECINSTR), has(elf::SHF_WRITE), it.kind == elf::SHT_NOBITS);
        (!it.is_loaded(), has(SHF_X86_64_LARGE), class, it.name != b".text")
    });
    Ok(sections)
}

/// A section goes where it is pinned, or else after the one before it and clear of pinned ones.
fn assign_addresses(
    sections: &mut [OutputSection],
    machine: Machine,
    linker: &Linker,
    base: u64,
) -> Result<(), Error> {
    let page = page_size(machine);
    // The last page is left out, so that rounding an address up cannot overflow.
    let limit = if machine.width() == Width::W32 { 1 << 32 } else { u64::MAX - page };
    let pin = |section: &OutputSection| {
        let pinned =
            linker.section_starts.iter().rfind(|(name, _)| name.as_bytes() == section.name);
        pinned.map(|&(_, address)| address)
    };
    let extent = |it: &OutputSection| pin(it).map(|start| (start, start.saturating_add(it.size)));
    let mut pinned: Vec<_> =
        sections.iter().filter(|it| it.takes_memory()).filter_map(extent).collect();
    pinned.sort_unstable();

    let headers = if linker.format == Format::Executable { page } else { 0 };
    let (mut next, mut permissions) = (base.saturating_add(headers), None);
    for section in sections.iter_mut().filter(|section| section.is_loaded()) {
        let (size, on_new_page) = (section.size, section.align.max(page));
        let is_first =
            size > 0 && permissions.replace(section.permissions()) != Some(section.permissions());
        let start =
            next.checked_next_multiple_of(if is_first { on_new_page } else { section.align });
        let start = pin(section).or(start.and_then(|start| {
            pinned.iter().try_fold(start, |start, &(low, high)| {
                let collides = start < high && start.saturating_add(size) > low / page * page;
                if collides { high.checked_next_multiple_of(on_new_page) } else { Some(start) }
            })
        }));
        let end = start.and_then(|start| start.checked_add(size)).filter(|&end| end <= limit);
        next = end.ok_or_else(|| too_large(section))?;
        section.address = next - size;
    }
    Ok(())
}
