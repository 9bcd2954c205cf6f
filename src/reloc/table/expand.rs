//! Writes out what stands in parentheses in a formula: definitions, and shorthands.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::shorthand;
use super::text::Text;
use crate::front::formula::ParsedFormula;
use crate::reloc::allowed::Allowed;
use crate::reloc::machine::Machine;
use crate::source::{Diagnostic, Error, ErrorKind, nearest};

/// Definitions can double a formula's length on every line, so their total is bounded.
const MOST_EXPANDED: usize = 256 << 10;

/// Stands for `(check)` until the row is known. No formula has this byte, since it is not ASCII.
const CHECK: u8 = 0xff;

/// A formula written out.
#[derive(Default)]
struct Expansion {
    /// Each character, and its offset in the file.
    characters: Vec<(u8, usize)>,
    is_bytewise: bool,
}

impl Expansion {
    fn push(&mut self, operators: &str, offset: usize) {
        self.characters.extend(operators.bytes().map(|byte| (byte, offset)));
    }
}

pub(super) struct Expander<'a> {
    definitions: FxHashMap<&'a str, Expansion>,
    is_format_2: bool,
    expanded: usize,
}

impl<'a> Expander<'a> {
    pub fn new(is_format_2: bool) -> Self {
        Self { definitions: FxHashMap::default(), is_format_2, expanded: 0 }
    }

    /// Reads the rest of a `define` line.
    pub fn define(&mut self, mut line: Text<'a>, machine: Option<&Machine>) -> Result<(), Error> {
        let name = line.word();
        if line.bytes.is_empty() {
            let problem = line.mistake("expected a name and some operators");
            return Err(problem.help("as in `define page s0fff ~ &`").into());
        }
        // `#` is an operator, but not with a space after it.
        let comment = memchr::memmem::find(line.bytes, b" # ").unwrap_or(line.bytes.len());
        let expansion = self.expand(line.slice(0..comment), machine)?;
        match self.definitions.insert(name.as_str(), expansion) {
            Some(_) => {
                Err(name.mistake("this name is already defined").help("choose another").into())
            }
            None => Ok(()),
        }
    }

    /// Gives the formula, and whether a shorthand in it has a field of an odd number of bytes.
    pub fn formula(
        &mut self,
        text: Text,
        allowed: &Allowed,
        machine: &Machine,
    ) -> Result<(ParsedFormula, bool), Error> {
        let Expansion { characters, is_bytewise } = self.expand(text, Some(machine))?;
        let mut expansion = Expansion::default();
        for (byte, offset) in characters {
            if byte != CHECK {
                expansion.characters.push((byte, offset));
                continue;
            }
            let operators = shorthand::check(allowed, machine.width).ok_or_else(|| {
                text.mistake_at(
                    offset..offset + 1,
                    "`(check)` needs a multiple that is a power of two",
                )
                .help("write this check with operators")
            })?;
            expansion.push(&operators, offset);
            self.spend(operators.len(), text)?;
        }
        let characters = expansion.characters;
        let locate = |range: Range<usize>, message| {
            let end = text.start + text.bytes.len();
            let start = characters.get(range.start).map_or(end, |&(_, offset)| offset);
            text.mistake_at(start..start + range.len(), message)
        };
        let written_out: String = characters.iter().map(|&(byte, _)| char::from(byte)).collect();
        let formula = ParsedFormula::with_errors(&written_out, machine.width, Some(&locate))?;
        // A table of format 1 loads even with a row that can never be used.
        if self.is_format_2 {
            formula.check_depth(&locate)?;
        }
        Ok((formula, is_bytewise))
    }

    fn spend(&mut self, characters: usize, text: Text) -> Result<(), Error> {
        self.expanded += characters;
        if self.expanded <= MOST_EXPANDED {
            return Ok(());
        }
        let message = format!("more than {} KiB of formulas", MOST_EXPANDED >> 10);
        Err(text.mistake(message).note("definitions count at every use").error(ErrorKind::Limit))
    }

    fn expand(&mut self, text: Text, machine: Option<&Machine>) -> Result<Expansion, Error> {
        let mut expansion = Expansion::default();
        let mut at = 0;
        while let Some(&byte) = text.bytes.get(at) {
            let rest = text.slice(at..text.bytes.len());
            let before = expansion.characters.len();
            if !byte.is_ascii() {
                return Err(rest
                    .mistake("a formula is ASCII text")
                    .help("retype this character")
                    .into());
            } else if byte == b'(' {
                let close = memchr::memchr(b')', rest.bytes).ok_or_else(|| {
                    rest.slice(0..1)
                        .mistake("this `(` has no `)`")
                        .help("close it on the same line")
                })?;
                self.expand_name(rest.slice(1..close), machine, &mut expansion)?;
                at += close;
            } else if !byte.is_ascii_whitespace() {
                expansion.characters.push((byte, rest.start));
            } else if expansion.characters.last().is_some_and(|&(last, _)| last != b' ') {
                expansion.push(" ", rest.start);
            }
            at += 1;
            self.spend(expansion.characters.len() - before, text)?;
        }
        Ok(expansion)
    }

    /// Appends what `inside` stands for when it is in parentheses.
    fn expand_name(
        &self,
        inside: Text,
        machine: Option<&Machine>,
        expansion: &mut Expansion,
    ) -> Result<(), Diagnostic> {
        let name = inside.as_str();
        if let Some(definition) = self.definitions.get(name) {
            expansion.characters.extend_from_slice(&definition.characters);
            expansion.is_bytewise |= definition.is_bytewise;
        } else if name == "check" && self.is_format_2 {
            expansion.characters.push((CHECK, inside.start));
        } else if shorthand::is_meant(name) && self.is_format_2 {
            let machine = machine.ok_or_else(|| {
                (inside.mistake("a shorthand depends on the machine"))
                    .help("move this line below the machine's declarations")
            })?;
            let operators = shorthand::expand(inside, machine)?;
            expansion.push(&operators.text, inside.start);
            expansion.is_bytewise |= operators.is_bytewise;
        } else {
            let problem = inside.mistake(format!("`{name}` is not defined above"));
            let known = self.definitions.keys().copied().chain(self.is_format_2.then_some("check"));
            return Err(match nearest(name, known) {
                None if !self.is_format_2 && (name == "check" || name.contains(' ')) => {
                    problem.help("shorthands need `cairn-formulas 2` on the first line")
                }
                None => problem.help(format!("add `define {name} OPERATORS` before this line")),
                similar => problem.suggesting(similar),
            });
        }
        Ok(())
    }
}
