//! Gives a thunk to each branch that needs one, and to each instruction that an erratum displaces.
//!
//! Thunks move the code after them, which may put more branches out of range. So the search repeats
//! until it finds none. A site keeps its thunk, and the search therefore ends.

use rustc_hash::FxHashMap;

use super::errata;
use super::far_branches::{FarBranch, far_branches};
use super::islands::{
    self, CodeSite, INSTRUCTION, IslandPlace, JUMP, LANDING_PAD, ThunkTarget, ThunkedBranch,
    reach_of, reach_of_thunk, thunk_named,
};
use super::placed::Layout;
use crate::elf::ids::{IslandId, SectionId};
use crate::elf::resolve::Key;
use crate::elf::scan::Plan;
use crate::reloc::{Source, Thunk};
use crate::source::{Diagnostic, Error, ErrorKind};

/// An input can be made so that each round finds one more branch. After this many, those that are left are
/// reported as out of range.
const MOST_ROUNDS: usize = 30;

pub fn add<'a>(plan: &Plan<'a>, layout: &mut Layout<'a>, base: u64) -> Result<(), Error> {
    let link = &plan.link;
    let branch_reach = plan.usage.branches().filter_map(reach_of).min();
    let jump = errata::moves_code(link.cx).then(|| thunk_named(link, JUMP, false)).transpose()?;
    let jump_reach = jump.map(|jump| reach_of_thunk(link, jump));
    let Some(reach) = branch_reach.into_iter().chain(jump_reach).min() else { return Ok(()) };
    let mut router = Router { plan, by_address: Vec::new(), known: FxHashMap::default() };
    for _ in 0..MOST_ROUNDS {
        let branches = match branch_reach {
            Some(reach) => far_branches(plan, layout, reach)?,
            None => Vec::new(),
        };
        let hazards = errata::hazards(link, layout);
        if branches.is_empty() && hazards.is_empty() {
            return Ok(());
        }
        if layout.islands.is_empty() {
            layout.islands = islands::insert(&mut layout.sections, reach);
            layout.thunked_branches = vec![Vec::new(); link.objects.len()].into();
            layout.place(plan, base)?;
        }
        router.by_address = layout.islands.keys().collect();
        router.by_address.sort_by_key(|&island| layout.islands[island].address);
        for branch in branches {
            router.route_branch(layout, &branch)?;
        }
        for site in hazards {
            router.displace(
                layout,
                site,
                jump.expect("only errata that move code have hazards"),
                reach,
            );
        }
        for thunked_branches in layout.thunked_branches.values_mut() {
            thunked_branches.sort_by_key(|thunked_branch| thunked_branch.site);
        }
        layout.place(plan, base)?;
    }
    Error::check(ErrorKind::Link, errata::hazards(link, layout), |CodeSite { section, offset }| {
        let site = link.object(section.object).site(link.cx, section.index, offset);
        Diagnostic::new("no layout was found in which this code avoids the erratum").at(site)
    })
}

struct Router<'a, 'p> {
    plan: &'p Plan<'a>,
    /// The islands, in order of address.
    by_address: Vec<IslandId>,
    /// Branches to one target share a thunk within an island. This has the offset of each.
    known: FxHashMap<(IslandId, *const Thunk, Key, i64), u64>,
}

impl<'a> Router<'a, '_> {
    /// A branch for which there is no island stays as it is, and is reported as out of range.
    fn route_branch(
        &mut self,
        layout: &mut Layout<'a>,
        branch: &FarBranch<'a>,
    ) -> Result<(), Error> {
        let &FarBranch { site, rule, symbol, .. } = branch;
        let link = &self.plan.link;
        let machine = link.cx.machine;
        let flags = link.section(SectionId { object: symbol.object, index: site.section }).flags;
        let is_execute_only =
            machine.features.execute_only.is_some_and(|flag| flags.contains(flag));
        let thunk = thunk_named(link, rule.thunk.as_deref().unwrap_or_default(), is_execute_only)?;
        let beyond_symbol = branch.addend.wrapping_add(thunk.bias);
        // A target that is not a function has no Thumb bit. It is in the same instruction set as the
        // branch and the thunk, so it gets the thunk's bit.
        let addend = beyond_symbol | i64::from(thunk.is_odd && !branch.is_function);
        let mut place = |layout: &mut Layout<'a>, thunk: &'a Thunk, near, reach, target| {
            let island = islands::choose(&layout.islands, &self.by_address, near, reach)?;
            let offset =
                *self.known.entry((island, thunk, link.key(symbol), addend)).or_insert_with(|| {
                    layout.islands[island].add(&thunk.template, target, machine.word())
                });
            Some(IslandPlace { island, offset })
        };

        let mut target =
            ThunkTarget::Symbol { symbol, source: rule.target().unwrap_or(Source::Symbol), addend };
        if let Some(address) = branch.unguarded_target {
            let pad = thunk_named(link, LANDING_PAD, is_execute_only)?;
            if let Some(at) = place(layout, pad, address, reach_of_thunk(link, pad), target) {
                target = ThunkTarget::LandingPad { symbol, at };
            }
        }
        let reach = reach_of(rule).unwrap_or(u64::MAX);
        let Some(IslandPlace { island, offset }) =
            place(layout, thunk, branch.address, reach, target)
        else {
            return Ok(());
        };
        let offset = (offset as i64 + i64::from(thunk.is_odd)).wrapping_sub(beyond_symbol);
        let thunked_branches = &mut layout.thunked_branches[symbol.object];
        thunked_branches.push(ThunkedBranch { site, island, offset, is_odd: thunk.is_odd });

        let object = link.object(symbol.object);
        if object.symbols.count() as usize + thunked_branches.len()
            > link.cx.records().most_symbols()
        {
            let problem = Diagnostic::new("this object has too many symbols and far branches");
            return Err(problem.at(object.name.to_string()).error(ErrorKind::Limit));
        }
        Ok(())
    }

    /// Moves an instruction to an island. A jump takes its place, which breaks the sequence that it ends.
    fn displace(&self, layout: &mut Layout<'a>, site: CodeSite, jump: &'a Thunk, reach: u64) {
        let address = layout.address(site.section, site.offset);
        if let Some(island) = islands::choose(&layout.islands, &self.by_address, address, reach) {
            let offset = layout.islands[island].add(
                &jump.template,
                ThunkTarget::BackFrom(site),
                INSTRUCTION,
            );
            layout.displaced.insert(site, (IslandPlace { island, offset }, &jump.template));
        }
    }
}
