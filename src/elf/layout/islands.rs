//! Space for range-extension thunks. Islands lie between input sections, close enough that every
//! branch can reach one, and are empty until a thunk is put in them.

use cranelift_entity::PrimaryMap;
use object::elf;

use super::section::{Member, OutputSection};
use crate::elf::ids::{IslandId, OutputSectionId, SectionId, SymbolId};
use crate::elf::resolve::Resolved;
use crate::elf::scan::{RecordId, lacks, suits};
use crate::reloc::{Facts, Rule, Source, Template, Thunk};
use crate::source::Error;

#[derive(Default)]
pub struct Island<'a> {
    pub address: u64,
    pub size: u64,
    pub thunks: Vec<PlacedThunk<'a>>,
}

impl<'a> Island<'a> {
    /// Makes room for a thunk at the end, and gives its offset.
    pub fn add(&mut self, template: &'a Template, target: ThunkTarget, align: u64) -> u64 {
        let offset = self.size.next_multiple_of(align);
        let thunk = PlacedThunk { template, offset, target };
        self.size = offset + thunk.size();
        self.thunks.push(thunk);
        offset
    }
}

pub struct PlacedThunk<'a> {
    pub template: &'a Template,
    pub offset: u64,
    pub target: ThunkTarget,
}

impl PlacedThunk<'_> {
    /// How far into the thunk its template starts.
    pub fn lead(&self) -> u64 {
        if matches!(self.target, ThunkTarget::BackFrom(_)) { INSTRUCTION } else { 0 }
    }

    pub fn size(&self) -> u64 {
        self.lead() + self.template.code.len() as u64
    }
}

#[derive(Clone, Copy)]
pub enum ThunkTarget {
    /// This source of this symbol, plus the addend.
    Symbol { symbol: SymbolId, source: Source, addend: i64 },
    /// Another thunk, which is the landing pad of this symbol.
    LandingPad { symbol: SymbolId, at: IslandPlace },
    /// The thunk starts with the instruction from this site, and then goes to the one after that.
    BackFrom(CodeSite),
}

#[derive(Clone, Copy)]
pub struct IslandPlace {
    pub island: IslandId,
    pub offset: u64,
}

/// The size of an instruction that an erratum makes the linker move.
pub const INSTRUCTION: u64 = 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CodeSite {
    pub section: SectionId,
    pub offset: u64,
}

/// The thunks that the linker asks for by name, where no row does.
pub const LANDING_PAD: &str = "landing-pad";
pub const JUMP: &str = "jump";

/// The first thunk with this name that suits the output, and the code that is to use it.
pub fn thunk_named<'a>(
    link: &Resolved<'a>,
    name: &str,
    is_execute_only: bool,
) -> Result<&'a Thunk, Error> {
    let fits = |thunk: &&Thunk| {
        thunk.name == name
            && suits(link, &thunk.template, Facts::empty())
            && (is_execute_only || !thunk.template.condition.needs_execute_only)
    };
    let thunk = link.cx.machine.thunks.iter().find(fits);
    thunk.ok_or_else(|| lacks(link, &format!("a `thunk {name}` for this output")))
}

/// How far a row's branch goes in either direction.
pub fn reach_of(rule: &Rule) -> Option<u64> {
    let range = rule.allowed.range.as_ref()?;
    Some(range.start().unsigned_abs().min(range.end().unsigned_abs()))
}

/// The same for a thunk that is a plain branch.
pub fn reach_of_thunk(link: &Resolved, thunk: &Thunk) -> u64 {
    let is_used =
        |rule: &&Rule| thunk.template.relocations.iter().any(|&(_, kind, _)| kind == rule.number);
    link.cx.machine.rules.iter().filter(is_used).filter_map(reach_of).min().unwrap_or(u64::MAX)
}

/// The island for code at `address`, among those that are in order of address in `by_address`.
///
/// The next one is preferred, since a thunk before the first code would take its place at the start of the
/// section. If that is far, the nearer of the two around the address is taken.
pub fn choose(
    islands: &PrimaryMap<IslandId, Island>,
    by_address: &[IslandId],
    address: u64,
    reach: u64,
) -> Option<IslandId> {
    let next = by_address.partition_point(|&island| islands[island].address <= address);
    let distance = |&&island: &&IslandId| islands[island].address.abs_diff(address);
    let around = &by_address[next.saturating_sub(1)..by_address.len().min(next + 1)];
    let near_next = by_address.get(next).filter(|island| distance(island) <= reach / 4 * 3);
    near_next.or_else(|| around.iter().min_by_key(distance)).copied()
}

/// A record that is pointed at a thunk instead of its symbol.
#[derive(Clone, Copy)]
pub struct ThunkedBranch {
    pub site: RecordId,
    pub island: IslandId,
    /// The thunk's offset in the island, less the record's addend, which the row will add again.
    pub offset: i64,
    pub is_odd: bool,
}

/// Puts islands among the members of each section of code, whose offsets are known.
pub fn insert<'a>(
    sections: &mut PrimaryMap<OutputSectionId, OutputSection>,
    reach: u64,
) -> PrimaryMap<IslandId, Island<'a>> {
    let mut islands = PrimaryMap::new();
    let has_code = |section: &&mut OutputSection| {
        section.takes_memory()
            && section.flags.contains(elf::SHF_EXECINSTR)
            && section.members.iter().any(|(member, _)| matches!(member, Member::Input(_)))
    };
    for section in sections.values_mut().filter(has_code) {
        let mut island = || (Member::Island(islands.push(Island::default())), 0);
        let old = std::mem::take(&mut section.members);
        let ends = old.iter().skip(1).map(|&(_, offset)| offset).chain([section.size]);
        let mut last_island = None;
        for (&(member, offset), end) in old.iter().zip(ends) {
            // The other half of the reach is left for the thunks themselves.
            if !section.falls_through() && last_island.is_none_or(|last| end - last > reach / 2) {
                section.members.push(island());
                last_island = Some(offset);
            }
            section.members.push((member, offset));
        }
        section.members.push(island());
    }
    islands
}
