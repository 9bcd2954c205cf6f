//! Gathers input sections into output sections, and puts both in order.

use cranelift_entity::PrimaryMap;
use object::elf::{self, SectionFlags};
use rustc_hash::FxHashMap;

use super::dynamic_section::{self, DynamicValue};
use super::merge::{Pool, merge};
use super::section::{Member, OutputSection, RELRO_PADDING, Synthetic};
use super::segments::SMALLEST_PAGE;
use super::split::Split;
use super::synthetic;
use crate::elf::args::Format;
use crate::elf::ids::{OutputSectionId, PoolId, SectionId};
use crate::elf::input::{Context, Family, Section, extends};
use crate::elf::resolve::Resolved;
use crate::elf::scan::Plan;
use crate::elf::support::text;
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind};

/// Output sections that also take inputs with a priority suffix, such as `.init_array.200`.
const ARRAYS: [&str; 3] = [".init_array", ".fini_array", ".preinit_array"];

/// `.gnu.linkonce.t.f`, which predates COMDAT groups, goes in `.text`, and so on.
const LINK_ONCE: [(&str, &str); 5] = [
    ("t.", ".text"),
    ("r.", ".rodata"),
    ("d.rel.ro.", ".data.rel.ro"),
    ("d.", ".data"),
    ("b.", ".bss"),
];

/// The sections that only the loader writes, besides thread-local ones.
const RELRO: [&str; 10] = [
    ".preinit_array",
    ".init_array",
    ".fini_array",
    ".ctors",
    ".dtors",
    ".jcr",
    ".data.rel.ro",
    ".dynamic",
    ".got",
    RELRO_PADDING,
];

/// Output sections with their members, in the order that they get addresses.
pub struct Gathered<'a> {
    pub sections: PrimaryMap<OutputSectionId, OutputSection<'a>>,
    pub pools: PrimaryMap<PoolId, Pool<'a>>,
    pub dynamic_entries: Vec<(elf::DynamicTag, DynamicValue)>,
    /// The size and the alignment of each.
    pub synthetic_extents: FxHashMap<Synthetic, (u64, u64)>,
}

fn output_name<'a>(machine: &'a Machine, section: &Section<'a>) -> &'a [u8] {
    if let Some((_, name)) =
        machine.features.unwind_index.as_ref().filter(|it| it.0 == section.kind)
    {
        return name.as_bytes();
    }
    if machine.features.joins_got.as_ref().is_some_and(|name| name.as_bytes() == section.name) {
        return b".got";
    }
    if section.flags.contains(elf::SHF_TLS | elf::SHF_ALLOC) {
        return if section.kind == elf::SHT_NOBITS { b".tbss" } else { b".tdata" };
    }
    let is_extended = |family: &&str| extends(section.name, family);
    let link_once = || {
        let rest = section.name.strip_prefix(b".gnu.linkonce.")?;
        LINK_ONCE.into_iter().find(|(code, _)| rest.starts_with(code.as_bytes())).map(|it| it.1)
    };
    let of_machine = machine.families.iter().map(String::as_str).find(is_extended);
    let family =
        of_machine.or(section.family.name()).or_else(|| ARRAYS.into_iter().find(is_extended));
    family.or_else(link_once).map_or(section.name, str::as_bytes)
}

pub fn too_large(section: &OutputSection) -> Error {
    let message = format!("`{}` does not fit in the address space", text(section.name));
    Diagnostic::new(message).error(ErrorKind::Limit)
}

struct Gatherer<'a> {
    cx: Context<'a>,
    sections: Vec<OutputSection<'a>>,
    by_name: FxHashMap<&'a [u8], usize>,
    /// For each family: the output section that its last section went to.
    recent: [usize; Family::COUNT + 1],
    pools: PrimaryMap<PoolId, Pool<'a>>,
    /// By output section, whether it holds strings, entry size and alignment.
    pool_of: FxHashMap<(usize, bool, u8, u8), PoolId>,
}

pub fn gather<'a>(plan: &Plan<'a>) -> Result<Gathered<'a>, Error> {
    let link = &plan.link;

    let mut gatherer = Gatherer {
        cx: link.cx,
        sections: Vec::new(),
        by_name: FxHashMap::default(),
        recent: [0; _],
        pools: PrimaryMap::new(),
        pool_of: FxHashMap::default(),
    };
    for ((object, contents), usage) in link.objects.iter().zip(plan.usage.objects.values()) {
        for (index, input) in contents.kept() {
            let is_merged =
                input.is_mergeable() && usage.findings.unmergeable.binary_search(&index).is_err();
            gatherer.add_input(SectionId { object, index }, input, is_merged).map_err(
                |problem| problem.at(contents.name.to_string()).error(ErrorKind::Unsupported),
            )?;
        }
    }
    let has_section = |name: &[u8]| {
        let members =
            gatherer.by_name.get(name).map_or(&[][..], |&it| &gatherer.sections[it].members);
        members
            .iter()
            .any(|(it, _)| !matches!(it, Member::Input(id) if link.section(*id).size == 0))
    };
    let dynamic_entries =
        if link.is_dynamic { dynamic_section::entries(plan, has_section) } else { Vec::new() };
    let own = synthetic::sections(plan, dynamic_entries.len());
    for (which, section) in &own {
        let index = gatherer.join(section, synthetic::entry_size(plan, *which));
        let members = &mut gatherer.sections[index].members;
        // Tables must start their sections, and copies stay within reach of the code.
        let at = if *which == Synthetic::FrameTerminator { members.len() } else { 0 };
        members.insert(at, (Member::Synthetic(*which), 0));
    }

    let Gatherer { mut sections, mut pools, .. } = gatherer;
    merge(link, &mut pools)?;
    let is_filled = |&(member, _): &(Member, u64)| match member {
        Member::Input(id) => link.section(id).size > 0,
        Member::Synthetic(which) => own.iter().any(|it| it.0 == which && it.1.size > 0),
        _ => true,
    };
    let has_relro = link.cx.linker.format == Format::Executable
        && !link.cx.settings.omits_relro
        && link.cx.page_size() > 1;
    for section in &mut sections {
        let is_listed = RELRO.iter().any(|name| name.as_bytes() == section.name);
        section.is_relro =
            has_relro && section.flags.contains(elf::SHF_WRITE) && (is_listed || section.is_tls());
    }
    let takes_room = |it: &OutputSection| it.members.iter().any(is_filled);
    let protects_any = sections.iter().any(|it| it.is_relro && !it.is_zeros() && takes_room(it));
    if protects_any && link.cx.page_size() > SMALLEST_PAGE {
        sections.push(OutputSection::relro_padding());
    }
    sections.sort_by_key(|section| rank(link.cx, section));
    sections.iter_mut().for_each(|section| sort_by_priority(link, section));
    if link.objects.values().any(|object| object.has_link_order) {
        sort_by_link_order(link, &mut sections);
    }
    let synthetic_extents = own.iter().map(|(which, it)| (*which, (it.size, it.align()))).collect();
    Ok(Gathered { sections: sections.into(), pools, dynamic_entries, synthetic_extents })
}

impl<'a> Gatherer<'a> {
    /// Makes the output section for `input` fit to hold it, and gives its index.
    fn join(&mut self, input: &Section<'a>, entry_size: u64) -> usize {
        let large = self.cx.machine.features.large_data.map_or(SectionFlags(0), |it| it.0);
        let of_any = elf::SHF_ALLOC | elf::SHF_WRITE | elf::SHF_EXECINSTR | elf::SHF_TLS | large;
        let of_all = elf::SHF_MERGE | elf::SHF_STRINGS;
        let name = output_name(self.cx.machine, input);
        let recent = &mut self.recent[input.family.index()];
        let is_same = self.sections.get(*recent).is_some_and(|it| std::ptr::eq(it.name, name));
        let index = if is_same {
            *recent
        } else {
            *self.by_name.entry(name).or_insert_with(|| {
                let flags = input.flags & of_all;
                self.sections.push(OutputSection {
                    name,
                    kind: input.kind,
                    flags,
                    entry_size,
                    ..Default::default()
                });
                self.sections.len() - 1
            })
        };
        *recent = index;
        let output = &mut self.sections[index];
        if output.kind != input.kind {
            output.kind = elf::SHT_PROGBITS;
        }
        if entry_size == 0
            || output.entry_size != entry_size
            || output.flags & of_all != input.flags & of_all
        {
            output.entry_size = 0;
            output.flags &= of_any;
        }
        output.flags |= input.flags & of_any;
        output.align = output.align.max(input.align());
        index
    }

    fn add_input(
        &mut self,
        id: SectionId,
        input: &Section<'a>,
        is_merged: bool,
    ) -> Result<(), Diagnostic> {
        let index = self.join(input, input.entry_size.into());
        let output = &mut self.sections[index];
        if output.flags.contains(elf::SHF_WRITE | elf::SHF_EXECINSTR) {
            let message = format!("`{}` would be both writable and executable", text(output.name));
            return Err(
                Diagnostic::new(message).help("put the code and the data in different sections")
            );
        }
        if !is_merged {
            output.members.push((Member::Input(id), 0));
            return Ok(());
        }
        let key =
            (index, input.flags.contains(elf::SHF_STRINGS), input.entry_size, input.align_log2);
        let pool = *self.pool_of.entry(key).or_insert_with(|| {
            let pool = self.pools.push(Pool::new(input.align()));
            output.members.push((Member::Pool(pool), 0));
            pool
        });
        self.pools[pool].splits.push(Split::new(id));
        Ok(())
    }
}

/// Output sections are sorted by this, and otherwise stay in order of first appearance.
fn rank(cx: Context, section: &OutputSection) -> (bool, bool, u8, u64) {
    let is_large =
        cx.machine.features.large_data.is_some_and(|(flag, _)| section.flags.contains(flag));
    let is_for_loader = matches!(
        section.kind,
        elf::SHT_HASH
            | elf::SHT_GNU_HASH
            | elf::SHT_DYNSYM
            | elf::SHT_STRTAB
            | elf::SHT_REL
            | elf::SHT_RELA
            | elf::SHT_GNU_VERSYM
            | elf::SHT_GNU_VERDEF
            | elf::SHT_GNU_VERNEED
    );
    let unless_named = |name: &[u8]| u64::from(section.name != name);
    // A flat binary starts with its code. Otherwise, what the loader reads follows the headers.
    let may_lead = cx.linker.format == Format::Executable && section.permissions() == elf::PF_R;
    let (class, within) = match () {
        () if !section.is_loaded() => (0, 0),
        () if may_lead && section.name == b".interp" => (0, 0),
        () if may_lead && section.kind == elf::SHT_NOTE => (1, section.align),
        () if may_lead && is_for_loader => (2, 0),
        () if section.flags.contains(elf::SHF_EXECINSTR) => (3, unless_named(b".text")),
        () if section.is_tls() => (5, section.is_zeros().into()),
        () if !section.flags.contains(elf::SHF_WRITE) => (4, section.is_zeros().into()),
        () if RELRO.iter().any(|name| name.as_bytes() == section.name) => {
            (6, section.is_zeros().into())
        }
        () if !section.is_zeros() => (7, unless_named(b".data")),
        () => (8, unless_named(b".bss")),
    };
    (!section.is_loaded(), is_large, class, within)
}

/// `.init_array.200` runs before `.init_array.300`, and both before a plain `.init_array`.
fn sort_by_priority(link: &Resolved, section: &mut OutputSection) {
    if matches!(section.name, b".init_array" | b".fini_array") {
        section.members.sort_by_cached_key(|&(member, _)| {
            let Member::Input(id) = member else { return u32::MAX };
            text(link.section(id).name)
                .rsplit('.')
                .next()
                .and_then(|it| it.parse().ok())
                .unwrap_or(u32::MAX)
        });
    }
}

/// Puts sections with `SHF_LINK_ORDER` in the order of those that they describe.
fn sort_by_link_order(link: &Resolved, sections: &mut [OutputSection]) {
    let described = |member: Member| match member {
        Member::Input(id) => link.section(id).link.map(|index| SectionId { index, ..id }),
        _ => None,
    };
    let members = |sections: &[OutputSection]| {
        sections.iter().flat_map(|it| &it.members).map(|it| it.0).collect::<Vec<_>>()
    };
    let mut positions: FxHashMap<_, _> =
        members(sections).into_iter().filter_map(described).map(|id| (id, 0)).collect();
    if positions.is_empty() {
        return;
    }
    for (position, member) in members(sections).into_iter().enumerate() {
        if let Member::Input(id) = member {
            positions.entry(id).and_modify(|it| *it = position);
        }
    }
    for section in sections {
        section
            .members
            .sort_by_cached_key(|&(member, _)| described(member).map(|id| positions[&id]));
    }
}
