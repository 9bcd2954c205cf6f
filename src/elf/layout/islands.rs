//! Space for range-extension thunks. Islands lie between input sections, close enough that every
//! branch can reach one, and are empty until a thunk is put in them.

use cranelift_entity::PrimaryMap;
use object::elf;

use super::section::{Member, OutputSection};
use crate::elf::ids::{IslandId, OutputSectionId, SymbolId};
use crate::elf::scan::{Plan, RecordId};
use crate::reloc::{Source, Template};

#[derive(Default)]
pub struct Island<'a> {
    pub address: u64,
    pub size: u64,
    pub thunks: Vec<PlacedThunk<'a>>,
}

pub struct PlacedThunk<'a> {
    pub template: &'a Template,
    pub offset: u64,
    /// It goes to this source of this symbol, plus the addend.
    pub symbol: SymbolId,
    pub source: Source,
    pub addend: i64,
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

/// The smallest range of any branch that may use a thunk, if the link has such branches.
pub fn shortest_reach(plan: &Plan) -> Option<u64> {
    let ranges = plan.usage.branches().filter_map(|rule| rule.allowed.range.clone());
    ranges.map(|range| range.start().unsigned_abs().min(range.end().unsigned_abs())).min()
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
