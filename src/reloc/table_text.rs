//! Reads the text of a formula table, which `docs/formula-tables.md` defines.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::allowed::{Allowed, integer};
use super::table::{Machine, Rule, Source};
use crate::front::formula::{InputName, Parsed};
use crate::source::{Diagnostic, Error, ErrorKind, Input, SourceFile, Sources, nearest};

const MAGIC: &str = "cairn-formulas";
const VERSION: &str = "1";

/// Definitions can double a formula's length on every line, so their total is bounded.
const MOST_EXPANDED: usize = 256 << 10;

/// What an input is bound to unless its row says otherwise.
const DEFAULTS: [(&str, Source); 8] = [
    ("S00", Source::Symbol),
    ("R00", Source::Symbol),
    ("A00", Source::Addend),
    ("Z00", Source::Size),
    ("u00", Source::Undefined),
    ("U00", Source::Undefined),
    ("P", Source::Place),
    ("g", Source::Got),
];

/// The rows of `input` that are for `wanted`. Those for other machines are only checked.
pub(super) fn read(input: &Input, wanted: Machine) -> Result<Vec<Rule>, Error> {
    let sources = Sources::decode(std::slice::from_ref(input))?;
    let file = &sources.files()[0];
    let mut reader = Reader { sources: &sources, file, definitions: <_>::default(), expanded: 0 };
    let mut lines = lines(&file.text);
    reader.header(lines.next().unwrap_or(Text { bytes: b"", start: 0 }))?;

    let (mut machine, mut rules, mut seen) = (None, Vec::new(), FxHashSet::default());
    for mut line in lines {
        let first = line.word();
        match (first.as_str(), machine) {
            ("machine", _) => machine = Some(reader.machine(line)?),
            ("define", _) => reader.define(line)?,
            (_, None) => {
                let problem = reader.mistake(first, "a row before the `machine` line");
                return Err(problem.help(format!("add `machine {}`", wanted.name())).into());
            }
            (_, Some(machine)) => {
                let rule = reader.row(machine, first, line)?;
                if !seen.insert((machine.name(), rule.number)) {
                    let message = format!("a second row for type {}", rule.number);
                    return Err(reader.mistake(first, message).into());
                }
                rules.extend((machine == wanted).then_some(rule));
            }
        }
    }
    Ok(rules)
}

/// The lines that are neither blank nor comments.
fn lines(bytes: &[u8]) -> impl Iterator<Item = Text<'_>> {
    let lines = Text { bytes, start: 0 }.split(b'\n').map(Text::trimmed);
    lines.filter(|line| line.bytes.first().is_some_and(|&first| first != b'#'))
}

/// A part of the file that knows where it is.
#[derive(Clone, Copy)]
struct Text<'a> {
    bytes: &'a [u8],
    start: usize,
}

impl<'a> Text<'a> {
    fn slice(self, range: Range<usize>) -> Self {
        Self { start: self.start + range.start, bytes: &self.bytes[range] }
    }

    fn trimmed(self) -> Self {
        let blanks = self.bytes.len() - self.bytes.trim_ascii_start().len();
        Self { bytes: self.bytes.trim_ascii(), start: self.start + blanks }
    }

    fn split(self, separator: u8) -> impl Iterator<Item = Self> {
        self.bytes.split(move |&byte| byte == separator).scan(self.start, |next, bytes| {
            Some(Self { bytes, start: std::mem::replace(next, *next + bytes.len() + 1) })
        })
    }

    /// Takes the first word off. At the end of the line it is empty.
    fn word(&mut self) -> Self {
        let all = self.bytes.len();
        let len = self.bytes.iter().position(u8::is_ascii_whitespace).unwrap_or(all);
        let word = self.slice(0..len);
        *self = self.slice(len..all).trimmed();
        word
    }

    fn as_str(self) -> &'a str {
        str::from_utf8(self.bytes).unwrap_or("\u{fffd}")
    }
}

/// A formula with its definitions written out: each character, and its offset in the file.
type Expansion = Vec<(u8, usize)>;

struct Reader<'a> {
    sources: &'a Sources,
    file: &'a SourceFile,
    definitions: FxHashMap<&'a str, Expansion>,
    expanded: usize,
}

impl<'a> Reader<'a> {
    fn mistake_at(&self, range: Range<usize>, message: impl Into<String>) -> Diagnostic {
        self.sources.diagnostic(self.file.span(range), message)
    }

    fn mistake(&self, text: Text, message: impl Into<String>) -> Diagnostic {
        self.mistake_at(text.start..text.start + text.bytes.len(), message)
    }

    fn header(&self, mut line: Text) -> Result<(), Error> {
        let magic = line.word();
        if magic.as_str() != MAGIC {
            let problem = self.mistake(magic, "this is not a formula table");
            return Err(problem.help(format!("a table starts with `{MAGIC} {VERSION}`")).into());
        }
        if line.as_str() != VERSION {
            let message = format!("unknown version `{}` of the table format", line.as_str());
            let problem = self.mistake(line, message);
            let problem = problem.note(format!("this cairn reads version {VERSION}"));
            return Err(problem.error(ErrorKind::Unsupported));
        }
        Ok(())
    }

    fn machine(&self, name: Text) -> Result<Machine, Diagnostic> {
        Machine::ALL.into_iter().find(|machine| machine.name() == name.as_str()).ok_or_else(|| {
            self.mistake(name, format!("unknown machine `{}`", name.as_str()))
                .help(format!("the machines are {}", Machine::ALL.map(Machine::name).join(", ")))
        })
    }

    fn define(&mut self, mut line: Text<'a>) -> Result<(), Error> {
        let name = line.word();
        if line.bytes.is_empty() {
            return Err(self.mistake(line, "expected a name and some operators").into());
        }
        let expansion = self.expand(line)?;
        match self.definitions.insert(name.as_str(), expansion) {
            Some(_) => Err(self.mistake(name, "this name is already defined").into()),
            None => Ok(()),
        }
    }

    fn expand(&mut self, text: Text) -> Result<Expansion, Error> {
        let (mut expansion, mut at) = (Expansion::new(), 0);
        while let Some(&byte) = text.bytes.get(at) {
            let rest = text.slice(at..text.bytes.len());
            if !byte.is_ascii() {
                return Err(self.mistake(rest, "a formula is ASCII text").into());
            } else if byte == b'(' {
                let close = memchr::memchr(b')', rest.bytes)
                    .ok_or_else(|| self.mistake(rest.slice(0..1), "this `(` has no `)`"))?;
                expansion.extend_from_slice(self.definition(rest.slice(1..close))?);
                at += close;
            } else if !byte.is_ascii_whitespace() {
                expansion.push((byte, rest.start));
            } else if expansion.last().is_some_and(|&(last, _)| last != b' ') {
                expansion.push((b' ', rest.start));
            }
            at += 1;
            if self.expanded + expansion.len() > MOST_EXPANDED {
                let message = format!("more than {} KiB of formulas", MOST_EXPANDED >> 10);
                let problem = self.mistake(text, message).note("definitions count at every use");
                return Err(problem.error(ErrorKind::Limit));
            }
        }
        self.expanded += expansion.len();
        Ok(expansion)
    }

    fn definition(&self, name: Text) -> Result<&Expansion, Diagnostic> {
        self.definitions.get(name.as_str()).ok_or_else(|| {
            self.mistake(name, format!("`{}` is not defined above", name.as_str()))
                .suggesting(nearest(name.as_str(), self.definitions.keys().copied()))
        })
    }

    fn row(&mut self, machine: Machine, number: Text, mut line: Text) -> Result<Rule, Error> {
        let largest = if machine.has_addends() { 0xffff } else { 0xff };
        let number = integer(number.as_str())
            .filter(|number| (0..=largest).contains(number))
            .ok_or_else(|| {
                let message = format!("expected `machine`, `define` or a type from 0 to {largest}");
                self.mistake(number, message)
            })?;
        let [name, inputs, allowed] = [(); 3].map(|()| line.word());
        if line.bytes.is_empty() {
            let problem = self.mistake(line, "the row ends too soon");
            return Err(problem.help("a row is: NUMBER NAME INPUTS ALLOWED FORMULA").into());
        }
        let mut rule = Rule {
            number: number as u32,
            name: name.as_str().into(),
            allowed: Allowed::parse(allowed.as_str()).ok_or_else(|| {
                self.mistake(allowed, "expected the allowed values")
                    .help("write `any`, `s32`, `u16` or `-0x80..0xff`; add `/4` for a multiple")
            })?,
            formula: self.formula(machine, line)?,
            inputs: Vec::new(),
            leads: false,
            bytewise: false,
        };
        self.bind(&mut rule, inputs)?;
        let addends = [Source::Addend, Source::PartnerAddend, Source::PreviousAddend];
        if !machine.has_addends() && addends.into_iter().any(|addend| rule.reads(addend)) {
            let problem = self.mistake(line, format!("{} records have no addend", machine.name()));
            return Err(problem.help("it is in the field: load it with `l`").into());
        }
        Ok(rule)
    }

    fn formula(&mut self, machine: Machine, text: Text) -> Result<Parsed, Error> {
        // `#` is an operator, so a comment can start only after the formula has ended.
        let is_comment = |rest: &[u8]| rest.trim_ascii_start().starts_with(b"#");
        let end = memchr::memchr(b'$', text.bytes).filter(|&at| is_comment(&text.bytes[at + 1..]));
        let text = end.map_or(text, |at| text.slice(0..at + 1));
        let expansion = self.expand(text)?;
        let locate = |range: Range<usize>, message| {
            let end = text.start + text.bytes.len();
            let start = expansion.get(range.start).map_or(end, |&(_, offset)| offset);
            self.mistake_at(start..start + range.len(), message)
        };
        let written_out: String = expansion.iter().map(|&(byte, _)| char::from(byte)).collect();
        Parsed::with_errors(&written_out, machine.width(), Some(&locate))
    }

    /// Reads the `inputs` column.
    fn bind(&self, rule: &mut Rule, column: Text) -> Result<(), Diagnostic> {
        let named = |&(name, source): &(&str, Source)| Some((InputName::parse(name)?, source));
        let mut bound: FxHashMap<_, _> = DEFAULTS.iter().filter_map(named).collect();
        for item in column.split(b',') {
            match item.as_str() {
                "-" => {}
                "leads" => rule.leads = true,
                "bytewise" => rule.bytewise = true,
                _ => bound.extend([self.binding(item)?]),
            }
        }
        for name in rule.formula.inputs() {
            let source = bound.get(&name).ok_or_else(|| {
                self.mistake(column, format!("the formula reads `{name}`, which is not bound"))
                    .help(format!("bind it here, as in `{name}=symbol`"))
            })?;
            rule.inputs.push((name, *source));
        }
        Ok(())
    }

    fn binding(&self, item: Text) -> Result<(InputName, Source), Diagnostic> {
        let (name, source) = (item.as_str().split_once('='))
            .and_then(|(name, source)| Some((InputName::parse(name)?, source)))
            .ok_or_else(|| {
                self.mistake(item, "expected `-`, `leads`, `bytewise` or a binding like `S00=slot`")
            })?;
        let known = Source::ALL.iter().find(|(_, known, _)| *known == source).ok_or_else(|| {
            let sources = Source::ALL.map(|(_, name, _)| name).join(", ");
            self.mistake(item, format!("nothing called `{source}` can be bound"))
                .help(format!("choose from {sources}"))
        })?;
        Ok((name, known.0))
    }
}
