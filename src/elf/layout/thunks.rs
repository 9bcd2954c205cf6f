//! Finds the branches that need a range-extension or interworking thunk, and gives each one.
//!
//! Thunks move the code after them, which may put more branches out of range. So the search repeats
//! until it finds none. A branch keeps its thunk, and the search therefore ends.

use rustc_hash::FxHashMap;

use super::image::Image;
use super::islands::{self, PlacedThunk, ThunkedBranch, shortest_reach};
use super::placed::Layout;
use crate::elf::ids::{IslandId, ObjectId, SectionId, SymbolId, SymbolIndex};
use crate::elf::input::{Record, Section};
use crate::elf::resolve::Key;
use crate::elf::scan::{Needs, Plan, RecordId, SymbolFacts, lacks, suits};
use crate::reloc::{Action, Facts, Rule, Source, Thunk, value_of_rule};
use crate::source::{Diagnostic, Error, ErrorKind};

/// An input can be made so that each round finds one more branch. After this many, those that are left are
/// reported as out of range.
const MOST_ROUNDS: usize = 30;
/// A row's value differs from `S + A - P` by less than this, as when it aligns `P`.
const SLACK: i64 = 8;
/// How many bytes at a site are passed to a branch's formula.
const WINDOW: usize = 8;

/// A branch that needs a thunk.
struct FarBranch<'a> {
    site: RecordId,
    address: u64,
    rule: &'a Rule,
    symbol: SymbolId,
    addend: i64,
    is_function: bool,
}

pub fn add<'a>(plan: &Plan<'a>, layout: &mut Layout<'a>, base: u64) -> Result<(), Error> {
    let Some(reach) = shortest_reach(plan) else { return Ok(()) };
    let mut known = FxHashMap::default();
    for _ in 0..MOST_ROUNDS {
        let found = far_branches(plan, layout, reach)?;
        if found.is_empty() {
            break;
        }
        if layout.islands.is_empty() {
            layout.islands = islands::insert(&mut layout.sections, reach);
            layout.thunked_branches = vec![Vec::new(); plan.link.objects.len()].into();
            layout.place(plan, base)?;
        }
        let mut by_address: Vec<_> = layout.islands.keys().collect();
        by_address.sort_by_key(|&island| layout.islands[island].address);
        for branch in found {
            let Some(island) = choose_island(layout, &by_address, &branch) else { return Ok(()) };
            route_through_thunk(plan, layout, &mut known, &branch, island)?;
        }
        for thunked_branches in layout.thunked_branches.values_mut() {
            thunked_branches.sort_by_key(|thunked_branch| thunked_branch.site);
        }
        layout.place(plan, base)?;
    }
    Ok(())
}

/// The next island is preferred, since a thunk before the first code would take its place at the start
/// of the section. If that is far, the nearer of the two around the branch is taken.
fn choose_island(layout: &Layout, by_address: &[IslandId], branch: &FarBranch) -> Option<IslandId> {
    let next = by_address.partition_point(|&it| layout.islands[it].address <= branch.address);
    let reach = branch.rule.allowed.range.as_ref()?.end().unsigned_abs();
    let distance = |&&island: &&IslandId| layout.islands[island].address.abs_diff(branch.address);
    let around = &by_address[next.saturating_sub(1)..by_address.len().min(next + 1)];
    let near_next = by_address.get(next).filter(|island| distance(island) <= reach / 4 * 3);
    near_next.or_else(|| around.iter().min_by_key(distance)).copied()
}

/// Branches to one target share a thunk within an island. `known` has the offset of each.
fn route_through_thunk<'a>(
    plan: &Plan<'a>,
    layout: &mut Layout<'a>,
    known: &mut FxHashMap<(IslandId, *const Thunk, Key, i64), u64>,
    &FarBranch { site, rule, symbol, addend, is_function, .. }: &FarBranch<'a>,
    island: IslandId,
) -> Result<(), Error> {
    let link = &plan.link;
    let machine = link.cx.machine;
    let name = rule.thunk.as_deref().unwrap_or_default();
    let fits = |thunk: &&Thunk| thunk.name == name && suits(link, &thunk.template, Facts::empty());
    let thunk = machine.thunks.iter().find(fits);
    let thunk = thunk.ok_or_else(|| lacks(link, &format!("a `thunk {name}` for this output")))?;
    let beyond_symbol = addend.wrapping_add(thunk.bias);
    // A target that is not a function has no Thumb bit. It is in the same instruction set as the
    // branch and the thunk, so it gets the thunk's bit.
    let addend = beyond_symbol | i64::from(thunk.is_odd && !is_function);
    let offset = *known.entry((island, thunk, link.key(symbol), addend)).or_insert_with(|| {
        let island = &mut layout.islands[island];
        let offset = island.size.next_multiple_of(machine.word());
        let template = &thunk.template;
        let source = rule.target().unwrap_or(Source::Symbol);
        island.thunks.push(PlacedThunk { template, offset, symbol, source, addend });
        island.size = offset + template.code.len() as u64;
        offset
    });
    let offset = (offset as i64 + i64::from(thunk.is_odd)).wrapping_sub(beyond_symbol);
    let thunked_branches = &mut layout.thunked_branches[symbol.object];
    thunked_branches.push(ThunkedBranch { site, island, offset, is_odd: thunk.is_odd });

    let object = link.object(symbol.object);
    if object.symbols.count() as usize + thunked_branches.len() > link.cx.records().most_symbols() {
        let problem = Diagnostic::new("this object has too many symbols and far branches");
        return Err(problem.at(object.name.to_string()).error(ErrorKind::Limit));
    }
    Ok(())
}

fn far_branches<'a>(
    plan: &Plan<'a>,
    layout: &Layout,
    reach: u64,
) -> Result<Vec<FarBranch<'a>>, Error> {
    let image = Image::new(plan, layout)?;
    let in_memory = || layout.sections.values().filter(|section| section.takes_memory());
    let lowest = in_memory().map(|section| section.address).min().unwrap_or(0);
    let highest = in_memory().map(|section| section.end()).max().unwrap_or(0);
    let is_compact = highest - lowest < reach / 2
        && plan.usage.branches().all(|rule| rule.action != Action::ViaThunk);
    let found = plan.link.cx.workers.map(plan.link.objects.keys(), |object| {
        let usage = &plan.usage.objects[object];
        let leaves_image = |(index, facts): (SymbolIndex, &SymbolFacts)| {
            usage.needs(index).contains(Needs::BRANCH) && !facts.for_table().contains(Facts::NEAR)
        };
        match !is_compact || usage.facts.iter().any(leaves_image) {
            true => Finder { image: &image, object, addends: FxHashMap::default() }.find(plan),
            false => Vec::new(),
        }
    });
    Ok(found.into_iter().flatten().collect())
}

/// Searches one object.
struct Finder<'i> {
    image: &'i Image<'i>,
    object: ObjectId,
    /// A cache of implicit (REL) addends, by variant, instruction bytes and the target's Thumb bit.
    addends: FxHashMap<(usize, [u8; WINDOW], u64), Option<i64>>,
}

impl Finder<'_> {
    fn find<'a>(&mut self, plan: &Plan<'a>) -> Vec<FarBranch<'a>> {
        let Image { cx, link, layout, .. } = *self.image;
        let rules = &plan.usage.rules;
        let usage = &plan.usage.objects[self.object];
        let mut found = Vec::new();
        for (index, section) in link.object(self.object).kept().filter(|(_, it)| it.is_loaded()) {
            for (nth, record) in (0..).zip(cx.records().all(section.records)) {
                let Some(&facts) = usage.facts.get(record.symbol) else { continue };
                let Some(variant) = rules.choose(&record, facts, section.data) else { continue };
                let rule = rules.variants[variant].rule;
                let site = RecordId { section: index, record: nth };
                if rule.thunk.is_none() || layout.thunked_branch(self.object, site).is_some() {
                    continue;
                }
                let address =
                    layout.address(SectionId { object: self.object, index }, record.offset);
                let facts = facts.for_table();
                if let Some(addend) = self.far_addend(variant, section, &record, facts, address) {
                    let symbol = SymbolId { object: self.object, index: record.symbol };
                    let is_function = facts.contains(Facts::FUNCTION);
                    found.push(FarBranch { site, address, rule, symbol, addend, is_function });
                }
            }
        }
        found
    }

    /// A branch's addend, if it needs a thunk.
    fn far_addend(
        &mut self,
        variant: usize,
        section: &Section,
        record: &Record,
        facts: Facts,
        place: u64,
    ) -> Option<i64> {
        let image = self.image;
        let rule = image.plan.usage.rules.variants[variant].rule;
        let symbol = SymbolId { object: self.object, index: record.symbol };
        if image.source(symbol, Source::Undefined) != 0 {
            return None;
        }
        let target = image.source(symbol, rule.target()?);
        let parity = u64::from(facts.contains(Facts::ODD));
        let mut code = [0; WINDOW];
        let rest = section.data.get(record.offset as usize..)?;
        code.iter_mut().zip(rest).for_each(|(place, byte)| *place = *byte);
        let value = |target: u64, place: u64| {
            let value_of = |source| match source {
                Source::Place => place,
                Source::Addend => record.addend as u64,
                _ if Some(source) == rule.target() => target,
                _ => 0,
            };
            value_of_rule(rule, image.cx.machine.endian, &value_of, &mut { code }, 0, None).ok()
        };
        // Only the row's formula can read an addend from an instruction: it is the value for a target
        // and a place of 0. The target keeps its lowest bit, which says what instruction set it is in.
        let addend = match image.cx.machine.has_addends {
            true => record.addend,
            false => {
                (*self.addends.entry((variant, code, parity)).or_insert_with(|| value(parity, 0)))?
                    & !(parity as i64)
            }
        };
        if rule.action == Action::ViaThunk {
            return Some(addend);
        }
        let distance = (target - parity).wrapping_add_signed(addend).wrapping_sub(place);
        let distance = if image.cx.is_64() { distance as i64 } else { (distance as i32).into() };
        let fits = [-SLACK, SLACK].map(|it| rule.allowed.is_in_range(distance.saturating_add(it)));
        let is_far = match fits {
            [true, true] => false,
            [false, false] => true,
            _ => !rule.allowed.is_in_range(value(target, place)?),
        };
        // A misaligned target is an error, however far it is.
        let is_aligned = || value(target, place).is_some_and(|it| rule.allowed.is_aligned(it));
        (is_far && (rule.allowed.is_aligned(distance) || is_aligned())).then_some(addend)
    }
}
