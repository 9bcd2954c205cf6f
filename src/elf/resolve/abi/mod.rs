//! Checks that the objects can work together, and combines what they say of themselves.

mod attributes;
mod isa;
mod properties;

use object::elf;

use super::resolved::{Key, Resolved};
use crate::elf::ids::{GlobalId, SymbolId};
use crate::elf::input::{Object, are_for_old_core};
use crate::source::{Diagnostic, Error, ErrorKind};

pub fn combine(link: &mut Resolved) -> Result<(), Error> {
    if !link.cx.settings.allows_mismatch {
        check_flags(link)?;
    }
    link.is_for_old_core = are_for_old_core(link.cx, &link.objects);
    attributes::merge(link)?;
    properties::merge(link)
}

fn check_flags(link: &Resolved) -> Result<(), Error> {
    // An object that objcopy has made of a data file has no flags, and suits any ABI.
    let has_abi = |object: &&Object| {
        let mut sections = object.sections.values();
        object.flags != 0
            || sections
                .any(|section| section.size > 0 && section.flags.contains(elf::SHF_EXECINSTR))
    };
    let mask = link.cx.machine.abi_flags;
    let mut objects = link.objects.values().filter(|object| mask != 0 && has_abi(object));
    let Some(first) = objects.next() else { return Ok(()) };
    let other = objects.find(|other| (other.flags ^ first.flags) & mask != 0);
    Error::check(ErrorKind::Link, other, |other| {
        Diagnostic::new(format!(
            "`{}` and `{}` were compiled with different -mabi",
            other.name, first.name
        ))
    })
}

/// A function has a variant calling convention if any file says so, even one that only calls it.
pub fn find_variant_calls(link: &mut Resolved) {
    let Some((bit, _)) = link.cx.machine.features.variant_calls else { return };
    if !link.is_dynamic {
        return;
    }
    let marked = link.cx.workers.map(link.objects.keys(), |object| {
        let is_marked = |&(symbol, id): &(SymbolId, GlobalId)| {
            link.is_preemptible(Key::Global(id))
                && (link.object(object).symbols.get(symbol.index).other.0 & bit != 0
                    || link.shared_symbol(id).is_some_and(|(_, theirs)| theirs.other.0 & bit != 0))
        };
        link.globals_of(object).filter(is_marked).map(|(_, id)| id).collect::<Vec<_>>()
    });
    link.variant_calls = marked.into_iter().flatten().collect();
}
