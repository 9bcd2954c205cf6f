//! Lays the modules out in one address space and resolves their names.
//!
//! From `CODE_START` up come the code, one address per instruction, then the runtime library,
//! `RODATA`, the stack, `DATA`, `BSS` and any heap. With the stack in the middle, one bounds check covers
//! everything, and running off either end of what is writable still traps.

use cairn_runtime::{Library, affordable};
use rustc_hash::{FxHashMap, FxHashSet};

use super::assemble::{
    AMONG_CODE, BSS, DATA, LARGEST_IMAGE, Mention, PADDING, READ_ONLY, TEXT, Unit, too_large,
};
use super::code::{CODE_START, LinkedCode};
use super::declared::Declared;
use super::image::{Image, SLACK_AFTER_BSS};
use super::labels::Labels;
use super::library::{self, is_of_rts_6, why_refused};
use super::op::Op;
use super::read::Dialect;
use crate::front::stack_bytes;
use crate::options::{Options, Rts};
use crate::source::{Diagnostic, Error, ErrorKind, Pos, Sources, Span, nearest};

pub(super) struct ProgramLayout {
    pub code: LinkedCode,
    pub image: Image,
    /// Or why there is none.
    pub main: Result<usize, Error>,
    pub labels: Labels,
    pub declared: Declared,
    pub library: Library,
}

type Symbols<'a> = FxHashMap<&'a [u8], (u32, Option<Span>)>;

fn shown(name: &[u8]) -> String {
    String::from_utf8_lossy(name).into()
}

/// The library that the units would be linked with, and whether they use its heap.
fn choose_library(units: &[Unit], options: &Options) -> (Library, bool) {
    let is_own = |name| units.iter().any(|unit| unit.exports.contains(name));
    let mut imports = units.iter().flat_map(|unit| &unit.imports);
    let uses_rts_6 = imports.any(|name| is_of_rts_6(name) && !is_own(name));
    match options.rts {
        _ if units.iter().any(|unit| unit.dialect == Dialect::Macro) => (Library::Macro, false),
        Some(Rts::V5) => (Library::Rts5, uses_rts_6),
        None if !uses_rts_6 => (Library::Rts5, false),
        Some(Rts::V6) | None => (Library::Rts6, uses_rts_6),
    }
}

/// The labels at which a program may start.
fn entry_names(library: Library) -> &'static [&'static [u8]] {
    if library == Library::Macro { &[b"_main", b"_entry"] } else { &[b"_main"] }
}

/// With `may_be_partial`, units that have no entry point may import what none of them defines.
pub(super) fn lay_out(
    sources: &Sources,
    units: &[Unit],
    options: &Options,
    may_be_partial: bool,
) -> Result<ProgramLayout, Error> {
    let (library, has_heap) = choose_library(units, options);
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
    let functions: Vec<_> = library::functions(library).collect();
    let mut runtime = Symbols::default();
    for &(ref name, builtin) in &functions {
        runtime.insert(name.as_bytes(), (CODE_START + ops.len() as u32, None));
        ops.extend([(Op::Builtin(builtin), nowhere), (Op::Return(0), nowhere)]);
    }
    let mut image = place_data(sources, units, &mut bases, ops.len(), stack_bytes(options))?;
    image.heap_bytes = if has_heap { affordable(options.heap_bytes) } else { 0 };
    runtime.insert(b"errno", (image.library_variables().errno, None));

    let offset =
        |unit: usize, mention: &Mention| bases[unit][mention.place.section] + mention.place.offset;
    let (own, globals) = define(sources, units, |unit, label| image.address(offset(unit, label)))?;
    let has_entry =
        own.iter().any(|own| entry_names(library).iter().any(|name| own.contains_key(name)));
    let is_partial = may_be_partial && !has_entry;
    let mut undefined = Vec::new();
    for (index, unit) in units.iter().enumerate() {
        for used in &unit.uses {
            let is_imported =
                unit.imports.contains(&used.name) || unit.exports.contains(&used.name);
            let outside =
                || globals.get(&*used.name).or(runtime.get(&*used.name)).filter(|_| is_imported);
            match (own[index].get(&*used.name).or_else(outside), used.place.section) {
                (None, _) if is_partial && is_imported => {}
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
    let mut reported = FxHashSet::default();
    undefined.retain(|&(unit, used)| reported.insert((unit, &used.name)));
    let is_refused =
        |(_, used): &(usize, &Mention)| why_refused(&shown(&used.name), library).is_some();
    let kind =
        if undefined.iter().all(is_refused) { ErrorKind::Unsupported } else { ErrorKind::Link };
    Error::check(kind, undefined, |(unit, used)| {
        let name = shown(&used.name);
        match why_refused(&name, library) {
            Some(why) => {
                sources.diagnostic(used.span, format!("`{name}` is not supported")).help(why)
            }
            None => explain_undefined(sources, used, &own, unit, [&globals, &runtime]),
        }
    })?;

    let code = LinkedCode::new(ops, &image.fixups);
    code.mark_targets(&mut image.bytes);
    let name = entry_names(library).iter().find(|name| globals.contains_key(**name));
    let main = find_main(sources, name.unwrap_or(&entry_names(library)[0]), &code, &own, &globals);
    let main = if is_partial { main } else { Ok(main?) };
    let defined = units
        .iter()
        .enumerate()
        .flat_map(|(unit, all)| all.labels.iter().map(move |label| (unit, label)));
    let mut labels: Vec<_> = defined
        .map(|(unit, label)| (image.address(offset(unit, label)), shown(&label.name)))
        .collect();
    labels.extend(runtime.iter().map(|(name, &(address, _))| (address, shown(name))));
    let labels = Labels::new(labels, image.pointers());
    let declared = declarations(units, &bases, &image);
    Ok(ProgramLayout { code, image, main, labels, declared, library })
}

fn declarations(units: &[Unit], bases: &[Vec<usize>], image: &Image) -> Declared {
    let mut declared = Declared {
        doubles: FxHashSet::default(),
        segment_ends: FxHashSet::default(),
        strays: Vec::new(),
    };
    for (unit, bases) in units.iter().zip(bases) {
        let address = |section: usize, offset| image.address(bases[section] + offset);
        declared.doubles.extend(unit.doubles.iter().map(|it| address(it.section, it.offset)));
        declared.segment_ends.extend((0..TEXT).map(|it| address(it, unit.sections[it].len)));
        declared.strays.extend(&unit.strays);
    }
    declared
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
    let mut image = Image {
        bytes: vec![PADDING; code_len],
        fixups: Vec::new(),
        stack: 0..0,
        len: code_len,
        bss_end: 0,
        heap_bytes: 0,
    };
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
    image.bss_end = image.address(image.len);
    image.len = image.len.next_multiple_of(4096) + SLACK_AFTER_BSS + image.stack.len();
    Ok(image)
}

/// Each unit's labels, and the exported ones.
fn define<'a>(
    sources: &Sources,
    units: &'a [Unit],
    address: impl Fn(usize, &Mention) -> u32,
) -> Result<(Vec<Symbols<'a>>, Symbols<'a>), Error> {
    let mut own = vec![Symbols::default(); units.len()];
    let mut globals = Symbols::default();
    let mut duplicates = Vec::new();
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
    main: &[u8],
    code: &LinkedCode,
    own: &[Symbols],
    globals: &Symbols,
) -> Result<usize, Error> {
    let problem = match (globals.get(main), own.iter().find_map(|symbols| symbols.get(main)?.1)) {
        (Some(&(address, _)), _) if let Some(index) = code.index(address) => return Ok(index),
        (Some(&(_, Some(span))), _) => sources
            .diagnostic(span, format!("`{}` is not in a code segment", shown(main)))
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
