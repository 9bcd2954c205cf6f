//! Matches paired relocations, such as RISC-V's `PCREL_LO12` with the `PCREL_HI20` at its label.

use rustc_hash::FxHashMap;

use super::problems::{Fault, Problem, Subject};
use super::rules::Rules;
use crate::elf::ids::{ObjectId, SectionId, SymbolIndex};
use crate::elf::input::{Record, SymbolPlace};
use crate::elf::resolve::Resolved;
use crate::reloc::{Source, Traits};

/// Some addresses are built by two relocations, as with RISC-V's `PCREL_HI20` and `PCREL_LO12_I`. The
/// second names a label at the first. This maps that label to the first record and the input it reads.
pub type Partners = FxHashMap<SymbolIndex, (Record, Source)>;

/// The kernel searches for a `next` record, so that must not be far.
const FURTHEST_NEXT: usize = 1024;

/// The partners in one object, whose records are all valid, and the records that have none.
pub fn find(link: &Resolved, rules: &Rules, index: ObjectId) -> (Partners, Vec<Problem>) {
    let object = link.object(index);
    let records = || {
        object.kept().flat_map(|(section, contents)| {
            link.cx.records().all(contents.records).enumerate().filter_map(move |(nth, record)| {
                Some((section, nth, record, rules.variants[rules.first(record.kind)?].rule))
            })
        })
    };
    let leaders: FxHashMap<_, _> = records()
        .filter(|(.., rule)| rule.traits.contains(Traits::LEADS))
        .filter_map(|(section, _, it, rule)| Some(((section, it.offset), (it, rule.target()?))))
        .collect();
    let mut partners = Partners::default();
    let mut orphans = Vec::new();
    let mut just_led = None;
    for (section, nth, record, rule) in records() {
        let follows = rule.reads(Source::Previous) || rule.reads(Source::PreviousAddend);
        let mut is_orphan = follows && just_led != Some((section, record.offset));
        let names_label = rule.reads(Source::Partner) || rule.reads(Source::PartnerAddend);
        if names_label && object.symbols.contains(record.symbol) {
            let label = object.symbol(record.symbol);
            let leader = match label.place {
                SymbolPlace::Section(home) => leaders.get(&(home, label.value)),
                _ => None,
            };
            let leader = leader.filter(|(first, _)| object.symbols.contains(first.symbol));
            is_orphan |= leader.is_none();
            partners.extend(leader.map(|&leader| (record.symbol, leader)));
        }
        for source in rule.sources() {
            if let Source::Next(kind) = source {
                let format = link.cx.records();
                let later = &object.sections[section].records[(nth + 1) * format.stride()..];
                let mut later = format.all(later).take(FURTHEST_NEXT);
                is_orphan |= !later.any(|it| (it.kind, it.symbol) == (kind, record.symbol));
            }
        }
        if is_orphan {
            let section = SectionId { object: index, index: section };
            orphans.push(Problem {
                section,
                record: nth,
                subject: Subject::Symbol(record.symbol),
                fault: Fault::NoPartner,
            });
        }
        just_led = rule.traits.contains(Traits::LEADS).then_some((section, record.offset));
    }
    (partners, orphans)
}
