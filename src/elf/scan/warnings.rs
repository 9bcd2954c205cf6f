//! The warnings that depend on which symbols the relocations use.

use rustc_hash::FxHashMap;

use super::facts::Needs;
use super::usage::Usage;
use crate::elf::ids::GlobalId;
use crate::elf::input::LinkWarning;
use crate::elf::resolve::{Claim, Definition, GlobalFlags, Resolved};
use crate::elf::support::text;
use crate::source::Diagnostic;

pub fn warn(link: &Resolved, usage: &Usage) {
    let mut messages = from_sections(link);
    let settings = link.cx.settings;
    if (settings.warns_of_undefined || settings.tolerates_errors) && !settings.expects_undefined() {
        for (id, global) in &link.globals {
            if global.claim == Claim::None && global.flags.contains(GlobalFlags::REQUIRED) {
                messages
                    .insert(id, format!("undefined symbol `{}`", link.cx.readable(link.name(id))));
            }
        }
    }
    messages.retain(|&id, _| usage.global_needs(id).contains(Needs::AT_RUN_TIME));
    warn_users(link, usage, messages);

    if settings.warns_of_text_relocations {
        for (object, _) in
            usage.objects.iter().filter(|(_, object)| object.findings.has_text_relocations)
        {
            let warning =
                Diagnostic::new("the loader has to patch this object's read-only sections");
            link.cx.log.warn(
                warning.at(link.object(object).name.to_string()).help("compile it with -fPIC"),
            );
        }
    }
}

/// The text of each `.gnu.warning.SYMBOL` whose file provides that symbol. A plain `.gnu.warning` is
/// shown at once.
fn from_sections(link: &Resolved) -> FxHashMap<GlobalId, String> {
    let message = |warning: &LinkWarning| {
        text(warning.text.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
    };
    let mut messages = FxHashMap::default();
    for object in link.objects.values() {
        for warning in &object.warnings {
            if warning.symbol.is_empty() {
                link.cx.log.warn(Diagnostic::new(message(warning)).at(object.name.to_string()));
            } else if let Some(id) = link.find(warning.symbol) {
                messages.insert(id, message(warning));
            }
        }
    }
    for (library, contents) in &link.libraries {
        for warning in &contents.warnings {
            if let Some(id) = link.find(warning.symbol)
                && link.shared_symbol(id).is_some_and(|(provider, _)| provider == library)
            {
                messages.insert(id, message(warning));
            }
        }
    }
    messages
}

/// Gives each symbol's message at every object that uses it, apart from the one that defines it.
fn warn_users(link: &Resolved, usage: &Usage, mut messages: FxHashMap<GlobalId, String>) {
    if messages.is_empty() {
        return;
    }
    let uses = link.cx.workers.map(link.objects.keys(), |object| {
        let uses = link.globals_of(object).filter(|&(symbol, id)| {
            messages.contains_key(&id)
                && usage.objects[object].needs(symbol.index).contains(Needs::AT_RUN_TIME)
                && link.global(id).definition != Definition::Object(symbol)
        });
        uses.collect::<Vec<_>>()
    });
    for (symbol, id) in uses.into_iter().flatten() {
        if let Some(message) = messages.get(&id) {
            link.cx
                .log
                .warn(Diagnostic::new(message).at(link.object(symbol.object).name.to_string()));
        }
        if link.cx.settings.reports_once {
            messages.remove(&id);
        }
    }
}
