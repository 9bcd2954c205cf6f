//! Lays the modules out in one address space and resolves their names.
//!
//! From `CODE_START` up come the code, one address per instruction, then the runtime library,
//! `RODATA`, the stack, `DATA` and `BSS`. With the stack in the middle, one bounds check covers
//! everything, and running off either end of what is writable still traps.

use std::io;
use std::ops::Range;

use cairn_runtime::{Mapping, Memory};
use rustc_hash::FxHashMap;

use super::assemble::{
    AMONG_CODE, BSS, DATA, LARGEST_IMAGE, Mention, PADDING, READ_ONLY, TEXT, Unit, too_large,
};
use super::code::{CODE_START, Code};
use super::names::{BUILTINS, refused_function};
use super::op::Op;
use crate::source::{Diagnostic, Error, ErrorKind, Pos, Sources, Span, nearest};

/// Natively the rest of the last page is writable, and a real compiler's output relies on it.
const SLACK_AFTER_BSS: usize = 4096;

/// A word of data that must be given a label's address: its offset in [`Image::bytes`], and the
/// address. It is also the relocation kernel's record.
pub(crate) type Fixup = [u32; 2];

/// The initial memory. Offsets are from `CODE_START`.
pub(crate) struct Image {
    /// All that is not zeros: the stack is left out of the middle, and `BSS` off the end.
    pub bytes: Vec<u8>,
    pub fixups: Vec<Fixup>,
    pub(super) stack: Range<usize>,
    pub(super) len: usize,
}

impl Image {
    pub(super) fn stack_addresses(&self) -> Range<u32> {
        CODE_START + self.stack.start as u32..CODE_START + self.stack.end as u32
    }

    /// The address of an offset in `bytes`, or beyond them in `BSS`.
    pub(super) fn address(&self, offset: usize) -> u32 {
        CODE_START + (offset + if offset < self.stack.start { 0 } else { self.stack.len() }) as u32
    }

    /// The address of each word that is fixed up, and what it then holds.
    pub(super) fn pointers(&self) -> impl DoubleEndedIterator<Item = (u32, u32)> {
        self.fixups.iter().map(|&[offset, address]| (self.address(offset as usize), address))
    }

    pub(super) fn map(&self) -> io::Result<Memory<'static>> {
        let mut mapping = Mapping::new(self.len)?;
        let (constants, data) = self.bytes.split_at(self.stack.start);
        mapping[..constants.len()].copy_from_slice(constants);
        mapping[self.stack.end..][..data.len()].copy_from_slice(data);
        Ok(Memory::flat(CODE_START, mapping, self.stack.clone()))
    }
}

pub(super) struct Layout {
    pub code: Code,
    pub image: Image,
    pub main: usize,
    /// Every label, by ascending address.
    pub labels: Vec<(u32, String)>,
}

type Symbols<'a> = FxHashMap<&'a [u8], (u32, Option<Span>)>;

fn shown(name: &[u8]) -> String {
    String::from_utf8_lossy(name).into()
}

pub(super) fn lay_out(
    sources: &Sources,
    units: &[Unit],
    stack_bytes: usize,
) -> Result<Layout, Error> {
    let mut bases: Vec<Vec<usize>> =
        units.iter().map(|unit| vec![0; unit.sections.len()]).collect();
    let mut ops = Vec::new();
    for (unit, bases) in units.iter().zip(&mut bases) {
        for (section, base) in unit.sections.iter().zip(bases).skip(TEXT) {
            *base = ops.len();
            ops.extend(&section.code);
        }
    }
    let nowhere = Span { start: Pos::NONE, len: 0 };
    ops.push((Op::Invalid, ops.last().map_or(nowhere, |&(_, span)| span)));
    let mut library = Symbols::default();
    for &(name, builtin) in BUILTINS {
        library.insert(name.as_bytes(), (CODE_START + ops.len() as u32, None));
        ops.extend([(Op::Builtin(builtin), nowhere), (Op::Return(0), nowhere)]);
    }
    let mut image = place_data(sources, units, &mut bases, ops.len(), stack_bytes)?;
    library.insert(b"errno", (CODE_START + (image.len - SLACK_AFTER_BSS) as u32, None));

    let offset =
        |unit: usize, mention: &Mention| bases[unit][mention.place.section] + mention.place.offset;
    let (own, globals) = define(sources, units, |unit, label| image.address(offset(unit, label)))?;
    let mut undefined = Vec::new();
    for (index, unit) in units.iter().enumerate() {
        for used in &unit.uses {
            let is_imported =
                unit.imports.contains(&used.name) || unit.exports.contains(&used.name);
            let outside =
                || globals.get(&*used.name).or(library.get(&*used.name)).filter(|_| is_imported);
            match (own[index].get(&*used.name).or_else(outside), used.place.section) {
                (None, _) => undefined.push((index, used)),
                (Some(_), BSS) => {}
                (Some(&(address, _)), TEXT..) => {
                    *ops[offset(index, used)].0.label_mut().expect("it named one") = address
                }
                (Some(&(address, _)), _) => {
                    image.fixups.push([offset(index, used) as u32, address])
                }
            }
        }
    }
    let mut reported = rustc_hash::FxHashSet::default();
    undefined.retain(|&(unit, used)| reported.insert((unit, &used.name)));
    let is_refused = |(_, used): &(usize, &Mention)| refused_function(&shown(&used.name)).is_some();
    let kind =
        if undefined.iter().all(is_refused) { ErrorKind::Unsupported } else { ErrorKind::Link };
    Error::check(kind, undefined, |(unit, used)| {
        explain_undefined(sources, used, &own, unit, [&globals, &library])
    })?;

    let code = Code::new(ops, &image.fixups);
    code.mark_targets(&mut image.bytes);
    let main = find_main(sources, &code, &own, &globals)?;
    let defined = units
        .iter()
        .enumerate()
        .flat_map(|(unit, all)| all.labels.iter().map(move |label| (unit, label)));
    let mut labels: Vec<_> = defined
        .map(|(unit, label)| (image.address(offset(unit, label)), shown(&label.name)))
        .collect();
    labels.extend(library.iter().map(|(name, &(address, _))| (address, shown(name))));
    labels.sort_by_key(|&(address, _)| address);
    Ok(Layout { code, image, main, labels })
}

/// Gives each data section its base, after `code_len` addresses of code.
fn place_data(
    sources: &Sources,
    units: &[Unit],
    bases: &mut [Vec<usize>],
    code_len: usize,
    stack_bytes: usize,
) -> Result<Image, Error> {
    let total = code_len
        + units
            .iter()
            .flat_map(|unit| &unit.sections[..TEXT])
            .map(|section| section.len)
            .sum::<usize>();
    if total > LARGEST_IMAGE {
        return Err(too_large(
            Diagnostic::new(format!("the segments take {} MiB", total >> 20))
                .at(&sources.files()[0].name),
        ));
    }
    let mut image =
        Image { bytes: vec![PADDING; code_len], fixups: Vec::new(), stack: 0..0, len: code_len };
    for number in [AMONG_CODE, READ_ONLY, DATA, BSS] {
        if number == DATA {
            // The gap keeps a label at the very end of `RODATA` on this side of the stack.
            image.len = (image.len + 1).next_multiple_of(4096);
            image.stack = image.len..image.len + stack_bytes.max(1).next_multiple_of(4096);
        }
        for (unit, bases) in units.iter().zip(&mut *bases) {
            let section = &unit.sections[number];
            bases[number] = image.len.next_multiple_of(4);
            image.len = bases[number] + section.len;
            if number != BSS {
                image.bytes.resize(bases[number], 0);
                image.bytes.extend(&section.bytes);
            }
        }
    }
    image.len = image.len.next_multiple_of(4096) + SLACK_AFTER_BSS + image.stack.len();
    Ok(image)
}

/// Each unit's labels, and the exported ones.
fn define<'a>(
    sources: &Sources,
    units: &'a [Unit],
    address: impl Fn(usize, &Mention) -> u32,
) -> Result<(Vec<Symbols<'a>>, Symbols<'a>), Error> {
    let (mut own, mut globals, mut duplicates) =
        (vec![Symbols::default(); units.len()], Symbols::default(), Vec::new());
    for (index, unit) in units.iter().enumerate() {
        for label in &unit.labels {
            let symbol = (address(index, label), Some(label.span));
            let mut first = *own[index].entry(&label.name).or_insert(symbol);
            if first == symbol && unit.exports.contains(&label.name) {
                first = *globals.entry(&label.name).or_insert(symbol);
            }
            duplicates.extend(first.1.filter(|_| first != symbol).map(|first| (label, first)));
        }
    }
    Error::check(ErrorKind::Link, duplicates, |(label, first)| {
        let problem =
            sources.diagnostic(label.span, format!("`{}` is defined twice", shown(&label.name)));
        problem.note(format!("first defined at {}", sources.place(first.start)))
    })?;
    Ok((own, globals))
}

fn explain_undefined(
    sources: &Sources,
    used: &Mention,
    own: &[Symbols],
    unit: usize,
    outside: [&Symbols; 2],
) -> Diagnostic {
    let name = shown(&used.name);
    if let Some(why) = refused_function(&name) {
        return sources.diagnostic(used.span, format!("`{name}` is not supported")).help(why);
    }
    let problem = sources.diagnostic(used.span, format!("`{name}` is not defined"));
    if outside.iter().any(|symbols| symbols.contains_key(&*used.name)) {
        return problem.help(format!("it is defined outside this file: add `EXTERN {name}`"));
    }
    if let Some(private) = own.iter().find_map(|symbols| symbols.get(&*used.name)?.1) {
        return problem.help(format!(
            "the label at {} is private to its file: add `GLOBAL {name}` there",
            sources.place(private.start)
        ));
    }
    let known = outside.into_iter().chain([&own[unit]]).flat_map(Symbols::keys);
    problem.suggesting(nearest(&name, known.filter_map(|name| str::from_utf8(name).ok())))
}

fn find_main(
    sources: &Sources,
    code: &Code,
    own: &[Symbols],
    globals: &Symbols,
) -> Result<usize, Error> {
    let main: &[u8] = b"_main";
    let problem = match (globals.get(main), own.iter().find_map(|symbols| symbols.get(main)?.1)) {
        (Some(&(address, _)), _) if let Some(index) = code.index(address) => return Ok(index),
        (Some(&(_, Some(span))), _) => sources
            .diagnostic(span, "`_main` is not in a code segment")
            .help("put `TEXT` before it"),
        (_, Some(span)) => {
            sources.diagnostic(span, "`_main` is not exported").help("add `GLOBAL _main :function`")
        }
        _ => Diagnostic::new("there is no `_main`")
            .at(&sources.files()[0].name)
            .help("a program starts at the global label `_main`"),
    };
    Err(problem.error(ErrorKind::Link))
}
