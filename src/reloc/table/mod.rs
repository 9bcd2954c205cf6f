//! Reads formula tables, which `docs/formula-tables.md` defines.

mod declaration;
mod expand;
mod row;
mod text;

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::machine::Machine;
use super::rule::Rule;
use crate::source::{Diagnostic, Error, ErrorKind, Input, Sources, nearest};
use expand::Expander;
use text::Text;

const MAGIC: &str = "cairn-formulas";

const BUILT_IN: [(&str, &str); 4] = [
    ("x86-64.txt", include_str!("../tables/x86-64.txt")),
    ("i386.txt", include_str!("../tables/i386.txt")),
    ("aarch64.txt", include_str!("../tables/aarch64.txt")),
    ("riscv64.txt", include_str!("../tables/riscv64.txt")),
];

/// The machines that the built-in tables and the user's declare.
#[derive(Default)]
pub(crate) struct Catalog {
    entries: Vec<Entry>,
}

struct Entry {
    machine: Machine,
    /// By type: its variants, and then its plain row.
    rows: BTreeMap<u32, Vec<Rule>>,
    /// A built-in table whose rows are still unread, since a link needs those of one machine only.
    unread: Option<Input>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Depth {
    Declarations,
    Everything,
}

impl Catalog {
    /// Later tables win.
    pub fn new(tables: &[Input]) -> Result<Self, Error> {
        let mut catalog = Self::default();
        for (index, (name, text)) in BUILT_IN.into_iter().enumerate() {
            let table = Input::new(name, text);
            catalog.read(&table, Depth::Declarations)?;
            catalog.entries[index].unread = Some(table);
        }
        tables.iter().try_for_each(|table| catalog.read(table, Depth::Everything))?;
        Ok(catalog)
    }

    /// Each machine, so far without its rules.
    pub fn machines(&self) -> impl DoubleEndedIterator<Item = &Machine> + ExactSizeIterator {
        self.entries.iter().map(|entry| &entry.machine)
    }

    /// All their names, for a message.
    pub fn names(&self) -> String {
        self.machines().map(|machine| machine.name.as_str()).collect::<Vec<_>>().join(", ")
    }

    /// The machine at `index` of [`machines`](Self::machines), with its rules.
    pub fn complete(mut self, index: usize) -> Result<Machine, Error> {
        let Entry { mut machine, mut rows, unread } = self.entries.swap_remove(index);
        if let Some(table) = unread {
            let mut alone = Self::default();
            alone.read(&table, Depth::Everything)?;
            let mut built_in = alone.entries.remove(0);
            built_in.rows.append(&mut rows);
            rows = built_in.rows;
            machine.stubs.extend(built_in.machine.stubs);
        }
        machine.rules = rows.into_values().flatten().collect();
        Ok(machine)
    }

    fn read(&mut self, table: &Input, depth: Depth) -> Result<(), Error> {
        let sources = Sources::decode(std::slice::from_ref(table))?;
        let whole = Text::of(&sources);
        let mut lines = whole.lines();
        let has_declarations = version(lines.next().unwrap_or(whole.slice(0..0)))? >= 2;
        let mut expander = Expander::new(has_declarations);
        // The machine being described, with the line that named it.
        let mut current: Option<(usize, Text)> = None;
        let mut last_row = None;
        let mut seen = FxHashSet::default();
        for mut line in lines {
            let first = line.word();
            let is_row = first.as_str().starts_with(|c: char| !c.is_ascii_alphabetic());
            if depth == Depth::Declarations && (is_row || first.as_str() == "define") {
                break;
            }
            match (first.as_str(), current) {
                ("machine", _) => {
                    self.check_declared(current)?;
                    current = Some((self.select(line, has_declarations)?, line));
                    last_row = None;
                }
                ("define", _) => {
                    expander.define(line, current.map(|(index, _)| &self.entries[index].machine))?
                }
                (_, None) => {
                    let problem = first.mistake("a row before the `machine` line");
                    let example = format!("add `machine` and one of {}", self.names());
                    return Err(problem.help(example).into());
                }
                (_, Some((index, _))) if is_row || !has_declarations => {
                    self.check_declared(current)?;
                    let entry = &mut self.entries[index];
                    let rule = row::plain(&entry.machine, first, line, &mut expander)?;
                    if !seen.insert((index, rule.number)) {
                        let message = format!("a second row for type {}", rule.number);
                        return Err(first.mistake(message).into());
                    }
                    last_row = Some(rule.number);
                    entry.rows.insert(rule.number, vec![rule]);
                }
                ("when", Some((index, _))) => {
                    let Entry { machine, rows, .. } = &mut self.entries[index];
                    let rules = (last_row.and_then(|number| rows.get_mut(&number)))
                        .ok_or_else(|| first.mistake("a variant must follow its row"))?;
                    row::add_variant(machine, rules, line, &mut expander)?;
                }
                ("stub", Some((index, _))) => {
                    let Entry { machine, rows, .. } = &mut self.entries[index];
                    let stub = row::stub(machine, rows.values().flatten(), line)?;
                    machine.stubs.push(stub);
                }
                (_, Some((index, _))) => {
                    let entry = &mut self.entries[index];
                    let has_rows = entry.unread.is_some() || !entry.rows.is_empty();
                    declaration::read(&mut entry.machine, has_rows, first, line)?;
                }
            }
        }
        Ok(self.check_declared(current)?)
    }

    /// The index of the machine called `name`. Format 2 may start a new one.
    fn select(&mut self, name: Text, may_be_new: bool) -> Result<usize, Diagnostic> {
        if let Some(index) = self.machines().position(|machine| machine.name == name.as_str()) {
            return Ok(index);
        }
        if !may_be_new {
            let problem = name.mistake(format!("unknown machine `{}`", name.as_str()));
            return Err(problem.help(format!("the machines are {}", self.names())));
        }
        let machine = Machine::named(name.as_str());
        self.entries.push(Entry { machine, rows: BTreeMap::new(), unread: None });
        Ok(self.entries.len() - 1)
    }

    fn check_declared(&self, current: Option<(usize, Text)>) -> Result<(), Diagnostic> {
        match current {
            Some((index, name)) if self.entries[index].machine.number == 0 => {
                let known = self.machines().map(|machine| machine.name.as_str());
                Err(name
                    .mistake(format!("the new machine `{}` has no `number`", name.as_str()))
                    .suggesting(nearest(name.as_str(), known)))
            }
            _ => Ok(()),
        }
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
