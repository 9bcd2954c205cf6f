//! The last places to look for names that no file has defined: versions, the linker, the process.

use object::elf;
use rustc_hash::{FxHashMap, FxHashSet};

use super::linker_symbol::LinkerSymbol;
use super::names::Versioned;
use super::resolved::{Assignment, Claim, Definition, Place, ProcessSymbol, Resolved};
use crate::elf::ids::GlobalId;
use crate::source::{Diagnostic, Error, ErrorKind, nearest};

fn with_claim_below(link: &Resolved, claim: Claim) -> Vec<GlobalId> {
    link.globals.keys().filter(|&id| link.global(id).claim < claim).collect()
}

/// Binds each reference to `name@VERSION` to an object's `name@@VERSION`, or to a library's.
pub fn bind_versions(link: &mut Resolved) {
    let undefined = with_claim_below(link, Claim::Shared).into_iter();
    let versioned = undefined.filter_map(|id| Some((Versioned::split(link.name(id))?, id)));
    let mut wanted: FxHashMap<_, _> =
        versioned.map(|(it, id)| ((it.base, it.version), id)).collect();
    let mut redirected = FxHashMap::default();
    wanted.retain(|&(base, version), &mut id| {
        let plain = link.find(base).filter(|&plain| {
            let Definition::Object(it) = link.global(plain).definition else { return false };
            Versioned::split(link.object(it.object).symbol_name(it.index))
                .is_some_and(|defined| defined.version == version)
        });
        redirected.extend(plain.map(|plain| (id, plain)));
        plain.is_none()
    });
    if !redirected.is_empty() {
        for mention in link.mentions.values_mut().flatten() {
            *mention = redirected.get(mention).copied().unwrap_or(*mention);
        }
    }
    for (library, contents) in &link.libraries {
        if wanted.is_empty() {
            return;
        }
        for (index, symbol) in contents.symbols.iter().filter(|(_, it)| it.is_defined) {
            if let Some(id) =
                symbol.version.and_then(|version| wanted.remove(&(symbol.name, version)))
            {
                link.globals[id].definition = Definition::Shared { library, index };
                link.globals[id].claim = Claim::Shared;
            }
        }
    }
}

/// Each module has its own `_end` and the like, so these win over a shared library's.
pub fn define_linker_symbols(link: &mut Resolved) {
    let candidates = with_claim_below(link, Claim::Weak);
    let asked =
        candidates.iter().filter_map(|&id| LinkerSymbol::of_section(link.name(id))?.section());
    let asked: FxHashSet<_> = asked.collect();
    let mut present = FxHashSet::default();
    if !asked.is_empty() {
        let found = link.cx.workers.map(link.objects.values(), |object| {
            let special = object.kept().filter(|(_, section)| !section.family.is_usual());
            let names = special.filter_map(|(_, section)| asked.get(section.name).copied());
            names.collect::<Vec<_>>()
        });
        present.extend(found.into_iter().flatten());
    }
    for id in candidates {
        let name = link.name(id);
        let of_section = LinkerSymbol::of_section(name)
            .filter(|linker_symbol| linker_symbol.section().is_some_and(|it| present.contains(it)))
            .map(|linker_symbol| {
                (linker_symbol, link.cx.settings.bounds_visibility.unwrap_or(elf::STV_PROTECTED))
            });
        if let Some((linker_symbol, visibility)) =
            of_section.or(LinkerSymbol::named(name, link.cx.machine, link.is_dynamic))
        {
            let global = &mut link.globals[id];
            global.definition = Definition::LinkerSymbol(link.linker_symbols.push(linker_symbol));
            global.claim = Claim::Weak;
            if global.visibility == elf::STV_DEFAULT {
                global.visibility = visibility;
            }
        }
    }
}

/// Finds a name among this process's own symbols.
pub type ProcessLookup<'a> = &'a dyn Fn(&[u8]) -> Option<ProcessSymbol>;

pub fn bind_to_process(link: &mut Resolved, find: ProcessLookup) {
    // The program's `main` must be its own.
    let entry = link.entry.and_then(|entry| entry.base);
    for id in with_claim_below(link, Claim::Shared).into_iter().filter(|&id| Some(id) != entry) {
        if let Some(found) = find(link.name(id)) {
            link.globals[id].definition = Definition::Process(link.process_symbols.push(found));
            link.globals[id].claim = Claim::Shared;
        }
    }
}

/// Follows each `--defsym` to a symbol that is not one, and checks that it is defined here.
pub fn check_assignments(link: &mut Resolved) -> Result<(), Error> {
    for index in link.assignments.keys() {
        link.assignments[index] = flattened(link, link.assignments[index])?;
    }
    let is_elsewhere = |link: &Resolved, assignment: &Assignment| {
        matches!(link.resolution_of(*assignment).place, Place::Undefined | Place::Imported)
    };
    let missing =
        link.assignments.values().filter(|it| is_elsewhere(link, it)).filter_map(|it| it.base);
    Error::check(ErrorKind::Link, missing, |id| {
        describe_undefined(link, id)
            .at("the command line")
            .note("a --defsym needs it to be in the output")
    })
}

/// Applies `--require-defined`.
pub fn check_required(link: &Resolved) -> Result<(), Error> {
    let required =
        link.cx.settings.required.iter().filter_map(|name| link.find(name.as_encoded_bytes()));
    let missing = required.filter(|&id| link.global(id).claim == Claim::None);
    Error::check(ErrorKind::Link, missing, |id| {
        describe_undefined(link, id).at("the command line").note("--require-defined names it")
    })
}

fn flattened(link: &Resolved, mut assignment: Assignment) -> Result<Assignment, Error> {
    for _ in 0..=link.assignments.len() {
        let base = assignment.base.map(|base| link.global(base).definition);
        let Some(Definition::Assigned(index)) = base else { return Ok(assignment) };
        let inner = link.assignments[index];
        assignment = Assignment { offset: inner.offset.wrapping_add(assignment.offset), ..inner };
    }
    Err(Diagnostic::new("a --defsym is defined in terms of itself").error(ErrorKind::Link))
}

/// "undefined symbol", with a similar name that is defined if there is one.
pub fn describe_undefined(link: &Resolved, id: GlobalId) -> Diagnostic {
    let name = link.name(id);
    let problem = Diagnostic::new(format!("undefined symbol `{}`", link.cx.readable(name)));
    let defined = link.globals.keys().filter(|&it| link.global(it).claim != Claim::None);
    let defined = defined.filter_map(|it| str::from_utf8(link.name(it)).ok());
    let similar = str::from_utf8(name).ok().and_then(|name| nearest(name, defined));
    problem.suggesting(similar.map(|similar| link.cx.readable(similar.as_bytes())).as_deref())
}
