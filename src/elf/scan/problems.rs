//! The messages for what is wrong with symbols and with the records that use them.

use object::elf;
use rustc_hash::FxHashSet;

use super::rules::Rules;
use crate::elf::args::{Format, Kind, Orphans};
use crate::elf::ids::{GlobalId, SectionId, SymbolId, SymbolIndex};
use crate::elf::input::{Record, type_name};
use crate::elf::resolve::{Key, Place, Resolved, describe_undefined};
use crate::elf::support::text;
use crate::source::{Diagnostic, Error, ErrorKind};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fault {
    UnknownType,
    NoSuchSymbol,
    UnexpectedCode,
    NoPartner,
    Undefined,
    Discarded,
    TlsMismatch,
    NeedsPic,
    TextRelocation,
    FixedTarget,
    CannotPreempt,
}

/// What a problem is about. An object's problems are reported once for each subject and fault.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    Symbol(SymbolIndex),
    RelocationType(u32),
    Object,
}

#[derive(Clone, Copy)]
pub struct Problem {
    pub section: SectionId,
    pub record: usize,
    pub subject: Subject,
    pub fault: Fault,
}

enum Item {
    Duplicate(SymbolId),
    Record(Problem),
    Entry(GlobalId),
}

/// Fails with everything that is wrong, so that one run shows it all.
pub fn check(
    link: &Resolved,
    rules: &Rules,
    problems: impl Iterator<Item = Problem>,
) -> Result<(), Error> {
    let mut entry = link.entry.filter(|&entry| {
        matches!(link.resolution_of(entry).place, Place::Undefined | Place::Imported)
    });
    if link.cx.settings.entry_is_optional
        && let Some(id) = entry.take().and_then(|entry| entry.base)
    {
        let message =
            format!("the entry point `{}` is not defined", link.cx.readable(link.name(id)));
        link.cx.log.warn(Diagnostic::new(message).note("the program will start at its first code"));
    }
    let mut seen = FxHashSet::default();
    let problems = problems.filter(|it| seen.insert((it.section.object, it.subject, it.fault)));
    let mut seen_undefined = FxHashSet::default();
    let problems = problems.filter(|problem| match (problem.fault, problem.subject) {
        (Fault::Undefined, Subject::Symbol(index)) if link.cx.settings.reports_once => {
            seen_undefined.insert(link.key(SymbolId { object: problem.section.object, index }))
        }
        _ => true,
    });
    let mut duplicates = &link.duplicates[..];
    if link.cx.settings.tolerates_errors {
        for &id in std::mem::take(&mut duplicates) {
            link.cx.log.warn(duplicate(link, id));
        }
    }
    let items = (duplicates.iter().copied().map(Item::Duplicate))
        .chain(problems.map(Item::Record))
        .chain(entry.and_then(|entry| entry.base).map(Item::Entry));
    Error::check(ErrorKind::Link, items, |item| match item {
        Item::Duplicate(id) => duplicate(link, id),
        Item::Record(problem) => problem.describe(link, rules),
        Item::Entry(id) => {
            let start = if link.cx.linker.format == Format::Hosted { "`main`" } else { "`_start`" };
            (describe_undefined(link, id).at("the command line").note("it is the entry point"))
                .help(format!(
                    "a program starts at {start} or at what -e names; `cairn run` calls `main`"
                ))
        }
    })
}

fn duplicate(link: &Resolved, id: SymbolId) -> Diagnostic {
    let key = link.key(id);
    let problem =
        Diagnostic::new(format!("duplicate symbol `{}`", link.cx.readable(link.name_of(key))));
    let problem = problem.at(link.object(id.object).name.to_string());
    match defining_file(link, key) {
        Some(file) => problem.note(format!("it is also defined in {file}")),
        None => problem,
    }
}

fn defining_file(link: &Resolved, key: Key) -> Option<String> {
    let Key::Global(id) = key else { return None };
    link.defining_file(id)
}

impl Problem {
    fn describe(self, link: &Resolved, rules: &Rules) -> Diagnostic {
        let section = link.section(self.section);
        let record = link.cx.records().at(section.records, self.record);
        let kind = match rules.first(record.kind) {
            Some(first) => rules.variants[first].rule.name.clone(),
            None => match type_name(link.cx.machine.number, record.kind) {
                Some(name) => format!("type {} ({name})", record.kind),
                None => format!("type {}", record.kind),
            },
        };
        let problem = match self.fault {
            Fault::UnknownType => {
                Diagnostic::new(format!("unknown relocation {kind} for {}", link.cx.machine.name))
                    .help("give it a row in a table, and pass that with --formulas")
            }
            Fault::NoSuchSymbol => {
                Diagnostic::new(format!("relocation {kind} names a symbol that does not exist"))
            }
            Fault::NoPartner => Diagnostic::new(format!("relocation {kind} has no partner"))
                .note("it is one of a pair, and the other is missing"),
            Fault::UnexpectedCode => {
                let site = record.offset.min(section.data.len() as u64) as usize;
                let hex =
                    |bytes: &[u8]| bytes.iter().map(|it| format!(" {it:02x}")).collect::<String>();
                let before = hex(&section.data[site.saturating_sub(4)..site]);
                let after = hex(&section.data[site..section.data.len().min(site + 12)]);
                Diagnostic::new(format!(
                    "relocation {kind} is not on the instructions that it is for"
                ))
                .with("found", format!("{before} |{after}").trim_start())
                .help("the linker must rewrite them, so write them exactly as the psABI shows")
            }
            _ => self.describe_use(link, &record, &kind),
        };
        problem.at(link.object(self.section.object).site(
            link.cx,
            self.section.index,
            record.offset,
        ))
    }

    /// A fault that lies in how the record's symbol is used.
    fn describe_use(self, link: &Resolved, record: &Record, kind: &str) -> Diagnostic {
        let object = link.object(self.section.object);
        let key = link.key(SymbolId { object: self.section.object, index: record.symbol });
        let name = link.cx.readable(link.name_of(key));
        let output = match link.cx.settings.kind {
            Kind::Shared => "a shared library",
            Kind::Pie => "a position-independent executable",
            Kind::Fixed => "an executable",
        };
        let cannot = || {
            Diagnostic::new(format!(
                "relocation {kind} against `{name}` cannot be used in {output}"
            ))
        };
        let recompile = format!("compile {} with -fPIC", object.name);
        let with_home = |problem: Diagnostic| match defining_file(link, key) {
            Some(file) => problem.note(format!("it is defined in {file}")),
            None => problem,
        };
        let was_discarded = object.home(&object.symbols.get(record.symbol)).is_some();
        match (self.fault, key) {
            (Fault::Undefined, Key::Global(id)) if !was_discarded => {
                match link.global(id).visibility {
                    elf::STV_DEFAULT => describe_undefined(link, id),
                    _ => describe_undefined(link, id)
                        .note("it is hidden, so no other module can define it"),
                }
            }
            (Fault::Undefined | Fault::Discarded, _) => {
                let problem = Diagnostic::new(format!("undefined symbol `{name}`"));
                if was_discarded && link.cx.settings.orphans == Orphans::Discard {
                    problem.note("its section was discarded, by --orphan-handling or with a duplicate COMDAT group")
                } else if was_discarded {
                    problem.note("its section was discarded with a duplicate COMDAT group")
                } else if link.resolution(key).place != Place::Undefined {
                    with_home(problem).note("its section is left out of the output")
                } else {
                    problem
                }
            }
            (Fault::TlsMismatch, _) => with_home(Diagnostic::new(format!(
                "relocation {kind} and `{name}` disagree on whether it is thread-local"
            )))
            .help("declare it in the same way everywhere"),
            (Fault::TextRelocation, _) => {
                let section = text(link.section(self.section).name);
                (cannot().note(format!(
                    "the loader would have to write to `{section}`, which is read-only"
                )))
                .help(format!("{recompile}, or allow that with -z notext"))
            }
            (Fault::FixedTarget, _) => cannot()
                .note(
                    "the symbol is absolute, so its distance depends on where the output is loaded",
                )
                .help(format!("{recompile}, and reach it through the GOT")),
            (Fault::CannotPreempt, Key::Global(id)) => with_home(cannot())
                .note(match link.shared_symbol(id) {
                    Some((_, symbol)) if symbol.is_protected => "it is protected, so the executable cannot stand in for it",
                    Some((_, symbol)) if symbol.size > 0 => "-z nocopyreloc forbids a copy of it in the executable",
                    _ => "it has no size, so the executable cannot hold a copy of it",
                })
                .help(recompile),
            _ if !link.cx.linker.formulas.is_empty() => with_home(cannot()).help(recompile).note(
                "if it has been, the table lacks `dynamic pointer=` for this type, or `movable` in its row",
            ),
            _ if link.is_preemptible(key) => with_home(cannot()).help(recompile),
            _ => cannot().help(recompile),
        }
    }
}
