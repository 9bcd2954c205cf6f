//! Which shared libraries the output depends on.

use object::elf;
use rustc_hash::{FxHashMap, FxHashSet};

use super::resolved::{Claim, Definition, GlobalFlags, Resolved};
use crate::elf::ids::{GlobalId, LibraryId};
use crate::elf::input::{SharedLibrary, SharedSymbol};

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
    link.is_needed = is_needed;
    let sonames: FxHashSet<_> = needed(link).map(|(_, library)| library.soname).collect();
    let mut orphans = FxHashMap::default();
    for id in link.globals.keys() {
        if let Some((library, symbol)) = link.shared_symbol(id)
            && !sonames.contains(link.libraries[library].soname)
            && !link.global(id).flags.contains(GlobalFlags::REQUIRED)
        {
            if link.name(id) == symbol.name {
                orphans.insert(symbol.name, id);
            }
            link.globals[id].definition = Definition::Undefined;
            link.globals[id].claim = Claim::None;
        }
    }
    rebind(link, orphans);
}

pub fn needed<'a, 'l>(
    link: &'l Resolved<'a>,
) -> impl Iterator<Item = (LibraryId, &'l SharedLibrary<'a>)> {
    link.libraries.iter().filter(|&(id, _)| link.is_needed[id])
}

/// Binds weak references whose first library was dropped to the next one that defines them.
fn rebind(link: &mut Resolved, mut orphans: FxHashMap<&[u8], GlobalId>) {
    for (library, contents) in &link.libraries {
        if orphans.is_empty() || !link.is_needed[library] {
            continue;
        }
        for (index, symbol) in &contents.symbols {
            if symbol.is_defined
                && symbol.is_default
                && let Some(id) = orphans.remove(symbol.name)
            {
                link.globals[id].definition = Definition::Shared { library, index };
                link.globals[id].claim = Claim::Shared;
            }
        }
    }
}
