//! Goes through a table line by line, and adds what it says to the machines known so far.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::expand::Expander;
use super::text::Text;
use super::{declaration, row, template};
use crate::reloc::machine::Machine;
use crate::reloc::rule::Rule;
use crate::source::{Diagnostic, Error, ErrorKind, Input, Sources, nearest};

const MAGIC: &str = "cairn-formulas";
/// Each line that adds code looks through the rows, and a link through all such lines.
const MOST_TEMPLATES: usize = 96;

pub(super) struct CatalogEntry {
    pub machine: Machine,
    /// By type: its variants, and then its plain row.
    rows: BTreeMap<u32, Vec<Rule>>,
    /// A built-in table whose rows are still unread, since a link needs those of one machine only.
    pub unread: Option<Input>,
}

impl CatalogEntry {
    fn read_built_in(&mut self) -> Result<(), Error> {
        if let Some(table) = self.unread.take() {
            let mut alone = Vec::new();
            read(&mut alone, &table, Depth::Everything)?;
            *self = alone.remove(0);
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Machine, Error> {
        self.read_built_in()?;
        Ok(Machine { rules: self.rows.into_values().flatten().collect(), ..self.machine })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    Declarations,
    Everything,
}

/// The part of a table that follows a `machine` line.
struct MachineBlock<'a> {
    index: usize,
    name: Text<'a>,
    /// The declarations that a new machine has yet to make.
    missing: Vec<&'static str>,
    last_row: Option<u32>,
    /// How many it has added. They go before those of earlier tables.
    added: Added,
}

#[derive(Default)]
struct Added {
    stubs: usize,
    lazy_headers: usize,
    lazy_entries: usize,
    thunks: usize,
}

/// Puts `item` behind the `added` ones of its own table, and counts it.
fn add<T>(list: &mut Vec<T>, added: &mut usize, item: T) {
    list.insert(*added, item);
    *added += 1;
}

pub(super) fn names(entries: &[CatalogEntry]) -> String {
    entries.iter().map(|entry| entry.machine.name.as_str()).collect::<Vec<_>>().join(", ")
}

pub(super) fn read(
    entries: &mut Vec<CatalogEntry>,
    table: &Input,
    depth: Depth,
) -> Result<(), Error> {
    let sources = Sources::decode(std::slice::from_ref(table))?;
    let whole = Text::of(&sources);
    let mut lines = whole.lines();
    let is_format_2 = version(lines.next().unwrap_or(whole.slice(0..0)))? >= 2;
    let mut expander = Expander::new(is_format_2);
    let mut current: Option<MachineBlock> = None;
    let mut seen = FxHashSet::default();
    for mut line in lines {
        let first = line.word();
        let is_row = first.as_str().starts_with(|c: char| !c.is_ascii_alphabetic());
        if depth == Depth::Declarations && (is_row || first.as_str() == "define") {
            break;
        }
        match (first.as_str(), &mut current) {
            ("machine", earlier) => {
                earlier.iter().try_for_each(|part| part.check_declared(entries))?;
                current = Some(MachineBlock::start(entries, line, is_format_2)?);
            }
            ("define", part) => {
                let declared = part.as_ref().filter(|part| part.missing.is_empty());
                expander.define(line, declared.map(|part| &entries[part.index].machine))?
            }
            (_, None) => {
                let problem = first.mistake("a row before the `machine` line");
                return Err(problem
                    .help(format!("add `machine` and one of {}", names(entries)))
                    .into());
            }
            (_, Some(part)) if is_row || !is_format_2 => {
                part.check_declared(entries)?;
                let entry = &mut entries[part.index];
                let rule = row::plain(&entry.machine, first, line, &mut expander)?;
                if !seen.insert((part.index, rule.number)) {
                    let problem = first.mistake(format!("a second row for type {}", rule.number));
                    return Err(problem.help("a variant starts with `when CONDITION`").into());
                }
                part.last_row = Some(rule.number);
                entry.rows.insert(rule.number, vec![rule]);
            }
            (_, Some(part)) => {
                part.read_line(&mut entries[part.index], first, line, &mut expander)?
            }
        }
    }
    Ok(current.iter().try_for_each(|part| part.check_declared(entries))?)
}

impl<'a> MachineBlock<'a> {
    /// Format 2 may start a new machine.
    fn start(
        entries: &mut Vec<CatalogEntry>,
        line: Text<'a>,
        may_be_new: bool,
    ) -> Result<Self, Error> {
        let name = line.words().next().filter(|_| may_be_new).unwrap_or(line);
        if let Some(extra) = line.words().nth(1).filter(|_| may_be_new) {
            return Err(extra
                .mistake("a machine's name is one word")
                .help("join it with `-`")
                .into());
        }
        let known = entries.iter().position(|entry| entry.machine.name == name.as_str());
        let index = known.unwrap_or(entries.len());
        let mut part =
            Self { index, name, missing: Vec::new(), last_row: None, added: Added::default() };
        if known.is_some() {
            entries[index].read_built_in()?;
        } else if may_be_new && !name.bytes.is_empty() {
            let machine = Machine::named(name.as_str());
            entries.push(CatalogEntry { machine, rows: BTreeMap::new(), unread: None });
            part.missing = vec!["number", "class", "byte-order", "records"];
        } else {
            let problem = name.mistake(format!("unknown machine `{}`", name.as_str()));
            let help =
                format!("the machines are {}; format 2 can declare a new one", names(entries));
            return Err(problem.help(help).into());
        }
        Ok(part)
    }

    fn check_declared(&self, entries: &[CatalogEntry]) -> Result<(), Diagnostic> {
        let Some(keyword) = self.missing.first() else { return Ok(()) };
        let name = self.name.as_str();
        let others = entries[..self.index].iter().map(|entry| entry.machine.name.as_str());
        Err((self.name.mistake(format!("the new machine `{name}` has no `{keyword}`")))
            .suggesting(nearest(name, others))
            .help(format!("add `{}` below this line", declaration::form(keyword))))
    }

    /// Reads a line that starts with a keyword of format 2.
    fn read_line(
        &mut self,
        CatalogEntry { machine, rows, .. }: &mut CatalogEntry,
        keyword: Text,
        line: Text,
        expander: &mut Expander,
    ) -> Result<(), Error> {
        let lazy = machine.lazy_headers.len() + machine.lazy_entries.len();
        if machine.stubs.len() + lazy + machine.thunks.len() > MOST_TEMPLATES {
            let message = format!("a machine has at most {MOST_TEMPLATES} stubs and thunks");
            return Err(keyword.mistake(message).error(ErrorKind::Limit));
        }
        let rules = rows.values().flatten();
        match keyword.as_str() {
            "when" => {
                let rules = self.last_row.and_then(|number| rows.get_mut(&number));
                let rules = rules.ok_or_else(|| {
                    (keyword.mistake("a variant must follow its row"))
                        .help("to change a built-in row, give it whole")
                })?;
                row::add_variant(machine, rules, line, expander)?;
            }
            "stub" => {
                let stub = template::read(machine, rules, line)?;
                add(&mut machine.stubs, &mut self.added.stubs, stub);
            }
            "lazy-header" => {
                let header = template::lazy_header(machine, rules, line)?;
                add(&mut machine.lazy_headers, &mut self.added.lazy_headers, header);
            }
            "lazy-entry" => {
                let entry = template::lazy_entry(machine, rules, line)?;
                add(&mut machine.lazy_entries, &mut self.added.lazy_entries, entry);
            }
            "thunk" => {
                let thunk = template::thunk(machine, rules, line)?;
                add(&mut machine.thunks, &mut self.added.thunks, thunk);
            }
            "cannot-unwind" => machine.cannot_unwind = Some(template::read(machine, rules, line)?),
            name => {
                self.missing.retain(|&it| it != name);
                declaration::read(machine, !rows.is_empty(), keyword, line)?;
            }
        }
        Ok(())
    }
}

fn version(mut line: Text) -> Result<u32, Error> {
    let magic = line.word();
    if magic.as_str() != MAGIC {
        let problem = magic.mistake("this is not a formula table");
        return Err(problem.help(format!("a table starts with `{MAGIC} 2`")).into());
    }
    match line.as_str() {
        "1" => Ok(1),
        "2" => Ok(2),
        other => Err(line
            .mistake(format!("unknown version `{other}` of the table format"))
            .note("this cairn reads versions 1 and 2")
            .error(ErrorKind::Unsupported)),
    }
}
