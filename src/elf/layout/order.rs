//! Puts output sections, and the members of each, in order.

use std::cmp::Reverse;

use object::elf;
use rustc_hash::FxHashMap;

use super::section::{Member, OutputSection, RELRO_PADDING};
use crate::elf::args::{Format, SectionOrder};
use crate::elf::ids::SectionId;
use crate::elf::input::{Context, Family};
use crate::elf::resolve::{Definition, Resolved};
use crate::elf::support::text;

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

pub fn is_relro_by_name(section: &OutputSection) -> bool {
    RELRO.iter().any(|name| name.as_bytes() == section.name)
}

pub fn sort(link: &Resolved, sections: &mut [OutputSection]) {
    sections.sort_by_key(|section| rank(link.cx, section));
    for section in &mut *sections {
        sort_by_priority(link, section);
        // Other sections, such as `.init`, mean something only in the order of the command line.
        let mut families = link.cx.machine.families.iter();
        if Family::of(section.name).is_usual()
            || section.is_tls()
            || families.any(|name| name.as_bytes() == section.name)
        {
            sort_as_asked(link, section);
        }
    }
    sort_commons(link, sections);
    if link.objects.values().any(|object| object.has_link_order) {
        sort_by_link_order(link, sections);
    }
}

/// Applies `--sort-section`. The linker's own members stay first.
fn sort_as_asked(link: &Resolved, section: &mut OutputSection) {
    let input = |&(member, _): &(Member, u64)| match member {
        Member::Input(id) => Some(link.section(id)),
        _ => None,
    };
    match link.cx.settings.section_order {
        Some(SectionOrder::Name) => {
            section.members.sort_by_key(|member| input(member).map(|input| input.name))
        }
        Some(SectionOrder::Alignment) => {
            section.members.sort_by_key(|member| input(member).map(|input| Reverse(input.align())))
        }
        None => {}
    }
}

/// Applies `--sort-common`, which puts the common symbols last in their sections.
fn sort_commons(link: &Resolved, sections: &mut [OutputSection]) {
    let Some(is_ascending) = link.cx.settings.commons_ascend else { return };
    let mut keys = FxHashMap::default();
    for global in link.globals.values() {
        if let Definition::Common { symbol, section } = global.definition {
            let id = SectionId { object: symbol.object, index: section };
            let align = i16::from(link.section(id).align_log2);
            keys.insert(id, if is_ascending { align } else { -align });
        }
    }
    for section in sections.iter_mut().filter(|section| section.is_zeros()) {
        section.members.sort_by_key(|(member, _)| match member {
            Member::Input(id) => keys.get(id).copied(),
            _ => None,
        });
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
            | elf::SHT_RELR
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
        () if is_relro_by_name(section) => (6, section.is_zeros().into()),
        () if section.name == b".got.plt" => (7, 0),
        () if !section.is_zeros() => (7, 1 + unless_named(b".data")),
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
