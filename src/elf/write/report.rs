//! The message for a relocation that failed. It is worked out afresh, so every engine gives the same.

use super::patcher::Patcher;
use crate::elf::ids::{SectionId, SymbolId};
use crate::elf::input::Record;
use crate::elf::layout::Image;
use crate::elf::resolve::Place;
use crate::elf::scan::RecordId;
use crate::reloc::{Cause, Rule, Source, Working, describe_fault};
use crate::source::Diagnostic;

pub struct FailedRelocation {
    pub section: SectionId,
    pub record: usize,
    pub cause: Cause,
}

impl FailedRelocation {
    pub fn describe(&self, patcher: &Patcher) -> Diagnostic {
        let Image { cx, link, plan, layout, .. } = *patcher.image;
        let site = RecordId { section: self.section.index, record: self.record as u32 };
        let section = link.section(self.section);
        let record = cx.records().at(section.records, self.record);
        let facts = plan.usage.objects[self.section.object].facts.get(record.symbol);
        let chosen = facts.and_then(|&facts| plan.usage.rules.choose(&record, facts, section.data));
        let problem = match (chosen.map(|index| plan.usage.rules.variants[index].rule), self.cause)
        {
            (Some(rule), Cause::Check)
                if layout.thunked_branch(self.section.object, site).is_some() =>
            {
                let key = link.key(SymbolId { object: self.section.object, index: record.symbol });
                let name = link.cx.readable(link.name_of(key));
                Diagnostic::new(format!(
                    "relocation {} cannot reach `{name}`, nor a thunk for it",
                    rule.name
                ))
                .with("allowed", rule.allowed.to_string())
                .help("thunks go between sections, so compile with -ffunction-sections")
            }
            (Some(rule), Cause::Check) => self.failed_check(patcher, rule, &record),
            (Some(rule), Cause::Fault(kind, pos)) => describe_fault(&rule.formula, kind, pos)
                .note(format!("in relocation {}; `cairn rows` shows its row", rule.name)),
            // The scan found a row for it, in bytes that no record had changed yet.
            _ => Diagnostic::new("malformed object: this relocation overlaps another"),
        };
        problem.at(link.object(self.section.object).site(
            link.cx,
            self.section.index,
            record.offset,
        ))
    }

    fn working(&self, patcher: &Patcher, rule: &Rule) -> Option<Working> {
        let image = patcher.image;
        let format = image.cx.records();
        let section = image.link.section(self.section);
        let mut bytes = [section.data, &[0]].concat();
        let mut scratch = Vec::new();
        let records =
            patcher.prepare(self.section, 0..self.record + 1, &mut bytes, 0, &mut scratch);
        let [record, previous] =
            [0, 1].map(|back| format.at(records, self.record.saturating_sub(back)));
        // Earlier records at the same site have had their effect.
        let earlier =
            (0..self.record).rev().take_while(|&it| format.at(records, it).offset == record.offset);
        let first = self.record - earlier.count();
        patcher
            .apply(self.section, &records[..self.record * format.stride()], first, &mut bytes, 0)
            .ok()?;

        let symbol =
            |record: Record| SymbolId { object: self.section.object, index: record.symbol };
        let symbols = &image.link.object(self.section.object).symbols;
        let value_of = |source| match source {
            Source::Place => image.layout.address(self.section, record.offset),
            Source::Offset => record.offset,
            Source::Addend => record.addend as u64,
            Source::Next(kind) => {
                let mut later = format.all(section.records).skip(self.record + 1);
                later
                    .find(|it| (it.kind, it.symbol) == (kind, record.symbol))
                    .map_or(0, |it| it.offset)
            }
            Source::PreviousAddend => previous.addend as u64,
            Source::Previous if symbols.contains(previous.symbol) => image.symbol(symbol(previous)),
            _ => image.source(symbol(record), source),
        };
        Working::new(rule, image.cx.machine.endian, value_of, &mut bytes, record.offset).ok()
    }

    fn failed_check(&self, patcher: &Patcher, rule: &Rule, record: &Record) -> Diagnostic {
        let link = patcher.image.link;
        let key = link.key(SymbolId { object: self.section.object, index: record.symbol });
        let name = match link.cx.readable(link.name_of(key)) {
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
            problem
                .with("check", rule.formula.text().rsplit('\\').next().unwrap_or_default().trim())
        } else {
            problem.with("allowed", rule.allowed.to_string())
        };
        let target = link.resolution(key);
        if let Place::Section(home) = target.place {
            let site = link.object(home.object).site(link.cx, home.index, target.offset);
            problem = problem.note(format!("{name} is at {site}"));
        }
        if !is_in_range {
            let usual = "move the sections, or reach the symbol through a pointer";
            problem.help(link.cx.machine.range_help.as_deref().unwrap_or(usual))
        } else if is_aligned && record.addend != 0 && rule.sources().any(Source::is_slot) {
            problem.help("a GOT slot takes no addend here; if the symbol is local, make it `.globl` and `.hidden`")
        } else {
            problem
        }
    }
}
