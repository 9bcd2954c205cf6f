//! Finds the relocation that leads each pair, wherever it stands among the records.

use rustc_hash::FxHashMap;

use super::object::{Id, Place};
use super::record::Record;
use super::resolve::Resolved;
use crate::reloc::{Source, Table};
use crate::source::{Diagnostic, Error, ErrorKind};

/// For each label that the second of a pair names: the first, and which address that takes.
pub(super) type Partners = FxHashMap<Id, (Record, Source)>;

pub(super) fn find(link: &Resolved, table: &Table) -> Result<Partners, Error> {
    let (mut partners, mut orphans) = (Partners::default(), Vec::new());
    for (index, object) in link.objects.iter().enumerate() {
        let records = || {
            let of = |(section, _)| object.records(section).map(move |record| (section, record));
            let valid =
                object.kept().flat_map(of).filter(|(_, it)| it.symbol < object.symbols.len());
            valid.filter_map(|(section, record)| Some((section, record, table.get(record.kind)?)))
        };
        let leaders: FxHashMap<_, _> = records()
            .filter(|(.., rule)| rule.leads)
            .filter_map(|(section, it, rule)| Some(((section, it.offset), (it, rule.target()?))))
            .collect();
        let mut just_led = None;
        for (section, record, rule) in records() {
            let mut is_orphan =
                rule.reads(Source::Previous) && just_led != Some((section, record.offset));
            if rule.reads(Source::Partner) || rule.reads(Source::PartnerAddend) {
                let label = &object.symbols[record.symbol];
                let leader = match label.place {
                    Place::Section(home) => leaders.get(&(home as usize, label.value)),
                    _ => None,
                };
                is_orphan |= leader.is_none();
                partners.extend(leader.map(|&it| (Id { object: index, index: record.symbol }, it)));
            }
            orphans.extend(is_orphan.then_some((object, section, record.offset, rule)));
            just_led = rule.leads.then_some((section, record.offset));
        }
    }
    Error::check(ErrorKind::Link, orphans, |(object, section, offset, rule)| {
        Diagnostic::new(format!("relocation {} has no partner", rule.name))
            .at(object.site(section, offset))
            .note("it is the second of a pair, and the first is missing")
    })?;
    Ok(partners)
}
