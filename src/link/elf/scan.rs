//! One pass over all relocation records, to learn which rules are used and what each symbol needs.
//! A record with an unknown type or symbol is left for the kernel to report.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use super::object::Id;
use super::record;
use super::resolve::Resolved;
use super::workers::Workers;
use crate::reloc::{Rule, Source, Table};

/// What relocations ask of a symbol, as bits.
pub(super) mod need {
    pub const DEFINITION: u8 = 1;
    pub const SLOT: u8 = 2;
    pub const STUB: u8 = 4;
    /// Its own address goes into a field that cannot hold every address.
    pub const NEAR: u8 = 8;
    /// It is mentioned by a section that is loaded, and not only by debug data.
    pub const AT_RUN_TIME: u8 = 16;
}

const RECORDS_PER_TASK: usize = 1 << 15;

pub(super) struct Usage {
    /// By object and symbol. A holder has the needs of every mention of its name.
    needs: Vec<Vec<AtomicU8>>,
    /// The index and count of each rule in use, the most frequent first.
    pub rules: Vec<(usize, u64)>,
    pub total: u64,
}

fn needs_of(rule: &Rule) -> u8 {
    let when = |source, need| if rule.reads(source) { need } else { 0 };
    let near = if rule.allowed.range.is_some() { need::NEAR } else { 0 };
    need::DEFINITION
        | when(Source::Slot, need::SLOT)
        | when(Source::Stub, need::STUB)
        | when(Source::Symbol, near)
}

impl Usage {
    pub fn new(link: &Resolved, table: &Table, workers: &Workers) -> Self {
        let zeros = |count| (0..count).map(|_| AtomicU8::new(0)).collect::<Vec<_>>();
        let needs: Vec<_> = link.objects.iter().map(|object| zeros(object.symbols.len())).collect();
        // The last place is for types that have no rule.
        let asks: Vec<_> = table.rules.iter().map(needs_of).chain([0]).collect();
        let counts: Vec<_> = asks.iter().map(|_| AtomicU64::new(0)).collect();

        let mut tasks = Vec::new();
        for (object, needs) in link.objects.iter().zip(&needs) {
            for (_, section) in object.kept() {
                let context = if section.is_loaded() { need::AT_RUN_TIME } else { 0 };
                let parts = section.records.chunks(RECORDS_PER_TASK * record::stride(link.machine));
                tasks.extend(parts.map(|records| (records, needs.as_slice(), context)));
            }
        }
        let scratch = || vec![0u64; asks.len()];
        workers.map_with(&tasks, scratch, |tally, &(records, needs, context)| {
            let (tally, asks) = (tally.as_mut_slice(), asks.as_slice());
            for record in record::all(link.machine, records) {
                let rule = table.index(record.kind);
                tally[rule] += 1;
                let ask = asks[rule] | context;
                // Reading first keeps the cache line shared between threads.
                if let Some(needs) = needs.get(record.symbol)
                    && needs.load(Relaxed) & ask != ask
                {
                    needs.fetch_or(ask, Relaxed);
                }
            }
            for (count, tally) in counts.iter().zip(tally).filter(|(_, tally)| **tally > 0) {
                count.fetch_add(std::mem::take(tally), Relaxed);
            }
        });

        for (object, own) in needs.iter().enumerate() {
            for (index, own) in own.iter().enumerate() {
                let holder = link.holder(Id { object, index });
                if holder != (Id { object, index }) {
                    needs[holder.object][holder.index].fetch_or(own.load(Relaxed), Relaxed);
                }
            }
        }
        let mut rules: Vec<_> = counts.into_iter().map(AtomicU64::into_inner).enumerate().collect();
        let total = rules.iter().map(|&(_, count)| count).sum();
        rules.retain(|&(rule, count)| count > 0 && rule < table.rules.len());
        rules.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        Self { needs, rules, total }
    }

    /// Whether `id` has any of the needs in `mask`.
    pub fn has(&self, id: Id, mask: u8) -> bool {
        self.needs[id.object][id.index].load(Relaxed) & mask != 0
    }

    /// The symbols that have any of the needs in `mask`.
    pub fn with(&self, mask: u8) -> impl Iterator<Item = Id> {
        let of =
            |(object, own): (usize, &Vec<_>)| (0..own.len()).map(move |index| Id { object, index });
        self.needs.iter().enumerate().flat_map(of).filter(move |&id| self.has(id, mask))
    }
}
