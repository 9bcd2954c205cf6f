//! Which shared libraries the output depends on, and whether their own references can be met.

use object::elf;
use rustc_hash::{FxHashMap, FxHashSet};

use super::resolved::{Claim, Definition, GlobalFlags, Resolved};
use crate::elf::args::Kind;
use crate::elf::input::{SharedLibrary, SharedSymbol};
use crate::source::{Diagnostic, Error, ErrorKind};

/// A library's strong, unversioned undefined symbols, which the link's other inputs must define.
fn plain_references<'a, 'l>(
    library: &'l SharedLibrary<'a>,
) -> impl Iterator<Item = &'l SharedSymbol<'a>> {
    library
        .symbols
        .values()
        .filter(|it| !it.is_defined && it.info.st_bind() != elf::STB_WEAK && it.version.is_none())
}

/// Applies `--as-needed`.
pub fn choose_needed(link: &mut Resolved) {
    let mut is_needed = std::mem::take(&mut link.is_needed);
    for global in link.globals.values().filter(|it| it.flags.contains(GlobalFlags::REQUIRED)) {
        if let Definition::Shared { library, .. } = global.definition {
            is_needed[library] = true;
        }
    }
    // As in GNU ld, a library is also needed by one that uses it and does not say so itself.
    let mut unvisited: Vec<_> = is_needed.keys().filter(|&library| is_needed[library]).collect();
    while let Some(user) = unvisited.pop().map(|index| &link.libraries[index]) {
        let providers =
            plain_references(user).filter_map(|it| link.shared_symbol(link.find(it.name)?));
        for provider in providers.map(|(library, _)| library) {
            if !is_needed[provider] && !user.dependencies.contains(&link.libraries[provider].soname)
            {
                is_needed[provider] = true;
                unvisited.push(provider);
            }
        }
    }
    // A library that is named twice gives its symbols the first time.
    let mut first_named = FxHashMap::default();
    for (index, library) in &link.libraries {
        let first = *first_named.entry(library.soname).or_insert(index);
        if first != index && std::mem::take(&mut is_needed[index]) {
            is_needed[first] = true;
        }
    }
    for global in link.globals.values_mut() {
        if let Definition::Shared { library, .. } = global.definition
            && !is_needed[first_named[link.libraries[library].soname]]
            && !global.flags.contains(GlobalFlags::REQUIRED)
        {
            global.definition = Definition::Undefined;
            global.claim = Claim::None;
        }
    }
    link.is_needed = is_needed;
}

/// Refuses a library's reference that nothing will meet. That is certain only if all of the
/// library's own dependencies are among the inputs.
pub fn check_references(link: &Resolved) -> Result<(), Error> {
    let settings = link.cx.settings;
    if settings.allows_library_undefined.unwrap_or(settings.kind == Kind::Shared) {
        return Ok(());
    }
    let file_name = |path: &'_ [u8]| path.rsplit(|&byte| byte == b'/').next().map(<[u8]>::to_vec);
    let known: FxHashSet<_> = link.libraries.values().map(|it| file_name(it.soname)).collect();
    let needed =
        link.libraries.values().zip(link.is_needed.values()).filter(|(_, is_needed)| **is_needed);
    let mut unmet = Vec::new();
    for (library, _) in needed {
        if library.dependencies.iter().all(|it| known.contains(&file_name(it))) {
            let is_unmet = |symbol: &&SharedSymbol| {
                link.find(symbol.name).map(|id| link.global(id)).is_some_and(|global| {
                    global.claim == Claim::None || global.flags.contains(GlobalFlags::HIDDEN)
                })
            };
            unmet.extend(plain_references(library).filter(is_unmet).map(|it| (library, it.name)));
        }
    }
    if !unmet.is_empty() {
        let symbols = link.libraries.values().flat_map(|library| library.symbols.values());
        let defined: FxHashSet<_> = symbols.filter(|it| it.is_defined).map(|it| it.name).collect();
        unmet.retain(|(_, name)| !defined.contains(name));
    }
    Error::check(ErrorKind::Link, unmet, |(library, name)| {
        let problem = Diagnostic::new(format!("undefined symbol `{}`", link.cx.readable(name)))
            .at(library.name);
        if link.find(name).is_some_and(|id| link.global(id).claim != Claim::None) {
            problem.note("an object defines it, but hides it from other modules")
        } else {
            problem.help("link what defines it too, or pass --allow-shlib-undefined")
        }
    })
}
