//! Gathers input sections into output sections.

use cranelift_entity::PrimaryMap;
use object::elf::{self, SectionFlags};
use rustc_hash::FxHashMap;

use super::dynamic_section::{self, DynamicValue};
use super::merge::{Pool, merge};
use super::section::{Member, OutputSection, Synthetic, least_permissions};
use super::segments::SMALLEST_PAGE;
use super::split::Split;
use super::{order, synthetic};
use crate::elf::args::{Format, Kind};
use crate::elf::ids::{OutputSectionId, PoolId, SectionId};
use crate::elf::input::{Context, Family, Section, extends, is_orphan};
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
    if link.cx.settings.kind == Kind::Shared && has_section(b".preinit_array") {
        let problem = Diagnostic::new("a shared library cannot have a `.preinit_array`");
        return Err(problem
            .note("the loader would not run it")
            .help("use `.init_array`")
            .error(ErrorKind::Link));
    }
    let dynamic_entries =
        if link.is_dynamic { dynamic_section::entries(plan, has_section) } else { Vec::new() };
    let own = synthetic::sections(plan, dynamic_entries.len());
    for (which, section) in &own {
        let index = gatherer.join(section, synthetic::entry_size(plan, *which), false);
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
        && !link.cx.settings.is_all_writable
        && link.cx.page_size() > 1;
    for section in &mut sections {
        let is_listed = order::is_relro_by_name(section);
        section.is_relro =
            has_relro && section.flags.contains(elf::SHF_WRITE) && (is_listed || section.is_tls());
    }
    let takes_room = |it: &OutputSection| it.members.iter().any(is_filled);
    let protects_any = sections.iter().any(|it| it.is_relro && !it.is_zeros() && takes_room(it));
    if protects_any && link.cx.page_size() > SMALLEST_PAGE {
        sections.push(OutputSection::relro_padding());
    }
    order::sort(link, &mut sections);
    for section in &mut sections {
        if link.cx.settings.is_all_writable || !section.flags.contains(elf::SHF_WRITE) {
            section.extra_permissions = least_permissions(link.cx);
        }
    }
    let synthetic_extents = own.iter().map(|(which, it)| (*which, (it.size, it.align()))).collect();
    Ok(Gathered { sections: sections.into(), pools, dynamic_entries, synthetic_extents })
}

impl<'a> Gatherer<'a> {
    /// Whether `--unique` gives this section an output section to itself.
    fn is_unique(&self, input: &Section) -> bool {
        let settings = self.cx.settings;
        settings.are_orphans_unique && is_orphan(self.cx.machine, input)
            || settings.unique_sections.iter().any(|pattern| pattern.matches(&text(input.name)))
    }

    /// Makes the output section for `input` fit to hold it, and gives its index.
    fn join(&mut self, input: &Section<'a>, entry_size: u64, is_unique: bool) -> usize {
        let large = self.cx.machine.features.large_data.map_or(SectionFlags(0), |it| it.0);
        let of_any = elf::SHF_ALLOC | elf::SHF_WRITE | elf::SHF_EXECINSTR | elf::SHF_TLS | large;
        let of_all = elf::SHF_MERGE | elf::SHF_STRINGS;
        let name = output_name(self.cx.machine, input);
        let recent = &mut self.recent[input.family.index()];
        let is_same = self.sections.get(*recent).is_some_and(|it| std::ptr::eq(it.name, name));
        let mut add = |name| {
            let flags = input.flags & of_all;
            self.sections.push(OutputSection {
                name,
                kind: input.kind,
                flags,
                entry_size,
                ..Default::default()
            });
            self.sections.len() - 1
        };
        if !is_same && !is_unique {
            *recent = *self.by_name.entry(name).or_insert_with(|| add(name));
        }
        let index = if is_unique { add(input.name) } else { *recent };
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
        let index = self.join(input, input.entry_size.into(), self.is_unique(input));
        let output = &mut self.sections[index];
        if output.flags.contains(elf::SHF_WRITE | elf::SHF_EXECINSTR)
            && !self.cx.settings.is_all_writable
        {
            let message = format!("`{}` would be both writable and executable", text(output.name));
            return Err(Diagnostic::new(message)
                .help("put the code and the data in different sections, or pass -N"));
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
