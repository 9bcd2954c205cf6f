//! Shows the working of a formula as a psABI would write it: `S + A - P = 0x10 + (-4) - 0x8 = 0x4`.
//!
//! The formula runs once more with a trace, and its first part is replayed on a stack of terms.
//! Only the operators that ran are seen, so conditions leave no mark.

use super::allowed::signed_hex;
use super::formula::{Step, evaluate};
use super::rule::{Rule, Source};
use crate::front::formula::InputName;
use crate::options::{Endian, Engine, Options, Width};
use crate::source::Error;

/// A term with more letters than this is no clearer than the formula.
const LONGEST_TERM: usize = 100;

/// How a rule came to its value at one site.
pub(crate) struct Working {
    pub value: i64,
    pub text: String,
}

impl Working {
    /// `bytes` are the section's before the rule was applied at offset `at`.
    pub fn new(
        rule: &Rule,
        endian: Endian,
        value_of: impl Fn(Source) -> u64,
        bytes: &mut [u8],
        at: u64,
    ) -> Result<Self, Error> {
        let mut steps = Vec::new();
        let value = value(rule, endian, &value_of, bytes, at, Some(&mut |step| steps.push(step)))?;
        let text = match infix(rule, &steps) {
            Some(Term { letters, numbers, .. }) => format!("{letters} = {numbers}"),
            None => {
                let inputs = rule
                    .inputs
                    .iter()
                    .map(|&(name, from)| format!("{name} = {:#x}, ", value_of(from)));
                format!("with {}the value", inputs.collect::<String>())
            }
        };
        Ok(Self { value, text: format!("{text} = {}", signed_hex(value)) })
    }
}

/// Interprets a rule once, at offset `at` of `bytes`, and gives its value.
pub(crate) fn value(
    rule: &Rule,
    endian: Endian,
    value_of: &dyn Fn(Source) -> u64,
    bytes: &mut [u8],
    at: u64,
    observe: Option<&mut dyn FnMut(Step)>,
) -> Result<i64, Error> {
    let inputs: Vec<_> = rule.inputs.iter().map(|&(name, from)| (name, value_of(from))).collect();
    let options = Options { engine: Engine::Interp, ..Options::default() };
    let result = evaluate(&rule.formula, endian, &inputs, bytes, at, &options, observe)?;
    Ok(signed(result.value, rule.formula.width))
}

fn signed(bits: u64, width: Width) -> i64 {
    if width == Width::W32 { (bits as i32).into() } else { bits as i64 }
}

/// An expression, written once with letters and once with their values.
#[derive(Clone)]
struct Term {
    letters: String,
    numbers: String,
    /// The outermost operator, unless it is a single value.
    operator: Option<&'static str>,
    origin: TermOrigin,
}

/// What a term is made from. One made of both is of the later kind.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TermOrigin {
    Constants,
    /// What the field held, however it is decoded, is shown as one value.
    Field,
    Inputs,
}

impl Term {
    fn value(letter: Option<&str>, origin: TermOrigin, value: i64) -> Self {
        let numbers = match value {
            0..=9 => value.to_string(),
            -9..0 => format!("({value})"),
            ..0 => format!("({})", signed_hex(value)),
            _ => signed_hex(value),
        };
        Self {
            letters: letter.map_or_else(|| numbers.clone(), Into::into),
            numbers,
            operator: None,
            origin,
        }
    }

    fn map(self, change: impl Fn(String) -> String) -> Self {
        Self {
            letters: change(self.letters),
            numbers: change(self.numbers),
            operator: None,
            ..self
        }
    }

    fn enclosed(self) -> Self {
        if self.operator.is_some() { self.map(|text| format!("({text})")) } else { self }
    }

    fn join(self, operator: &'static str, right: Self) -> Self {
        let is_sum = |operator| matches!(operator, Some("+" | "-"));
        let left =
            if is_sum(self.operator) && is_sum(Some(operator)) { self } else { self.enclosed() };
        let right = right.enclosed();
        Self {
            letters: format!("{} {operator} {}", left.letters, right.letters),
            numbers: format!("{} {operator} {}", left.numbers, right.numbers),
            operator: Some(operator),
            origin: left.origin.max(right.origin),
        }
    }
}

/// The formula's value as a term, if all of its operators have a place in one.
fn infix(rule: &Rule, steps: &[Step]) -> Option<Term> {
    const BINARY: [&str; 8] = ["+", "-", "&", "|", "^", "/", "<<", ">>"];
    let end = steps.iter().position(|step| step.operator.starts_with('\\'))?;
    // What the field held: the addend, where records have none.
    let loaded = if rule.reads(Source::Addend) { "V" } else { "A" };
    let mut terms: Vec<Term> = Vec::new();
    for Step { operator, stack, .. } in &steps[..end] {
        let top = |letter, origin| {
            Some(Term::value(letter, origin, signed(*stack.last()?, rule.formula.width)))
        };
        let input = rule.inputs.iter().find(|(name, _)| InputName::parse(operator) == Some(*name));
        let binary = BINARY.into_iter().find(|known| known.starts_with(operator.as_str()));
        let term = match (operator.chars().next()?, input, binary) {
            ('M', ..) => return None,
            (_, Some((_, source)), _) => top(Some(source.letter()), TermOrigin::Inputs)?,
            (.., Some(binary)) => {
                let right = terms.pop()?;
                terms.pop()?.join(binary, right)
            }
            ('s' | 'i' | 'I', ..) => top(None, TermOrigin::Constants)?,
            ('k' | 'l' | 'L', ..) => top(Some(loaded), TermOrigin::Field)?,
            ('#', ..) => terms.pop().filter(|term| term.origin == TermOrigin::Field)?,
            ('~', ..) => terms.pop()?.enclosed().map(|text| format!("~{text}")),
            ('=', ..) => terms.last()?.clone(),
            ('%', ..) => terms.remove(terms.len().checked_sub(2)?),
            ('}', ..) if !terms.is_empty() => terms.remove(0),
            ('{', ..) if !terms.is_empty() => {
                terms.rotate_right(1);
                continue;
            }
            ('?' | '@' | '*', ..) => {
                terms.pop();
                continue;
            }
            (':' | '!', ..) => continue,
            _ => return None,
        };
        terms.push(match term.origin {
            TermOrigin::Field => top(Some(loaded), TermOrigin::Field)?,
            _ => Some(term).filter(|term| term.letters.len() <= LONGEST_TERM)?,
        });
    }
    terms.pop()
}
