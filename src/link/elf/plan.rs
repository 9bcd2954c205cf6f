//! Everything about a link that is settled before addresses are: the symbols, the rules in use, and
//! the sizes of the linker's own sections.

use std::time::Instant;

use rustc_hash::{FxHashMap, FxHashSet};

use super::hosted::Imports;
use super::marker::Marker;
use super::object::{Fate, Id, Place, text};
use super::pairs::{self, Partners};
use super::resolve::{Claim, Resolved};
use super::scan::{Usage, need};
use super::workers::Workers;
use super::{Format, Linker, synthetic, trim};
use crate::engine::Stats;
use crate::reloc::{Rule, Source, Table};
use crate::source::{Diagnostic, Error, ErrorKind, Input, nearest};

pub(super) struct Plan<'a> {
    pub linker: &'a Linker,
    pub workers: Workers,
    pub link: Resolved<'a>,
    pub table: Table,
    pub usage: Usage,
    pub partners: Partners,
    pub imports: Imports,
    /// The offset in the GOT of each holder that has a slot.
    pub slots: FxHashMap<Id, u64>,
    pub stats: Stats,
    started: Instant,
}

enum Problem {
    Duplicate(Id),
    Undefined(Id),
    Circular(Id),
}

impl<'a> Plan<'a> {
    pub fn new(linker: &'a Linker, inputs: &'a [Input]) -> Result<Self, Error> {
        let started = Instant::now();
        let workers = Workers::new(linker.threads, inputs.iter().map(|it| it.bytes().len()).sum());
        let mut link = Resolved::new(linker, inputs, &workers)?;
        let table = Table::new(link.machine, &linker.formulas)?;
        let load = started.elapsed();

        link.objects.iter_mut().try_for_each(trim::trim)?;
        let usage = Usage::new(&link, &table, &workers);
        let stats = Stats { load, relocations: usage.total, ..Stats::default() };
        let (partners, imports, slots) = Default::default();
        let mut plan =
            Self { linker, workers, link, table, usage, partners, imports, slots, stats, started };
        plan.provide_symbols();
        if linker.format == Format::Hosted {
            plan.imports = Imports::bind(&mut plan.link, &plan.usage)?;
        }
        Error::check(ErrorKind::Link, plan.problems(), |problem| plan.describe(problem))?;
        if plan.uses(Source::Partner)
            || plan.uses(Source::PartnerAddend)
            || plan.uses(Source::Previous)
        {
            plan.partners = pairs::find(&plan.link, &plan.table)?;
        }
        plan.provide_sections();
        Ok(plan)
    }

    /// The rules in use, the most frequent first.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.usage.rules.iter().map(|&(rule, _)| &self.table.rules[rule])
    }

    pub fn uses(&self, source: Source) -> bool {
        self.rules().any(|rule| rule.reads(source))
    }

    pub fn finish(self) -> Stats {
        let link = self.started.elapsed().saturating_sub(self.stats.load + self.stats.compile);
        Stats { link, ..self.stats }
    }

    /// Gives common symbols their space, and defines the markers that are asked for.
    fn provide_symbols(&mut self) {
        let link = &mut self.link;
        let sections = link.objects.iter().flat_map(|object| object.kept());
        let sections: FxHashSet<_> = sections.map(|(_, section)| section.name).collect();
        for index in 0..link.globals.len() {
            let holder = link.globals[index].holder;
            let mut symbol = *link.symbol(holder);
            if symbol.place == Place::Common {
                let own = &mut link.objects[0];
                symbol.value = synthetic::extend(own, synthetic::ZEROED, symbol.size, symbol.value);
                symbol.place = Place::Synthetic(synthetic::ZEROED);
            } else if symbol.place == Place::Undefined
                && Marker::named(symbol.name, |name| sections.contains(name)).is_some()
            {
                (symbol.place, symbol.value) = (Place::Marker, 0);
            }
            *link.symbol_mut(holder) = symbol;
        }
    }

    fn provide_sections(&mut self) {
        let word = self.link.machine.width().bytes() as u64;
        for id in self.usage.with(need::SLOT) {
            let (holder, own) = (self.link.holder(id), &mut self.link.objects[0]);
            self.slots
                .entry(holder)
                .or_insert_with(|| synthetic::extend(own, synthetic::GOT, word, word));
        }
        if self.uses(Source::Got) {
            synthetic::extend(&mut self.link.objects[0], synthetic::GOT, 0, word);
        }
        let (mut has_frames, mut has_attributes) = (false, false);
        for section in self.link.objects.iter_mut().flat_map(|object| &mut object.sections) {
            match section.name {
                // A zero word ends the list, so there must be no padding within it.
                b".eh_frame" if section.fate == Fate::Kept => {
                    (has_frames, section.align) = (true, 4)
                }
                // Disassemblers want one of these, and cannot read several in a row.
                b".riscv.attributes" if std::mem::replace(&mut has_attributes, true) => {
                    section.fate = Fate::Ignored;
                }
                _ => {}
            }
        }
        if has_frames {
            synthetic::extend(&mut self.link.objects[0], synthetic::LAST_FRAME, 4, 4);
        }
    }

    /// What is wrong with the symbols. An undefined one matters only if something refers to it.
    fn problems(&self) -> impl Iterator<Item = Problem> {
        let link = &self.link;
        let own = || (0..link.objects[0].symbols.len()).map(|index| Id { object: 0, index });
        let is_missing = move |&id: &Id| {
            let holder = link.holder(id);
            let symbol = link.symbol(holder);
            let is_weak = symbol
                .global
                .is_some_and(|it| link.globals[it as usize].claim == Claim::WeakReference);
            symbol.place == Place::Undefined && !is_weak
                || link.objects[holder.object].is_discarded(symbol)
                    && self.usage.has(id, need::AT_RUN_TIME)
        };
        let mentioned = self.usage.with(need::DEFINITION).filter(|id| id.object > 0);
        (link.duplicates.iter().copied().map(Problem::Duplicate))
            .chain(mentioned.chain(own()).filter(is_missing).map(Problem::Undefined))
            .chain(own().filter(|&id| link.unaliased(id).is_none()).take(1).map(Problem::Circular))
    }

    fn describe(&self, problem: Problem) -> Diagnostic {
        let (Problem::Duplicate(id) | Problem::Undefined(id) | Problem::Circular(id)) = problem;
        let (link, holder) = (&self.link, self.link.holder(id));
        let (object, home) = (&link.objects[id.object], &link.objects[holder.object]);
        let name = text(object.symbol_name(id.index));
        match problem {
            Problem::Circular(_) => Diagnostic::new("a --defsym is defined in terms of itself"),
            Problem::Duplicate(_) => Diagnostic::new(format!("duplicate symbol `{name}`"))
                .at(&object.name)
                .note(format!("it is also defined in {}", home.name)),
            Problem::Undefined(_) => {
                let site = object.kept().find_map(|(section, _)| {
                    let record =
                        object.records(section).find(|record| record.symbol == id.index)?;
                    Some(object.site(section, record.offset))
                });
                let problem = Diagnostic::new(format!("undefined symbol `{name}`"));
                let problem = problem.at(site.unwrap_or_else(|| object.name.clone()));
                let defined = link.globals.iter().filter(|global| global.claim >= Claim::Weak);
                let defined =
                    defined.filter_map(|it| str::from_utf8(link.symbol(it.holder).name).ok());
                if home.is_discarded(link.symbol(holder)) {
                    problem.note("its section was discarded with a duplicate COMDAT group")
                } else if (id.object, id.index) == (0, synthetic::ENTRY + 1) {
                    problem.note("it is the entry point").help(
                        "`cairn link` starts at `_start` or at what -e names; `cairn run` calls `main`",
                    )
                } else {
                    problem.suggesting(nearest(&name, defined))
                }
            }
        }
    }
}
