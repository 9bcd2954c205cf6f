//! What flags ask to be told of symbols: `--trace-symbol`, `--warn-common` and `--cref`.

use std::fmt::Write;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use super::resolved::{Definition, Resolved};
use crate::elf::ids::{GlobalId, SymbolId};
use crate::elf::input::SymbolPlace;
use crate::source::{Diagnostic, printable};

fn all_mentions(link: &Resolved) -> impl Iterator<Item = (SymbolId, GlobalId)> {
    link.objects.keys().flat_map(|object| link.globals_of(object))
}

fn place(link: &Resolved, symbol: SymbolId) -> SymbolPlace {
    link.object(symbol.object).symbols.get(symbol.index).place
}

pub fn trace_symbols(link: &Resolved) {
    let names = link.cx.settings.traced_symbols.iter();
    let traced: FxHashSet<_> = names.map(|name| name.as_encoded_bytes()).collect();
    if traced.is_empty() {
        return;
    }
    let report = |file: &dyn std::fmt::Display, is_defined: bool, name: &[u8]| {
        let role = if is_defined { "definition of" } else { "reference to" };
        link.cx.log.report(&format!("{file}: {role} {}", link.cx.readable(name)));
    };
    for (symbol, id) in all_mentions(link).filter(|&(_, id)| traced.contains(link.name(id))) {
        let is_defined = place(link, symbol) != SymbolPlace::Undefined;
        report(&link.object(symbol.object).name, is_defined, link.name(id));
    }
    for library in link.libraries.values() {
        for symbol in library.symbols.values().filter(|symbol| traced.contains(symbol.name)) {
            report(&library.name, symbol.is_defined, symbol.name);
        }
    }
}

pub fn warn_of_commons(link: &Resolved) {
    if !link.cx.settings.warns_of_commons {
        return;
    }
    for (symbol, id) in all_mentions(link) {
        if !matches!(place(link, symbol), SymbolPlace::Common { .. }) {
            continue;
        }
        let outcome = match link.global(id).definition {
            Definition::Common { symbol: first, .. } if first == symbol => continue,
            Definition::Common { .. } => "is merged with another",
            _ => "is overridden by a definition",
        };
        let name = link.cx.readable(link.name(id));
        let other = link.defining_file(id).unwrap_or("the command line".into());
        let warning = Diagnostic::new(format!("the common symbol `{name}` {outcome} in {other}"));
        link.cx.log.warn(warning.at(link.object(symbol.object).name.to_string()));
    }
}

/// Each global that an object mentions, with the file that defines it and then those that refer to it.
pub fn cross_references(link: &Resolved) -> String {
    let mut files = SecondaryMap::<GlobalId, Vec<_>>::new();
    for (symbol, id) in all_mentions(link) {
        files[id].push(symbol.object);
    }
    let mut ids: Vec<_> = link.globals.keys().filter(|&id| !files[id].is_empty()).collect();
    ids.sort_by_key(|&id| link.name(id));
    let mut table = format!("\nCross Reference Table\n\n{:49} File\n", "Symbol");
    for id in ids {
        let home = link.defining_file(id);
        let users = files[id].iter().map(|&object| link.object(object).name.to_string());
        let users = users.filter(|user| Some(user) != home.as_ref());
        let mut name = printable(&link.cx.readable(link.name(id)));
        for file in home.clone().into_iter().chain(users) {
            let _ = writeln!(table, "{:49} {}", std::mem::take(&mut name), printable(&file));
        }
    }
    table
}
