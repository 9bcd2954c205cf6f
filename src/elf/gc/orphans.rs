//! `--orphan-handling`: what becomes of the sections for which the default layout has no named place.

use crate::elf::args::Orphans;
use crate::elf::input::{Context, Liveness, Object, is_orphan};
use crate::elf::resolve::Resolved;
use crate::elf::support::text;
use crate::source::{Diagnostic, Error, ErrorKind};

pub fn discard(cx: Context, object: &mut Object) {
    if cx.settings.orphans == Orphans::Discard {
        for section in object.sections.values_mut().filter(|section| is_orphan(cx.machine, section))
        {
            section.liveness = Liveness::Discarded;
        }
    }
}

pub fn report(link: &Resolved) -> Result<(), Error> {
    let cx = link.cx;
    let orphans = link.objects.values().flat_map(|object| {
        let orphans = object
            .kept()
            .filter(move |(_, section)| section.size > 0 && is_orphan(cx.machine, section));
        orphans.map(|(_, section)| {
            Diagnostic::new(format!("orphan section `{}`", text(section.name)))
                .at(object.name.to_string())
        })
    });
    match cx.settings.orphans {
        Orphans::Place | Orphans::Discard => {}
        Orphans::Warn => {
            for orphan in orphans {
                cx.log.warn(orphan);
            }
        }
        Orphans::Error => Error::check(ErrorKind::Link, orphans, |orphan| orphan)?,
    }
    Ok(())
}
