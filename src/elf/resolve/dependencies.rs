//! The libraries that the loader will bring in, with those that only other libraries need.
//!
//! Those give the output no definitions. But a program must export what they refer to, and their
//! references show whether it could start at all.

use object::elf;
use rustc_hash::{FxHashMap, FxHashSet};

use super::libraries::needed;
use super::linker_symbol::LinkerSymbol;
use super::names::Versioned;
use super::resolved::{Claim, GlobalFlags, Resolved};
use crate::elf::args::Kind;
use crate::elf::ids::{GlobalId, LibraryId};
use crate::elf::input::{SharedLibrary, SharedSymbol, find_dependency};
use crate::elf::support::text;
use crate::source::{Diagnostic, Error, ErrorKind};

#[derive(Default)]
pub struct Dependencies<'a> {
    loaded: Vec<LibraryId>,
    /// The libraries that need one which was not found. Their references cannot be checked.
    incomplete: FxHashSet<LibraryId>,
    /// The objects' definitions that have a version other than the default, by name and version.
    old_versions: FxHashMap<(&'a [u8], &'a [u8]), GlobalId>,
}

fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

fn checks_references(link: &Resolved) -> bool {
    let settings = link.cx.settings;
    !settings.allows_library_undefined.unwrap_or(settings.kind == Kind::Shared)
}

impl<'a> Dependencies<'a> {
    /// Follows `DT_NEEDED` from the output's own libraries, and adds those that it finds to `link`.
    pub fn load(link: &mut Resolved<'a>) -> Self {
        let cx = link.cx;
        let mut found = Self::default();
        if cx.settings.kind == Kind::Shared && !checks_references(link) {
            return found;
        }
        found.loaded = needed(link).map(|(id, _)| id).collect();
        let mut is_loaded: FxHashSet<_> = found.loaded.iter().copied().collect();
        // A name that has been searched for in vain has `None`.
        let mut by_name = FxHashMap::default();
        for (id, library) in &link.libraries {
            by_name.entry(file_name(library.soname)).or_insert(Some(id));
        }
        let mut next = 0;
        while let Some(&user) = found.loaded.get(next) {
            next += 1;
            for name in link.libraries[user].dependencies.clone() {
                if !by_name.contains_key(file_name(name)) {
                    by_name.insert(file_name(name), add_dependency(link, user, name));
                }
                match by_name[file_name(name)] {
                    Some(library) if is_loaded.insert(library) => found.loaded.push(library),
                    Some(_) => {}
                    None => _ = found.incomplete.insert(user),
                }
            }
        }
        found.mark_old_versions(link);
        found
    }

    /// `f@V1` is a global of its own, so a library's mention of `f` in that version has not found it yet.
    fn mark_old_versions(&mut self, link: &mut Resolved<'a>) {
        for (object, _) in link.objects.iter().filter(|(_, object)| object.symbols.has_versions) {
            for (_, id) in
                link.globals_of(object).filter(|&(_, id)| link.global(id).claim > Claim::Shared)
            {
                if let Some(Versioned { base, version, .. }) = Versioned::split(link.name(id)) {
                    self.old_versions.insert((base, version), id);
                }
            }
        }
        if self.old_versions.is_empty() {
            return;
        }
        for symbol in
            self.loaded.iter().flat_map(|&library| link.libraries[library].symbols.values())
        {
            if let Some(id) = self.old_version(symbol) {
                link.globals[id].flags |= GlobalFlags::IN_LIBRARY;
            }
        }
    }

    fn old_version(&self, symbol: &SharedSymbol) -> Option<GlobalId> {
        self.old_versions.get(&(symbol.name, symbol.version?)).copied()
    }

    /// Refuses a library's reference that nothing will meet, by name or by version.
    pub fn check_references(&self, link: &Resolved) -> Result<(), Error> {
        if !checks_references(link) {
            return Ok(());
        }
        let is_exported = |symbol: &SharedSymbol| {
            let mut candidates = link.find(symbol.name).into_iter().chain(self.old_version(symbol));
            candidates.any(|id| link.global(id).flags.contains(GlobalFlags::EXPORTED))
        };
        let mut references = Vec::new();
        for &user in self.loaded.iter().filter(|user| !self.incomplete.contains(user)) {
            for symbol in link.libraries[user].symbols.values() {
                if !symbol.is_defined
                    && symbol.info.st_bind() != elf::STB_WEAK
                    && !is_exported(symbol)
                {
                    references.push((user, symbol));
                }
            }
        }
        // For each name that is referred to, the versions in which it is defined.
        let mut versions: FxHashMap<_, Vec<_>> =
            references.iter().map(|(_, symbol)| (symbol.name, Vec::new())).collect();
        for symbol in
            self.loaded.iter().flat_map(|&library| link.libraries[library].symbols.values())
        {
            if symbol.is_defined
                && let Some(known) = versions.get_mut(symbol.name)
            {
                known.push(symbol.version);
            }
        }
        references.retain(|(_, symbol)| {
            let fits = |defined: &Option<_>| {
                symbol.version.is_none() || defined.is_none() || *defined == symbol.version
            };
            !versions[symbol.name].iter().any(fits)
        });
        if link.cx.settings.warns_of_undefined || link.cx.settings.tolerates_errors {
            for (user, symbol) in references.drain(..) {
                link.cx.log.warn(describe_unmet(link, user, symbol));
            }
        }
        Error::check(ErrorKind::Link, references, |(user, symbol)| {
            describe_unmet(link, user, symbol)
        })
    }
}

/// A library that cannot be found or read is only worth a warning, since the output takes nothing from it.
fn add_dependency<'a>(
    link: &mut Resolved<'a>,
    user: LibraryId,
    name: &'a [u8],
) -> Option<LibraryId> {
    let cx = link.cx;
    let user = &link.libraries[user];
    if !cx.settings.may_open_files {
        return None;
    }
    let warn = |verb: &str, file: &str, help: &str| {
        let warning = Diagnostic::new(format!("cannot {verb} `{file}`, which this library needs"));
        cx.log.warn(
            warning.at(user.name).note("the output may not export what that one uses").help(help),
        );
    };
    let Some(input) = find_dependency(cx, user, name) else {
        warn("find", &text(name), "name its folder with -rpath-link");
        return None;
    };
    let Ok(library) = SharedLibrary::read(cx, input, name) else {
        warn(
            "read",
            input.name(),
            "name the folder of a copy that has its section headers with -rpath-link",
        );
        return None;
    };
    for symbol in library.symbols.values().filter(|symbol| symbol.is_default || !symbol.is_defined)
    {
        let is_for_linker = LinkerSymbol::EVERY_MODULE_HAS.contains(&symbol.name)
            || !symbol.is_defined && LinkerSymbol::of_section(symbol.name).is_some();
        match link.find(symbol.name) {
            Some(id) => link.globals[id].flags |= GlobalFlags::IN_LIBRARY,
            None if is_for_linker => link.add_undefined(symbol.name, GlobalFlags::IN_LIBRARY),
            None => {}
        }
    }
    link.is_needed.push(false);
    Some(link.libraries.push(library))
}

fn describe_unmet(link: &Resolved, user: LibraryId, symbol: &SharedSymbol) -> Diagnostic {
    let version = symbol.version.map_or(String::new(), |version| format!("@{}", text(version)));
    let message = format!("undefined symbol `{}{version}`", link.cx.readable(symbol.name));
    let problem = Diagnostic::new(message).at(link.libraries[user].name);
    if link.find(symbol.name).is_some_and(|id| link.global(id).claim > Claim::Shared) {
        problem.note("an object defines it, but hides it from other modules")
    } else {
        problem.help("link what defines it too, or pass --allow-shlib-undefined")
    }
}
