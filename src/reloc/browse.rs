//! The tables as `cairn rows` and `cairn reloc` show them to their authors. Not a part of the API.

use std::fmt::Write;

use super::formula::Formula;
use super::machine::Machine;
use super::rule::{Action, Rule};
use super::table::Catalog;
use crate::options::{Endian, Width};
use crate::source::{Diagnostic, Error, ErrorKind, Input, nearest, printable};

/// The built-in machines, with what the user's tables add.
pub struct Tables(Vec<Machine>);

impl Tables {
    /// Later tables win.
    pub fn new(tables: &[Input]) -> Result<Self, Error> {
        Catalog::new(tables)?.complete_all().map(Self)
    }

    /// A line for each machine.
    pub fn machines(&self) -> String {
        let line = |machine: &Machine| {
            let Machine { name, number, .. } = machine;
            let order = if machine.endian == Endian::Big { "big" } else { "little" };
            let records = if machine.has_addends { "RELA" } else { "REL" };
            let bits = machine.width.bits();
            let count = rows(machine).count();
            format!(
                "{name:<10} number {number:<4} {bits}-bit {order}-endian {records:<4}  {count} rows"
            )
        };
        lines(self.0.iter().map(line))
    }

    /// A machine's rows and their variants, as they are written.
    pub fn rows(&self, machine: &str) -> Result<String, Error> {
        let machine = self.machine(machine)?;
        let width = machine.rules.iter().map(|rule| rule.name.len()).max().unwrap_or(0).min(60);
        let in_order = rows(machine).flat_map(plain_first);
        Ok(lines(in_order.map(|rule| heading(rule, width))))
    }

    /// One row and its variants, each with its inputs and its formula written out.
    pub fn row(&self, machine: Option<&str>, name: &str) -> Result<String, Error> {
        let mut text = String::new();
        for rule in plain_first(self.find(machine, name)?.1) {
            let _ = writeln!(text, "{}", heading(rule, 0));
            if rule.action != Action::Apply {
                continue;
            }
            let inputs: Vec<_> =
                rule.inputs.iter().map(|(name, source)| format!("{name}={source}")).collect();
            if !inputs.is_empty() {
                let _ = writeln!(text, "      inputs:  {}", inputs.join(", "));
            }
            if rule.allowed.range.is_some() || rule.allowed.multiple > 1 {
                let _ = writeln!(text, "      allowed: {}", rule.allowed);
            }
            let _ = writeln!(text, "      formula: {}", rule.formula.text());
        }
        Ok(lines(text.lines().map(Into::into)))
    }

    /// The formula of a plain row, and its width.
    pub fn formula(&self, machine: Option<&str>, name: &str) -> Result<(Formula, Width), Error> {
        let (machine, variants) = self.find(machine, name)?;
        let text = variants[variants.len() - 1].formula.text();
        Ok((Formula::parse(text, machine.width, machine.endian)?, machine.width))
    }

    /// Whether some row has this name.
    pub fn has_row(&self, name: &str) -> bool {
        self.0.iter().flat_map(|machine| &machine.rules).any(|rule| rule.name == name)
    }

    fn machine(&self, name: &str) -> Result<&Machine, Error> {
        self.0.iter().find(|machine| machine.name == name).ok_or_else(|| {
            let names: Vec<_> = self.0.iter().map(|machine| machine.name.as_str()).collect();
            Diagnostic::new(format!("unknown machine `{name}`"))
                .suggesting(nearest(name, names.iter().copied()))
                .help(format!("the machines are {}; --formulas adds more", names.join(", ")))
                .error(ErrorKind::Usage)
        })
    }

    /// A row by its name, or by its number if the machine is given. The last machine that has it wins.
    fn find(&self, machine: Option<&str>, name: &str) -> Result<(&Machine, &[Rule]), Error> {
        let machines = match machine {
            Some(name) => std::slice::from_ref(self.machine(name)?),
            None => &self.0,
        };
        let number = name.parse::<u32>().ok().filter(|_| machine.is_some());
        let mut all = machines.iter().rev().flat_map(|it| rows(it).map(move |row| (it, row)));
        all.find(|(_, row)| row[0].name == name || Some(row[0].number) == number).ok_or_else(|| {
            let names = machines.iter().flat_map(|it| &it.rules).map(|rule| rule.name.as_str());
            Diagnostic::new(format!("no row is called `{name}`"))
                .suggesting(nearest(name, names))
                .help("`cairn rows MACHINE` lists a machine's rows")
                .error(ErrorKind::Usage)
        })
    }
}

fn rows(machine: &Machine) -> impl Iterator<Item = &[Rule]> {
    machine.rules.chunk_by(|a, b| a.number == b.number)
}

fn plain_first(row: &[Rule]) -> impl Iterator<Item = &Rule> {
    let (variants, plain) = row.split_at(row.len() - 1);
    plain.iter().chain(variants)
}

fn heading(rule: &Rule, name_width: usize) -> String {
    let rest = match rule.action {
        Action::Apply => rule.written.split_whitespace().collect::<Vec<_>>().join(" "),
        Action::Refuse => "refuse".into(),
        Action::ViaThunk => "thunk".into(),
    };
    match rule.condition.text.as_str() {
        "" => format!("{:<4} {:name_width$}  {rest}", rule.number, rule.name),
        condition => format!("     when {condition}  {rest}"),
    }
}

fn lines(lines: impl Iterator<Item = String>) -> String {
    lines.map(|line| printable(&line)).collect::<Vec<_>>().join("\n")
}
