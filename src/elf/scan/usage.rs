//! Runs the scan over all objects, and gathers what it finds.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashSet;

use super::facts::{FactFinder, Needs, SymbolFacts, facts_of_output};
use super::pairs::{self, Partners};
use super::problems;
use super::records::{Findings, Scanner};
use super::rules::{Rules, Variant};
use crate::elf::ids::{GlobalId, ObjectId, SectionIndex, SymbolId, SymbolIndex};
use crate::elf::resolve::{Key, Resolved};
use crate::reloc::{Rule, Source};
use crate::source::Error;

const RECORDS_PER_TASK: usize = 1 << 15;

/// How the link's relocations use rows and symbols.
pub struct Usage<'a> {
    pub rules: Rules<'a>,
    /// How many records each variant is for.
    pub counts: Vec<u64>,
    pub objects: PrimaryMap<ObjectId, ObjectUsage>,
    /// For each global: the needs of all its mentions.
    global_needs: PrimaryMap<GlobalId, AtomicU16>,
    /// The local symbols that need a slot or a stub.
    pub needy_locals: Vec<SymbolId>,
}

pub struct ObjectUsage {
    pub facts: PrimaryMap<SymbolIndex, SymbolFacts>,
    needs: PrimaryMap<SymbolIndex, AtomicU16>,
    pub findings: Findings,
    pub partners: Partners,
}

impl ObjectUsage {
    /// What this object's own records ask of a symbol.
    #[inline]
    pub fn needs(&self, symbol: SymbolIndex) -> Needs {
        Needs::from_bits_retain(self.needs[symbol].load(Relaxed))
    }
}

/// An object, and sections of it each with a range of records.
type Task = (ObjectId, Vec<(SectionIndex, Range<usize>)>);

impl<'a> Usage<'a> {
    pub fn scan(link: &Resolved<'a>, loaded_size: u64) -> Result<Self, Error> {
        let workers = link.cx.workers;
        let rules = Rules::new(link.cx.machine, facts_of_output(link));
        let finder = FactFinder::new(link, loaded_size);
        let zeros =
            |count| std::iter::repeat_with(AtomicU16::default).take(count).collect::<Vec<_>>();
        let prepared = workers.map(link.objects.keys(), |object| {
            let facts = finder.of_object(object);
            let needs = zeros(facts.len()).into();
            let usage = ObjectUsage {
                facts,
                needs,
                findings: Findings::default(),
                partners: Partners::default(),
            };
            (usage, tasks(link, &rules, object))
        });
        let (mut objects, tasks): (PrimaryMap<ObjectId, _>, Vec<_>) = prepared.into_iter().unzip();
        let tasks: Vec<_> = tasks.into_iter().flatten().collect();

        let scanned = workers.map(tasks, |(object, parts)| {
            let ObjectUsage { facts, needs, .. } = &objects[object];
            let tally = vec![0; rules.variants.len()];
            let findings = Findings::default();
            let reported = FxHashSet::default();
            let mut scanner =
                Scanner { link, rules: &rules, object, facts, needs, tally, findings, reported };
            parts.into_iter().for_each(|(section, records)| scanner.scan(section, records));
            (object, scanner.tally, scanner.findings)
        });
        let mut counts = vec![0; rules.variants.len()];
        for (object, tally, findings) in scanned {
            counts.iter_mut().zip(tally).for_each(|(count, more)| *count += more);
            objects[object].findings.append(findings);
        }

        let has_pairs = rules
            .variants
            .iter()
            .zip(&counts)
            .any(|(it, &count)| count > 0 && it.rule.sources().any(Source::is_of_pair));
        let global_needs = zeros(link.globals.len()).into();
        let needy_locals = workers.map(objects.iter_mut(), |(object, usage)| {
            usage.findings.unmergeable.sort_unstable();
            if has_pairs {
                let orphans;
                (usage.partners, orphans) = pairs::find(link, &rules, object);
                usage.findings.problems.extend(orphans);
            }
            share_needs(link, object, usage, &global_needs)
        });
        problems::check(
            link,
            &rules,
            objects.values().flat_map(|it| &it.findings.problems).copied(),
        )?;
        Ok(Self { rules, counts, objects, global_needs, needy_locals: needy_locals.concat() })
    }

    pub fn total(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The name of each type in use, and its count. The most frequent comes first.
    pub fn counts_by_type(&self) -> Vec<(String, u64)> {
        let counted: Vec<_> = self.rules.variants.iter().zip(&self.counts).collect();
        let types = counted.chunk_by(|a, b| a.0.rule.number == b.0.rule.number);
        let types = types.map(|all| (all[0].0.rule, all.iter().map(|it| it.1).sum::<u64>()));
        let mut used: Vec<_> =
            types.filter(|it| it.1 > 0).map(|(rule, count)| (rule.name.clone(), count)).collect();
        used.sort_by_key(|&(_, count)| Reverse(count));
        used
    }

    /// The variants in use, and all those of the types `also`. The most frequent type comes first.
    pub fn variants(&self, also: &[u32]) -> Vec<&Variant<'a>> {
        let counted: Vec<_> = self.rules.variants.iter().zip(self.counts.iter().copied()).collect();
        let mut types: Vec<_> =
            counted.chunk_by(|a, b| a.0.rule.number == b.0.rule.number).collect();
        types.sort_by_cached_key(|variants| Reverse(variants.iter().map(|it| it.1).sum::<u64>()));
        let used = types
            .into_iter()
            .flatten()
            .filter(|(it, count)| *count > 0 || also.contains(&it.rule.number));
        used.map(|&(variant, _)| variant).collect()
    }

    fn rules_in_use(&self) -> impl Iterator<Item = &'a Rule> {
        let counted = self.rules.variants.iter().zip(&self.counts);
        counted.filter(|&(_, &count)| count > 0).map(|(variant, _)| variant.rule)
    }

    pub fn reads(&self, source: Source) -> bool {
        self.rules_in_use().any(|rule| rule.reads(source))
    }

    /// The variants in use that may go through a thunk.
    pub fn branches(&self) -> impl Iterator<Item = &'a Rule> {
        self.rules_in_use().filter(|rule| rule.thunk.is_some())
    }

    pub fn is_used_as_tls(&self, id: GlobalId) -> bool {
        self.global_needs(id).contains(Needs::AS_THREAD_LOCAL)
    }

    pub fn needs(&self, key: Key) -> Needs {
        match key {
            Key::Global(id) => self.global_needs(id),
            Key::Local(id) => self.objects[id.object].needs(id.index),
        }
    }

    #[inline]
    pub fn global_needs(&self, id: GlobalId) -> Needs {
        Needs::from_bits_retain(self.global_needs[id].load(Relaxed))
    }
}

/// Divides an object's records into tasks of about equal size.
fn tasks(link: &Resolved, rules: &Rules, object: ObjectId) -> Vec<Task> {
    let format = link.cx.records();
    let mut tasks = Vec::new();
    let mut parts = Vec::new();
    let mut room = RECORDS_PER_TASK;
    for (index, section) in link.object(object).kept() {
        let mut start = 0;
        while start < format.count(section.records) {
            let end = rules.next_division(format, section.records, start + room);
            parts.push((index, start..end));
            room = room.saturating_sub(end - start);
            start = end;
            if room == 0 {
                tasks.push((object, std::mem::take(&mut parts)));
                room = RECORDS_PER_TASK;
            }
        }
    }
    tasks.push((object, parts));
    tasks
}

/// Adds an object's needs to those of the globals, and gives its locals that need a slot or a stub.
fn share_needs(
    link: &Resolved,
    object: ObjectId,
    usage: &ObjectUsage,
    globals: &PrimaryMap<GlobalId, AtomicU16>,
) -> Vec<SymbolId> {
    let mut needy = Vec::new();
    for (index, facts) in &usage.facts {
        let needs = usage.needs(index);
        match link.key(SymbolId { object, index }) {
            _ if needs.is_empty() => {}
            Key::Global(id) if globals[id].load(Relaxed) & needs.bits() == needs.bits() => {}
            Key::Global(id) => _ = globals[id].fetch_or(needs.bits(), Relaxed),
            Key::Local(id)
                if needs.intersects(Needs::ANY_SLOT) || facts.contains(SymbolFacts::IFUNC) =>
            {
                needy.push(id)
            }
            Key::Local(_) => {}
        }
    }
    needy
}
