//! Finds the branches that cannot reach their targets, or cannot switch to their instruction set.

use rustc_hash::FxHashMap;

use super::image::Image;
use super::placed::Layout;
use crate::elf::ids::{ObjectId, SectionId, SymbolId, SymbolIndex};
use crate::elf::input::{Record, Section};
use crate::elf::resolve::Place;
use crate::elf::scan::{Needs, Plan, RecordId, SymbolFacts};
use crate::reloc::{Action, Facts, Rule, Source, value_of_rule};
use crate::source::Error;

/// A row's value differs from `S + A - P` by less than this, as when it aligns `P`.
const SLACK: i64 = 8;
/// How many bytes at a site are passed to a branch's formula.
const WINDOW: usize = 8;

/// A branch that needs a thunk.
pub struct FarBranch<'a> {
    pub site: RecordId,
    pub address: u64,
    pub rule: &'a Rule,
    pub symbol: SymbolId,
    pub addend: i64,
    pub is_function: bool,
    /// The target's address, if a thunk's indirect branch must not land there.
    pub unguarded_target: Option<u64>,
}

pub fn far_branches<'a>(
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
                    let unguarded_target = self.unguarded_target(symbol, addend);
                    found.push(FarBranch {
                        site,
                        address,
                        rule,
                        symbol,
                        addend,
                        is_function,
                        unguarded_target,
                    });
                }
            }
        }
        found
    }

    fn unguarded_target(&self, symbol: SymbolId, addend: i64) -> Option<u64> {
        let Image { cx, link, .. } = *self.image;
        let pads = &cx.machine.features.landing_instructions;
        if !link.has_landing_pads || pads.is_empty() || self.image.entries(symbol).stub.is_some() {
            return None;
        }
        let target = link.resolution(link.key(symbol));
        let Place::Section(home) = target.place else { return None };
        let code =
            link.section(home).data.get(target.offset.wrapping_add_signed(addend) as usize..)?;
        let is_guarded = pads.iter().any(|pad| code.starts_with(pad));
        (!is_guarded).then(|| self.image.symbol(symbol).wrapping_add_signed(addend))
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
