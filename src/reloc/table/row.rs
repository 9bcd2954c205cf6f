//! Reads rows, their variants, and stubs.

use rustc_hash::FxHashMap;

use super::expand::Expander;
use super::text::Text;
use crate::front::formula::{InputName, Parsed};
use crate::options::Width;
use crate::reloc::allowed::{Allowed, integer};
use crate::reloc::machine::{Machine, Stub};
use crate::reloc::rule::{Condition, Facts, Pattern, Rule, Source, Traits};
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

const TRAITS: [(&str, Traits); 4] = [
    ("leads", Traits::LEADS),
    ("bytewise", Traits::BYTEWISE),
    ("movable", Traits::MOVABLE),
    ("consumes", Traits::CONSUMES),
];

const FACTS: [(&str, Facts); 5] = [
    ("executable", Facts::EXECUTABLE),
    ("pic", Facts::PIC),
    ("local", Facts::LOCAL),
    ("near", Facts::NEAR),
    ("address-taken", Facts::ADDRESS_TAKEN),
];

/// Each record of a type with variants tries them in turn, so there cannot be many.
const MOST_VARIANTS: usize = 32;
const LONGEST_CONDITION: usize = 256;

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
            number.mistake(format!("expected `machine`, `define` or a type from 0 to {largest}"))
        })?;
    let name = line.word().as_str();
    rule(machine, number as u32, name, line, expander)
}

/// `when CONDITION INPUTS ALLOWED FORMULA`, or `when CONDITION refuse`. The last of `rules` is
/// the plain row.
pub(super) fn add_variant(
    machine: &Machine,
    rules: &mut Vec<Rule>,
    mut line: Text,
    expander: &mut Expander,
) -> Result<(), Error> {
    if rules.len() > MOST_VARIANTS {
        return Err(line.mistake(format!("a row has at most {MOST_VARIANTS} variants")).into());
    }
    let condition = condition(machine, line.word())?;
    let position = rules.len() - 1;
    let Rule { number, ref name, .. } = rules[position];
    let variant = if line.words().map(Text::as_str).eq(["refuse"]) {
        Rule {
            number,
            name: name.clone(),
            condition,
            is_refusal: true,
            formula: Parsed::new(r"\ s0001 $", machine.width)?,
            inputs: Vec::new(),
            allowed: Allowed::ANY,
            traits: Traits::empty(),
        }
    } else {
        Rule { condition, ..rule(machine, number, name, line, expander)? }
    };
    rules.insert(position, variant);
    Ok(())
}

/// `stub CONDITION CODE OFFSET:ROW...`, where a row's name may be followed by an addend.
pub(super) fn stub<'a>(
    machine: &Machine,
    rules: impl Iterator<Item = &'a Rule> + Clone,
    mut line: Text,
) -> Result<Stub, Diagnostic> {
    let condition = condition(machine, line.word())?;
    let code = line.word().code(machine.endian)?;
    let relocation = |item: Text| {
        let (offset, rest) = (item.split_once(b':'))
            .ok_or_else(|| item.mistake("expected an offset, `:` and the name of a row"))?;
        let sign = rest.bytes.iter().position(|byte| b"+-".contains(byte));
        let name = rest.slice(0..sign.unwrap_or(rest.bytes.len()));
        let addend = match sign {
            Some(at) => rest.slice(at + usize::from(rest.bytes[at] == b'+')..rest.bytes.len()),
            None => rest.slice(0..0),
        };
        let rule = rules.clone().find(|rule| rule.name == name.as_str()).ok_or_else(|| {
            name.mistake("no row above has this name")
                .suggesting(nearest(name.as_str(), rules.clone().map(|rule| rule.name.as_str())))
        })?;
        if sign.is_some() && !machine.has_addends {
            return Err(no_addends(machine, addend).help("put it in the code"));
        }
        Ok((offset.number()?, rule.number, if sign.is_some() { addend.number()? } else { 0 }))
    };
    Ok(Stub {
        condition,
        code,
        relocations: line.words().map(relocation).collect::<Result<_, _>>()?,
    })
}

fn no_addends(machine: &Machine, place: Text) -> Diagnostic {
    place.mistake(format!("{} records have no addend", machine.name))
}

/// `INPUTS ALLOWED FORMULA`
fn rule(
    machine: &Machine,
    number: u32,
    name: &str,
    mut line: Text,
    expander: &mut Expander,
) -> Result<Rule, Error> {
    let inputs = line.word();
    let allowed = line.word();
    if line.bytes.is_empty() {
        let problem = line.mistake("the row ends too soon");
        return Err(problem.help("a row is: NUMBER NAME INPUTS ALLOWED FORMULA").into());
    }
    let mut rule = Rule {
        number,
        name: name.into(),
        condition: Condition::default(),
        is_refusal: false,
        allowed: Allowed::parse(allowed.as_str()).ok_or_else(|| {
            allowed
                .mistake("expected the allowed values")
                .help("write `any`, `s32`, `u16` or `-0x80..0xff`; add `/4` for a multiple")
        })?,
        formula: expander.formula(line, machine)?,
        inputs: Vec::new(),
        traits: Traits::empty(),
    };
    bind(&mut rule, inputs)?;
    let addends = [Source::Addend, Source::PartnerAddend, Source::PreviousAddend];
    if !machine.has_addends && addends.into_iter().any(|addend| rule.reads(addend)) {
        return Err(no_addends(machine, line).help("it is in the field: load it with `l`").into());
    }
    Ok(rule)
}

/// Reads the `inputs` column.
fn bind(rule: &mut Rule, column: Text) -> Result<(), Diagnostic> {
    let named = |&(name, source): &(&str, Source)| Some((InputName::parse(name)?, source));
    let mut bound: FxHashMap<_, _> = DEFAULTS.iter().filter_map(named).collect();
    for item in column.split(b',').filter(|item| item.as_str() != "-") {
        match TRAITS.iter().find(|(name, _)| *name == item.as_str()) {
            Some(&(_, found)) => rule.traits |= found,
            None => bound.extend([binding(item)?]),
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
    let (name, source) = (item.as_str().split_once('='))
        .and_then(|(name, source)| Some((InputName::parse(name)?, source)))
        .ok_or_else(|| {
            let traits = TRAITS.map(|(name, _)| name).join(", ");
            item.mistake(format!("expected `-`, a binding like `S00=slot`, or one of {traits}"))
        })?;
    let known = Source::ALL.iter().find(|(_, known, _)| *known == source).ok_or_else(|| {
        let sources = Source::ALL.map(|(_, name, _)| name).join(", ");
        item.mistake(format!("nothing called `{source}` can be bound"))
            .help(format!("choose from {sources}"))
    })?;
    Ok((name, known.0))
}

/// `-`, or a list of facts such as `!pic` and of patterns such as `-2:8b05/ffc7`.
fn condition(machine: &Machine, column: Text) -> Result<Condition, Diagnostic> {
    if column.bytes.len() > LONGEST_CONDITION {
        return Err(column.mistake(format!("a condition has at most {LONGEST_CONDITION} bytes")));
    }
    let mut condition = Condition::default();
    for item in column.split(b',').filter(|item| item.as_str() != "-") {
        if let Some((at, code)) = item.split_once(b':') {
            condition.patterns.push(pattern(machine, at, code)?);
            continue;
        }
        if let Some((name, addend)) = item.split_once(b'=')
            && name.as_str() == "addend"
        {
            if !machine.has_addends {
                return Err(no_addends(machine, item).help("test the field, as in `0:00000000`"));
            }
            condition.addend = Some(addend.number()?);
            continue;
        }
        let negated = item.as_str().strip_prefix('!');
        let name = negated.unwrap_or(item.as_str());
        let &(_, fact) = FACTS.iter().find(|(known, _)| *known == name).ok_or_else(|| {
            let facts = FACTS.map(|(name, _)| name).join(", ");
            item.mistake(format!("expected bytes such as `-2:8b`, `addend=N`, or one of {facts}"))
        })?;
        condition.tested |= fact;
        condition.required.set(fact, negated.is_none());
    }
    Ok(condition)
}

fn pattern(machine: &Machine, at: Text, text: Text) -> Result<Pattern, Diagnostic> {
    let masked = text.split_once(b'/');
    let bytes = masked.map_or(text, |(code, _)| code).code(machine.endian)?;
    let mask = match masked {
        Some((_, mask)) => mask.code(machine.endian)?,
        None => vec![0xff; bytes.len()],
    };
    if mask.len() != bytes.len() || bytes.iter().zip(&mask).any(|(byte, mask)| byte & !mask != 0) {
        return Err(text.mistake("the mask must be as long as the bytes, and cover their set bits"));
    }
    Ok(Pattern { at: at.number::<i16>()?.into(), bytes, mask })
}
