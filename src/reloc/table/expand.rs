//! Writes out what stands in parentheses in a formula: definitions, and shorthands.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::text::Text;
use crate::front::formula::Parsed;
use crate::options::Endian;
use crate::reloc::machine::Machine;
use crate::source::{Diagnostic, Error, ErrorKind, nearest};

/// Definitions can double a formula's length on every line, so their total is bounded.
const MOST_EXPANDED: usize = 256 << 10;

/// A formula written out: each character, and its offset in the file.
type Expansion = Vec<(u8, usize)>;

pub(super) struct Expander<'a> {
    definitions: FxHashMap<&'a str, Expansion>,
    has_shorthands: bool,
    expanded: usize,
}

impl<'a> Expander<'a> {
    pub fn new(has_shorthands: bool) -> Self {
        Self { definitions: FxHashMap::default(), has_shorthands, expanded: 0 }
    }

    /// Reads the rest of a `define` line.
    pub fn define(&mut self, mut line: Text<'a>, machine: Option<&Machine>) -> Result<(), Error> {
        let name = line.word();
        if line.bytes.is_empty() {
            return Err(line.mistake("expected a name and some operators").into());
        }
        let expansion = self.expand(line, machine.map_or(Endian::Little, |it| it.endian))?;
        match self.definitions.insert(name.as_str(), expansion) {
            Some(_) => Err(name.mistake("this name is already defined").into()),
            None => Ok(()),
        }
    }

    pub fn formula(&mut self, text: Text, machine: &Machine) -> Result<Parsed, Error> {
        // `#` is an operator, so a comment can start only after the formula has ended.
        let is_comment = |rest: &[u8]| rest.trim_ascii_start().starts_with(b"#");
        let end = memchr::memchr(b'$', text.bytes).filter(|&at| is_comment(&text.bytes[at + 1..]));
        let text = end.map_or(text, |at| text.slice(0..at + 1));
        let expansion = self.expand(text, machine.endian)?;
        let locate = |range: Range<usize>, message| {
            let end = text.start + text.bytes.len();
            let start = expansion.get(range.start).map_or(end, |&(_, offset)| offset);
            text.mistake_at(start..start + range.len(), message)
        };
        let written_out: String = expansion.iter().map(|&(byte, _)| char::from(byte)).collect();
        Parsed::with_errors(&written_out, machine.width, Some(&locate))
    }

    fn expand(&mut self, text: Text, endian: Endian) -> Result<Expansion, Error> {
        let mut expansion = Expansion::new();
        let mut at = 0;
        while let Some(&byte) = text.bytes.get(at) {
            let rest = text.slice(at..text.bytes.len());
            if !byte.is_ascii() {
                return Err(rest.mistake("a formula is ASCII text").into());
            } else if byte == b'(' {
                let close = memchr::memchr(b')', rest.bytes)
                    .ok_or_else(|| rest.slice(0..1).mistake("this `(` has no `)`"))?;
                let inside = rest.slice(1..close);
                if self.has_shorthands && inside.bytes.iter().any(u8::is_ascii_whitespace) {
                    expansion.extend(shorthand(inside, endian)?.bytes().map(|c| (c, rest.start)));
                } else {
                    expansion.extend_from_slice(self.definition(inside)?);
                }
                at += close;
            } else if !byte.is_ascii_whitespace() {
                expansion.push((byte, rest.start));
            } else if expansion.last().is_some_and(|&(last, _)| last != b' ') {
                expansion.push((b' ', rest.start));
            }
            at += 1;
            if self.expanded + expansion.len() > MOST_EXPANDED {
                let message = format!("more than {} KiB of formulas", MOST_EXPANDED >> 10);
                let problem = text.mistake(message).note("definitions count at every use");
                return Err(problem.error(ErrorKind::Limit));
            }
        }
        self.expanded += expansion.len();
        Ok(expansion)
    }

    fn definition(&self, name: Text) -> Result<&Expansion, Diagnostic> {
        self.definitions.get(name.as_str()).ok_or_else(|| {
            name.mistake(format!("`{}` is not defined above", name.as_str()))
                .suggesting(nearest(name.as_str(), self.definitions.keys().copied()))
        })
    }
}

/// The operators that a shorthand stands for.
fn shorthand(mut text: Text, endian: Endian) -> Result<String, Diagnostic> {
    let name = text.word();
    match name.as_str() {
        "move" => Ok(seek(text.number::<i16>()?.into())),
        "code" => {
            let at = text.word().number::<i16>()?;
            Ok(store_code(at.into(), &text.code(endian)?, endian))
        }
        other => Err(name
            .mistake(format!("unknown shorthand `{other}`"))
            .help("write `(move DISTANCE)` or `(code DISTANCE BYTES)`")),
    }
}

fn seek(distance: i64) -> String {
    format!("i{:08x} @", distance as u32)
}

/// Stores `code` at a distance from the cursor, and leaves the cursor where it was.
fn store_code(at: i64, code: &[u8], endian: Endian) -> String {
    let constant = |bytes: &[u8]| {
        let append = |value: u32, &byte| value << 8 | u32::from(byte);
        match endian {
            Endian::Little => bytes.iter().rev().fold(0, append),
            Endian::Big => bytes.iter().fold(0, append),
        }
    };
    if let [byte] = *code {
        // The narrowest store is two bytes, so the next one is written back as it was.
        let (keep, set) = (constant(&[0, 0xff]), constant(&[byte, 0]));
        return format!("{} k s{keep:04x} & s{set:04x} | v {}", seek(at), seek(-at));
    }
    // A store steps back first, so going from the end needs no moves. The last may overlap.
    let mut operators = vec![seek(at + code.len() as i64)];
    let mut end = code.len();
    while end > 0 {
        if end == 1 {
            operators.push(seek(1));
            end = 2;
        }
        let (size, store) = if end >= 4 { (4, 'w') } else { (2, 'v') };
        operators.push(format!("i{:08x} {store}", constant(&code[end - size..end])));
        end -= size;
    }
    operators.push(seek(-at));
    operators.join(" ")
}
