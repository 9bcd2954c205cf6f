//! Gathers one file's statements into its segments, as an assembler would.

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};

use super::names::{Mnemonic, Segment};
use super::op::Op;
use super::read::{Argument, Dialect, ParsedFile, Statement};
use crate::ir::{Size, UnaryOp};
use crate::source::{Diagnostic, Error, ErrorKind, Sources, Span};

/// The most that all segments of a program may hold, and the most of that outside `BSS`.
pub(super) const LARGEST_IMAGE: usize = 1 << 30;
const LARGEST_DATA: usize = 256 << 20;

/// x86's one-byte no-op, with which the course's assembler pads data too.
pub(super) const PADDING: u8 = 0x90;

pub(super) type Name<'a> = Cow<'a, [u8]>;

/// Section numbers. These five are fixed, and named code segments follow `TEXT`.
pub(super) const READ_ONLY: usize = 0;
/// Data written in a code segment, where it can be read but not run.
pub(super) const AMONG_CODE: usize = 1;
pub(super) const DATA: usize = 2;
pub(super) const BSS: usize = 3;
pub(super) const TEXT: usize = 4;

/// An offset in bytes or, in code, in instructions.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub section: usize,
    pub offset: usize,
}

#[derive(Default)]
pub(super) struct Section {
    /// Empty in `BSS`, which has only a length.
    pub bytes: Vec<u8>,
    pub code: Vec<(Op, Span)>,
    pub len: usize,
    /// Labels that nothing follows yet. If data follows them in a code segment, they move to
    /// `AMONG_CODE` with it.
    fresh_labels: Vec<usize>,
}

/// A definition or a use of a name.
pub(super) struct Mention<'a> {
    pub name: Name<'a>,
    pub place: Place,
    pub span: Span,
}

pub(super) struct Unit<'a> {
    pub dialect: Dialect,
    pub sections: Vec<Section>,
    pub labels: Vec<Mention<'a>>,
    pub uses: Vec<Mention<'a>>,
    /// Where each `SDOUBLE` is.
    pub doubles: Vec<Place>,
    /// The first instruction of each run that continues a function in a data segment, where it is
    /// ignored.
    pub strays: Vec<Span>,
    pub exports: FxHashSet<Name<'a>>,
    pub imports: FxHashSet<Name<'a>>,
}

struct Assembler<'a> {
    sources: &'a Sources,
    unit: Unit<'a>,
    current: usize,
    named: FxHashMap<Name<'a>, usize>,
    /// The last label without a dot, to which those with one belong.
    scope: Name<'a>,
    /// Whether the last instruction was in a code segment, and falls through.
    awaits_next: bool,
    /// How large a segment of initialised data may be.
    data_limit: usize,
}

pub(super) fn assemble<'a>(
    sources: &'a Sources,
    ParsedFile { statements, dialect }: ParsedFile<'a>,
) -> Result<Unit<'a>, Error> {
    let unit = Unit {
        dialect,
        sections: (0..=TEXT).map(|_| Section::default()).collect(),
        labels: Vec::new(),
        uses: Vec::new(),
        doubles: Vec::new(),
        strays: Vec::new(),
        exports: FxHashSet::default(),
        imports: FxHashSet::default(),
    };
    let mut assembler = Assembler {
        sources,
        unit,
        current: TEXT,
        named: FxHashMap::default(),
        scope: Name::default(),
        awaits_next: false,
        data_limit: cairn_runtime::affordable(LARGEST_DATA),
    };
    statements.into_iter().try_for_each(|statement| assembler.statement(statement))?;
    Ok(assembler.unit)
}

impl<'a> Assembler<'a> {
    fn statement(
        &mut self,
        Statement { mnemonic, argument, span }: Statement<'a>,
    ) -> Result<(), Error> {
        let in_code = self.current >= TEXT;
        let is_macro = self.unit.dialect == Dialect::Macro;
        match (mnemonic, argument) {
            (Mnemonic::Segment(Segment::Text), Argument::Text(name)) => {
                self.current = *self.named.entry(name).or_insert_with(|| {
                    self.unit.sections.push(Section::default());
                    self.unit.sections.len() - 1
                });
            }
            (Mnemonic::Segment(segment), _) => {
                self.current = [TEXT, READ_ONLY, DATA, BSS][segment as usize]
            }
            (Mnemonic::Align, _) => {
                let section = if in_code { AMONG_CODE } else { self.current };
                let padding = self.unit.sections[section].len.wrapping_neg() % 4;
                self.unit.sections[section].append(section, &[PADDING; 3][..padding], 0);
            }
            (Mnemonic::Label, Argument::Text(name)) => {
                if !name.starts_with(b".") {
                    self.scope = name.clone();
                }
                self.unit.sections[self.current].fresh_labels.push(self.unit.labels.len());
                self.unit.labels.push(self.mention(name, self.here(self.current), span)?);
            }
            (Mnemonic::Global, Argument::Text(name)) => _ = self.unit.exports.insert(name),
            (Mnemonic::Extern, Argument::Text(name)) => _ = self.unit.imports.insert(name),
            (Mnemonic::PushReal(Size::B4), Argument::Real(value)) if in_code => {
                self.instruction(Op::Int((value as f32).to_bits()), span)
            }
            (Mnemonic::PushReal(_), Argument::Real(value)) if in_code => {
                self.instruction(Op::Double(value.to_bits()), span)
            }
            (Mnemonic::Real(size) | Mnemonic::PushReal(size), Argument::Real(value)) => {
                let bits = if size == Size::B4 {
                    (value as f32).to_bits().into()
                } else {
                    value.to_bits()
                };
                let place = self.data(&bits.to_le_bytes()[..size.bytes() as usize], 0, span)?;
                self.unit.doubles.extend((size == Size::B8).then_some(place));
            }
            (Mnemonic::Integer(size), Argument::Integer(value)) => {
                _ = self.data(&value.to_le_bytes()[..size.bytes() as usize], 0, span)?
            }
            (Mnemonic::Long, Argument::Long(value)) => {
                _ = self.data(&value.to_le_bytes(), 0, span)?
            }
            (Mnemonic::Remark, _) => {}
            (Mnemonic::String, Argument::Text(text)) => _ = self.data(&text, 1, span)?,
            (Mnemonic::Reserve, Argument::Integer(len)) => {
                _ = self.data(&[], len as u32 as usize, span)?
            }
            (Mnemonic::Pointer, Argument::Text(name)) => {
                let place = self.data(&[], 4, span)?;
                self.unit.uses.push(self.mention(name, place, span)?);
            }
            // One compiler leaves a jump in its data, where nothing reaches it.
            (Mnemonic::WithLabel(Op::Jump(_)) | Mnemonic::Plain(Op::Nop), _) if !in_code => {}
            _ if !in_code => {
                self.unit.strays.extend(std::mem::take(&mut self.awaits_next).then_some(span))
            }
            (Mnemonic::Plain(Op::Unary(UnaryOp::FloatToInt)), _) if is_macro => {
                self.instruction(Op::Unary(UnaryOp::TruncToInt), span)
            }
            (Mnemonic::Plain(op), _) => self.instruction(op, span),
            (Mnemonic::WithNumber(make), Argument::Integer(number)) => match make(number) {
                Op::Increase { by, .. } => {
                    self.instruction(Op::Increase { by, pops: is_macro }, span)
                }
                op => self.instruction(op, span),
            },
            (Mnemonic::WithLabel(op), Argument::Text(name)) => {
                self.unit.uses.push(self.mention(name, self.here(self.current), span)?);
                self.instruction(op, span);
            }
            _ => unreachable!("the readers give each mnemonic the operand that it takes"),
        }
        Ok(())
    }

    fn here(&self, section: usize) -> Place {
        Place { section, offset: self.unit.sections[section].len }
    }

    fn mention(&self, name: Name<'a>, place: Place, span: Span) -> Result<Mention<'a>, Error> {
        // Each dot label repeats its scope's name, so a huge name must not be multiplied.
        const LONGEST_NAME: usize = 4096;
        let name =
            if name.starts_with(b".") { [&*self.scope, &name].concat().into() } else { name };
        if name.len() > LONGEST_NAME {
            return Err(self
                .sources
                .diagnostic(span, format!("a name of more than {LONGEST_NAME} bytes"))
                .error(ErrorKind::Limit));
        }
        Ok(Mention { name, place, span })
    }

    fn instruction(&mut self, op: Op, span: Span) {
        let section = &mut self.unit.sections[self.current];
        section.code.push((op, span));
        section.len += 1;
        section.fresh_labels.clear();
        self.awaits_next = !matches!(op, Op::Return(_) | Op::Jump(_) | Op::Leap);
    }

    /// Adds `bytes` and then `zeros` zeros, and gives their place.
    fn data(&mut self, bytes: &[u8], zeros: usize, span: Span) -> Result<Place, Error> {
        let place = self.here(if self.current >= TEXT { AMONG_CODE } else { self.current });
        if self.current >= TEXT {
            for label in std::mem::take(&mut self.unit.sections[self.current].fresh_labels) {
                self.unit.labels[label].place = place;
            }
            self.instruction(Op::Invalid, span);
        }
        let limit = if place.section == BSS { LARGEST_IMAGE } else { self.data_limit };
        if place.offset + bytes.len() + zeros > limit {
            return Err(too_large(
                self.sources
                    .diagnostic(span, format!("the segment grows past {} MiB", limit >> 20)),
            ));
        }
        self.unit.sections[place.section].append(place.section, bytes, zeros);
        Ok(place)
    }
}

pub(super) fn too_large(problem: Diagnostic) -> Error {
    problem
        .note(format!(
            "a program's segments hold at most {} MiB, and large arrays belong in `BSS`",
            LARGEST_IMAGE >> 20
        ))
        .error(ErrorKind::Limit)
}

impl Section {
    fn append(&mut self, number: usize, bytes: &[u8], zeros: usize) {
        self.len += bytes.len() + zeros;
        if number != BSS {
            self.bytes.extend_from_slice(bytes);
            self.bytes.resize(self.len, 0);
        }
    }
}
