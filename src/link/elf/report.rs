//! The message for a relocation that failed. It is worked out afresh, so every engine gives the same.

use super::object::{Id, Place, text};
use super::patcher::Patcher;
use super::record::{self, Record};
use super::synthetic;
use crate::reloc::{Cause, Machine, Rule, Source, Working, describe_fault};
use crate::source::Diagnostic;

pub(super) struct Failure {
    pub section: Id,
    pub record: usize,
    pub cause: Cause,
}

impl Failure {
    pub fn describe(&self, patcher: &Patcher) -> Diagnostic {
        let plan = patcher.addresses.plan;
        let (object, record) =
            (&plan.link.objects[self.section.object], self.nth(patcher, self.record));
        let problem = match (plan.table.get(record.kind), self.cause) {
            (None, _) => {
                let machine = object.machine.name();
                Diagnostic::new(format!("unknown relocation type {} for {machine}", record.kind))
                    .help("give it a row in a table, and pass that with --formulas")
            }
            (Some(rule), Cause::Fault(kind, pos)) => describe_fault(&rule.formula, kind, pos)
                .note(format!("in relocation {}", rule.name)),
            (Some(rule), Cause::Check) if record.symbol < object.symbols.len() => {
                self.failed_check(patcher, rule)
            }
            (Some(rule), _) => Diagnostic::new(format!(
                "relocation {} names a symbol that does not exist",
                rule.name
            )),
        };
        problem.at(object.site(self.section.index, record.offset))
    }

    fn nth(&self, patcher: &Patcher, index: usize) -> Record {
        let link = &patcher.addresses.plan.link;
        record::at(link.machine, &link.section(self.section).records, index)
    }

    fn working(&self, patcher: &Patcher, rule: &Rule) -> Option<Working> {
        let addresses = patcher.addresses;
        let [record, previous] =
            [0, 1].map(|back| self.nth(patcher, self.record.saturating_sub(back)));
        let symbol = |record: Record| Id { index: record.symbol, ..self.section };
        let (_, start) = addresses.layout.placement(self.section)?;
        // Earlier records at the same site have had their effect.
        let mut bytes = [&addresses.plan.link.section(self.section).data[..], &[0]].concat();
        let earlier =
            (0..self.record).rev().take_while(|&it| self.nth(patcher, it).offset == record.offset);
        patcher
            .apply(self.section, self.record - earlier.count()..self.record, &mut bytes, 0)
            .ok()?;
        let value_of = |source| match source {
            Source::Place => start.wrapping_add(record.offset),
            Source::Got => addresses.synthetic(synthetic::GOT),
            Source::Offset => record.offset,
            Source::Addend => record.addend,
            Source::PreviousAddend => previous.addend,
            Source::Previous => addresses.column(symbol(previous), Source::Symbol),
            _ => addresses.column(symbol(record), source),
        };
        Working::new(rule, value_of, &mut bytes, record.offset).ok()
    }

    fn failed_check(&self, patcher: &Patcher, rule: &Rule) -> Diagnostic {
        let link = &patcher.addresses.plan.link;
        let holder =
            link.holder(Id { index: self.nth(patcher, self.record).symbol, ..self.section });
        let home = &link.objects[holder.object];
        let name = match text(home.symbol_name(holder.index)) {
            name if name.is_empty() => "the value".into(),
            name => format!("`{name}`"),
        };
        let working = self.working(patcher, rule);
        let is_in_range = working.as_ref().is_none_or(|it| rule.allowed.is_in_range(it.value));
        let is_aligned = working.as_ref().is_none_or(|it| rule.allowed.is_aligned(it.value));
        let trouble = match (is_in_range, is_aligned) {
            (false, _) => "is out of range for",
            (true, false) => "is misaligned for",
            (true, true) => "fails the check of",
        };
        let mut problem = Diagnostic::new(format!("{name} {trouble} relocation {}", rule.name));
        if let Some(working) = working {
            problem = problem.with("formula", working.text);
        }
        problem = if is_in_range && is_aligned {
            let check = rule.formula.text().rsplit('\\').next().unwrap_or_default();
            problem.with("check", check.trim())
        } else {
            problem.with("allowed", rule.allowed.to_string())
        };
        let symbol = link.symbol(holder);
        if let Place::Section(section) = symbol.place {
            problem =
                problem.note(format!("{name} is at {}", home.site(section as usize, symbol.value)));
        }
        match (is_in_range, link.machine) {
            (true, _) if is_aligned && rule.name.contains("GOT") && self.nth(patcher, self.record).addend != 0 => {
                problem.help("a GOT slot takes no addend here; if the symbol is local, make it `.globl` and `.hidden`")
            }
            (true, _) => problem,
            (_, Machine::X86_64) => {
                problem.help("move the sections, or compile with -mcmodel=large")
            }
            _ => problem.help("move the sections, or reach the symbol through a pointer"),
        }
    }
}
