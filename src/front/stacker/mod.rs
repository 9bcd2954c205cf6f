//! Stacker, the Forth-like language that LLVM once shipped as a sample front end.
//!
//! Two things surprise a Forth programmer: most operators take the *top* cell as their left
//! operand, so `7 49 /` is 7, and neither printing nor `WHILE` pops. `docs/stacker.md` has the rest.

mod check;
mod effects;
mod forth;
mod lex;
mod lower;
mod parse;
mod words;

use std::io;

use effects::StackEffects;
use rustc_hash::FxHashSet;
use words::Word;

use super::forms::routine_of;
use super::{Guest, Invocation, Start, integer_type, push_arguments, stack_memory};
use crate::ir::{FuncId, TrapKind, Type};
use crate::lift::explain_underflow;
use crate::options::Options;
use crate::source::{Diagnostic, Error, Finding, Input, Pos, Sources, Span};

/// The address of the first string. Everything below traps, so a null pointer plus an index does.
const DATA_START: u32 = 0x1_0000;

/// One step of a definition. Conditions and loops stay flat, so nothing here recurses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Item {
    /// A number, or a string's address.
    Literal(u64),
    Call(usize),
    Word(Word),
}

struct Definition {
    name: String,
    start: Pos,
    /// Ends with a `RETURN`. Empty for a word that was declared but neither defined nor used.
    body: Vec<(Item, Pos)>,
}

pub(crate) struct Program {
    sources: Sources,
    cell: Type,
    definitions: Vec<Definition>,
    main: usize,
    /// The string literals, each with its terminator.
    strings: Vec<u8>,
    split_words: Vec<Span>,
    analysis: StackEffects,
}

impl Program {
    pub fn load(inputs: &[Input], options: &Options) -> Result<Self, Error> {
        let sources = Sources::decode(inputs)?;
        let cell = integer_type(options.cell);
        let parse::ParsedProgram { definitions, main, strings, split_words } =
            parse::parse(&sources, cell)?;
        let main = main?;
        let analysis = StackEffects::new(&definitions);
        Ok(Self { sources, cell, definitions, main, strings, split_words, analysis })
    }

    fn token_at(&self, pos: Pos) -> &[u8] {
        self.sources.text(token_span(&self.sources, pos))
    }
}

fn token_span(sources: &Sources, pos: Pos) -> Span {
    Span { start: pos, len: lex::token_length(sources.rest_of_line(pos)) as u32 }
}

/// Words that are split in two, and the underflow that `MAIN` is certain to have without arguments.
pub(crate) fn check(inputs: &[Input], options: &Options) -> Result<Vec<Finding>, Error> {
    let sources = Sources::decode(inputs)?;
    let parse::ParsedProgram { definitions, main, split_words, .. } =
        parse::parse(&sources, integer_type(options.cell))?;
    let finding = |check::Underflow { pos, needed, present, expects_arguments }| {
        let cells = if needed == 1 { "cell" } else { "cells" };
        let message = format!("this needs {needed} {cells}, and the stack has at most {present}");
        let diagnostic = (sources.diagnostic(token_span(&sources, pos), message))
            .note("that is without arguments, when a program starts with its name and the count 1");
        Finding::new("underflow", sources.file_and_line(pos), diagnostic)
            .noted_if(expects_arguments)
    };
    let underflow = main.ok().and_then(|main| check::underflow(&definitions, main));
    let split = split_words.into_iter().map(|span| (span.start, forth::split_word(&sources, span)));
    let mut findings: Vec<_> = split.chain(underflow.map(|it| (it.pos, finding(it)))).collect();
    findings.sort_by_key(|&(pos, _)| pos.0);
    Ok(findings.into_iter().map(|(_, finding)| finding).collect())
}

/// The value of an argument that is a whole decimal integer. It wraps, as arithmetic does.
fn integer_argument(arg: &[u8]) -> Option<u64> {
    let digits = arg.strip_prefix(b"-").or(arg.strip_prefix(b"+")).unwrap_or(arg);
    let value = (!digits.is_empty() && digits.iter().all(u8::is_ascii_digit)).then(|| {
        digits
            .iter()
            .fold(0u64, |value, digit| value.wrapping_mul(10).wrapping_add((digit - b'0').into()))
    })?;
    Some(if arg[0] == b'-' { value.wrapping_neg() } else { value })
}

/// Adds a string to the initial data, and gives its address.
fn intern(strings: &mut Vec<u8>, text: &[u8]) -> u64 {
    let address = u64::from(DATA_START) + strings.len() as u64;
    strings.extend_from_slice(text);
    strings.push(0);
    address
}

impl Guest for Program {
    fn start(
        &self,
        Invocation { args, tracing, .. }: Invocation,
        options: &Options,
    ) -> Result<Start<'_>, Error> {
        let mut strings = self.strings.clone();
        let mut cells: Vec<_> = args
            .iter()
            .rev()
            .map(|arg| integer_argument(arg).unwrap_or_else(|| intern(&mut strings, arg)))
            .collect();
        cells.push(intern(&mut strings, self.sources.files()[0].name.as_bytes()));
        cells.push(cells.len() as u64);
        strings.resize(strings.len().next_multiple_of(8), 0);

        let mut memory = stack_memory(options)?;
        let heap_bytes = cairn_runtime::affordable(options.heap_bytes.min(2 << 30));
        memory
            .map_heap(DATA_START, &strings, heap_bytes)
            .map_err(|cause| Error::io("reserve the heap", &cause))?;
        let top = push_arguments(&memory, self.cell, cells)?;
        let module = Box::new(lower::StackerModule {
            program: self,
            tracing,
            assumes_nothing: options.assumes_nothing,
        });
        Ok(Start { module, memory, args: vec![top] })
    }

    fn diagnostic(&self, pos: Pos, message: String) -> Diagnostic {
        self.sources.diagnostic(token_span(&self.sources, pos), message)
    }

    fn place(&self, pos: Pos) -> String {
        self.sources.place(pos)
    }

    fn sources(&self) -> Option<&Sources> {
        Some(&self.sources)
    }

    fn span(&self, pos: Pos) -> Option<Span> {
        Some(token_span(&self.sources, pos))
    }

    fn entry(&self, id: FuncId) -> Pos {
        self.definitions[routine_of(id)].body[0].1
    }

    fn warnings(&self) -> Vec<Finding> {
        let mut seen = FxHashSet::default();
        let first_uses =
            self.split_words.iter().filter(|&&span| seen.insert(self.sources.text(span)));
        first_uses.take(Error::SHOWN).map(|&span| forth::split_word(&self.sources, span)).collect()
    }

    fn instruction(&self, pos: Pos) -> String {
        String::from_utf8_lossy(self.token_at(pos)).into()
    }

    fn show_cell(&self, bits: u64) -> String {
        self.cell.signed(bits).to_string()
    }

    fn explain(&self, kind: TrapKind, detail: u64) -> Option<String> {
        match kind {
            TrapKind::BadLoad | TrapKind::BadStore | TrapKind::BadFree => {
                let remark =
                    if detail < DATA_START.into() { ", which is null or near it" } else { "" };
                Some(format!("the address is {detail:#x}{remark}"))
            }
            TrapKind::StackUnderflow => Some(explain_underflow(detail, self.cell, "stack")),
            TrapKind::BadIndex => Some(format!("the index is {}", self.show_cell(detail))),
            TrapKind::BadAllocationSize => Some(format!("the size is {}", detail as i64)),
            TrapKind::HeapExhausted => {
                Some(format!("no room for {detail} more bytes; `--heap` sets the limit"))
            }
            _ => None,
        }
    }

    fn excerpt(&self, pos: Pos) -> String {
        self.sources.marked_line(token_span(&self.sources, pos))
    }

    fn write_source(&self, only: Option<FuncId>, out: &mut dyn io::Write) -> io::Result<()> {
        let extent = only
            .map(|id| &self.definitions[routine_of(id)])
            .map(|word| (word.start, word.body[word.body.len() - 1].1));
        self.sources.write(extent, out)
    }
}
