//! The fourth phase: takes out what the output does not need. That is the sections which nothing
//! uses, under `--gc-sections`; the unwind entries of code that is gone; and excess padding.

mod frames;
mod mark;
mod trim;

use frames::Frames;
pub use frames::{EH_FRAME, Fde};

use super::args::Format;
use super::input::{Context, Fate, NO_SECTION, Object};
use super::resolve::Resolved;
use super::support::text;
use crate::source::Error;

/// A link whose sections have their final contents and sizes.
pub struct Live<'a> {
    pub link: Resolved<'a>,
    /// For each object.
    pub fdes: Vec<Vec<Fde>>,
}

pub fn collect(mut link: Resolved) -> Result<Live, Error> {
    let cx = link.cx;
    let frames = cx.workers.map(&mut link.objects, |object| Frames::parse(cx, object));
    let frames = frames.into_iter().collect::<Result<Vec<_>, _>>()?;
    let marks = cx.settings.collects_garbage.then(|| mark::mark(&link, &frames));
    let swept = cx.workers.map(
        link.objects.iter_mut().zip(frames).enumerate(),
        |(index, (object, frames))| {
            sweep(object, marks.as_ref().map(|marks| marks.of(index)));
            let fdes = frames.prune(cx, object);
            trim::trim(cx, object)?;
            object.cuts.sort_by_key(|&(section, _)| section);
            Ok(fdes)
        },
    );
    let fdes = swept.into_iter().collect::<Result<_, Error>>()?;
    keep_first_attributes(cx, &mut link.objects);
    if cx.settings.prints_garbage && marks.is_some() {
        link.objects.iter().for_each(|object| report_garbage(cx, object));
    }
    Ok(Live { link, fdes })
}

fn sweep(object: &mut Object, is_marked: Option<impl Iterator<Item = bool>>) {
    for (section, is_marked) in object.sections.iter_mut().zip(is_marked.into_iter().flatten()) {
        if section.is_kept() && !is_marked {
            section.fate = Fate::Collected;
        }
    }
    for index in 0..object.sections.len() {
        let link = object.sections[index].link;
        if link != NO_SECTION && object.sections[link as usize].fate == Fate::Discarded {
            object.sections[index].fate = Fate::Discarded;
        }
    }
}

/// Disassemblers want one such section, and cannot read several in a row.
fn keep_first_attributes(cx: Context, objects: &mut [Object]) {
    if let Some(kind) = cx.machine.features.attributes {
        let sections = objects.iter_mut().flat_map(|object| &mut object.sections);
        let kept = usize::from(cx.linker.format == Format::Executable);
        sections.filter(|it| it.kind == kind).skip(kept).for_each(|it| it.fate = Fate::Discarded);
    }
}

fn report_garbage(cx: Context, object: &Object) {
    for section in object.sections.iter().filter(|it| it.fate == Fate::Collected && it.size > 0) {
        cx.log.report(&format!("removing unused section {}:({})", object.name, text(section.name)));
    }
}
