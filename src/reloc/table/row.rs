//! Reads rows and their variants.

use rustc_hash::FxHashMap;

use super::condition::{self, no_addends};
use super::expand::Expander;
use super::text::Text;
use crate::front::formula::{InputName, ParsedFormula};
use crate::options::Width;
use crate::reloc::allowed::{Allowed, integer};
use crate::reloc::condition::Condition;
use crate::reloc::machine::Machine;
use crate::reloc::rule::{Action, Rule, Source, Traits};
use crate::source::{Diagnostic, Error, nearest};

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

const TRAITS: [(&str, Traits); 6] = [
    ("leads", Traits::LEADS),
    ("bytewise", Traits::BYTEWISE),
    ("movable", Traits::MOVABLE),
    ("consumes", Traits::CONSUMES),
    ("pointer", Traits::POINTER),
    ("loader", Traits::LOADER),
];

/// Each record of a type with variants tries them in turn, so there cannot be many.
const MOST_VARIANTS: usize = 32;

/// `NUMBER NAME INPUTS ALLOWED FORMULA`
pub(super) fn plain(
    machine: &Machine,
    number: Text,
    mut line: Text,
    expander: &mut Expander,
) -> Result<Rule, Error> {
    let largest = if machine.width == Width::W64 { 0xffff } else { 0xff };
    let number = integer(number.as_str())
        .filter(|number| (0..=largest).contains(number))
        .ok_or_else(|| {
            number
                .mistake(format!("expected `machine`, `define` or a type from 0 to {largest}"))
                .help("a row starts with its number; declarations need `cairn-formulas 2`")
        })?;
    let name = line.word().as_str();
    rule(machine, number as u32, name, line, expander)
}

/// `when CONDITION`, and then `INPUTS ALLOWED FORMULA`, `refuse` or `thunk`. The last of `rules` is the
/// plain row.
pub(super) fn add_variant(
    machine: &Machine,
    rules: &mut Vec<Rule>,
    mut line: Text,
    expander: &mut Expander,
) -> Result<(), Error> {
    if rules.len() > MOST_VARIANTS {
        let problem = line.mistake(format!("a row has at most {MOST_VARIANTS} variants"));
        return Err(problem.help("test the rest with `?` in a formula").into());
    }
    let written_condition = line.word();
    let condition = condition::read(machine, written_condition)?;
    if condition.needs_landing_pads || condition.needs_execute_only {
        let problem = written_condition.mistake("a variant cannot test this");
        return Err(problem.help("only stubs and thunks can").into());
    }
    let position = rules.len() - 1;
    let row = &rules[position];
    let words: Vec<_> = line.words().map(Text::as_str).take(2).collect();
    let mut variant = match words[..] {
        ["refuse"] => Rule {
            action: Action::Refuse,
            ..Rule::new(row.number, &row.name, ParsedFormula::new(r"\ s0001 $", machine.width)?)
        },
        ["thunk"] if row.thunk.is_none() => {
            let problem = line.mistake("the row above names no thunk");
            return Err(problem.help("add `thunk=NAME` to its inputs").into());
        }
        ["thunk"] => Rule {
            action: Action::ViaThunk,
            inputs: row.inputs.clone(),
            allowed: row.allowed.clone(),
            traits: row.traits,
            thunk: row.thunk.clone(),
            ..Rule::new(
                row.number,
                &row.name,
                ParsedFormula::new(row.formula.text(), machine.width)?,
            )
        },
        _ => rule(machine, row.number, &row.name, line, expander)?,
    };
    variant.condition = Condition { text: written_condition.as_str().into(), ..condition };
    rules.insert(position, variant);
    Ok(())
}

/// `INPUTS ALLOWED FORMULA`
fn rule(
    machine: &Machine,
    number: u32,
    name: &str,
    mut line: Text,
    expander: &mut Expander,
) -> Result<Rule, Error> {
    let written = line;
    let inputs = line.word();
    let allowed = line.word();
    if line.bytes.is_empty() {
        let problem = line.mistake("the row ends too soon");
        return Err(problem.help("a row is: NUMBER NAME INPUTS ALLOWED FORMULA").into());
    }
    let allowed = Allowed::parse(allowed.as_str()).ok_or_else(|| {
        allowed
            .mistake("expected the allowed values")
            .help("write `any`, `s32`, `u16` or `-0x80..0xff`; add `/4` for a multiple")
            .note("a row is: NUMBER NAME INPUTS ALLOWED FORMULA, with `-` for no inputs")
    })?;
    // `#` is an operator, so a comment can start only after the formula has ended.
    let is_comment = |rest: &[u8]| rest.trim_ascii_start().starts_with(b"#");
    let end = memchr::memchr(b'$', line.bytes).filter(|&at| is_comment(&line.bytes[at + 1..]));
    let text = end.map_or(line, |at| line.slice(0..at + 1));
    let (formula, is_bytewise) = expander.formula(text, &allowed, machine)?;
    let written = written.slice(0..text.start + text.bytes.len() - written.start).as_str().into();
    let mut rule = Rule { allowed, written, ..Rule::new(number, name, formula) };
    rule.traits.set(Traits::BYTEWISE, is_bytewise);
    bind(machine, &mut rule, inputs)?;
    let addends = [Source::Addend, Source::PartnerAddend, Source::PreviousAddend];
    if !machine.has_addends && addends.into_iter().any(|addend| rule.reads(addend)) {
        let help = "it is in the field: load it with `l`, or with a shorthand such as `(get 32)`";
        return Err(no_addends(machine, line).help(help).into());
    }
    if rule.thunk.is_some() && (rule.allowed.range.is_none() || !rule.reads(Source::Place)) {
        let problem = inputs.mistake("only a branch can have a thunk");
        return Err(problem.help("its value must subtract `P`, and have a range").into());
    }
    Ok(rule)
}

/// Reads the `inputs` column.
fn bind(machine: &Machine, rule: &mut Rule, column: Text) -> Result<(), Diagnostic> {
    let named = |&(name, source): &(&str, Source)| Some((InputName::parse(name)?, source));
    let mut bound: FxHashMap<_, _> = DEFAULTS.iter().filter_map(named).collect();
    for item in column.split(b',').filter(|item| item.as_str() != "-") {
        if let Some(&(_, found)) = TRAITS.iter().find(|(name, _)| *name == item.as_str()) {
            rule.traits |= found;
        } else if let Some(name) = item.as_str().strip_prefix("thunk=") {
            if !machine.thunks.iter().any(|thunk| thunk.name == name) {
                let problem = item.mistake(format!("no thunk above is called `{name}`"));
                return Err(problem.help(format!("add `thunk {name} ...` before this row")));
            }
            rule.thunk = Some(name.into());
        } else {
            bound.extend([binding(item)?]);
        }
    }
    for name in rule.formula.inputs() {
        let source = bound.get(&name).ok_or_else(|| {
            column
                .mistake(format!("the formula reads `{name}`, which is not bound"))
                .help(format!("bind it here, as in `{name}=symbol`"))
        })?;
        rule.inputs.push((name, *source));
    }
    Ok(())
}

fn binding(item: Text) -> Result<(InputName, Source), Diagnostic> {
    let (name, source) = (item.split_once(b'='))
        .and_then(|(name, source)| Some((InputName::parse(name.as_str())?, source)))
        .ok_or_else(|| {
            let traits = TRAITS.map(|(name, _)| name).join(", ");
            item.mistake(format!("expected `-`, a binding like `S00=slot`, or one of {traits}"))
                .help("a row is: NUMBER NAME INPUTS ALLOWED FORMULA, with no space in its inputs")
        })?;
    if let Some((_, kind)) = source.split_once(b':').filter(|it| it.0.as_str() == "next") {
        return Ok((name, Source::Next(kind.number()?)));
    }
    let source = source.as_str();
    let known = Source::ALL.iter().find(|(_, known, _)| *known == source).ok_or_else(|| {
        let sources = Source::ALL.map(|(_, name, _)| name);
        item.mistake(format!("nothing called `{source}` can be bound"))
            .suggesting(nearest(source, sources))
            .help(format!("choose from {}, next:TYPE", sources.join(", ")))
    })?;
    Ok((name, known.0))
}
