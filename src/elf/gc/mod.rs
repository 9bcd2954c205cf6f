//! The fourth phase: takes out what the output does not need. That is the sections which nothing
//! uses, under `--gc-sections`; the unwind entries of code that is gone; and excess padding.

mod cie;
mod frames;
mod mark;
mod orphans;
mod sframe;
mod trim;
mod worklist;

use frames::Frames;
pub use frames::{EH_FRAME, Fde};
pub use sframe::{HEADER_SIZE as SFRAME_HEADER_SIZE, SFrame};

use cranelift_entity::PrimaryMap;

use super::input::{Context, Liveness, Object};
use super::resolve::Resolved;
use super::support::text;
use crate::elf::ids::ObjectId;
use crate::source::Error;

/// A link whose sections have their final contents and sizes.
pub struct Live<'a> {
    pub link: Resolved<'a>,
    /// The live FDEs of each object.
    pub fdes: PrimaryMap<ObjectId, Vec<Fde>>,
    pub sframe: Option<SFrame<'a>>,
    /// The most memory that the objects' sections can take.
    pub loaded_size: u64,
}

pub fn collect(mut link: Resolved) -> Result<Live, Error> {
    let cx = link.cx;
    for object in link.objects.values_mut() {
        orphans::discard(cx, object);
    }
    // Without marking, each object is done in one visit.
    let mut frames: Vec<_> = link.objects.values().map(|_| None).collect();
    let mut marks = None;
    if cx.settings.collects_garbage {
        let parsed = cx.workers.map(link.objects.values_mut(), |object| Frames::parse(cx, object));
        let parsed = parsed.into_iter().collect::<Result<Vec<_>, _>>()?;
        marks = Some(mark::mark(&link, &parsed));
        frames = parsed.into_iter().map(Some).collect();
    }
    let swept = cx.workers.map(link.objects.iter_mut().zip(frames), |((id, object), frames)| {
        let frames = frames.map_or_else(|| Frames::parse(cx, object), Ok)?;
        sweep(object, marks.as_ref().map(|marks| marks.of(id)));
        let fdes = frames.prune(cx, object);
        trim::trim(cx, object)?;
        object.cuts.sort_by_key(|&(section, _)| section);
        let loaded = object.kept().filter(|(_, section)| section.is_loaded());
        Ok((fdes, loaded.fold(0, |sum: u64, (_, it)| sum.saturating_add(it.size + it.align()))))
    });
    let (fdes, sizes): (Vec<_>, Vec<_>) = swept.into_iter().collect::<Result<_, Error>>()?;
    let loaded_size = sizes.into_iter().fold(0, u64::saturating_add);
    for index in link.objects.keys() {
        let Object { cuts, sections, .. } = link.object(index);
        if cuts.iter().any(|&(section, _)| sections[section].has_globals) {
            link.move_globals(index);
        }
    }
    if cx.settings.prints_garbage && marks.is_some() {
        for object in link.objects.values() {
            report_garbage(cx, object);
        }
    }
    orphans::report(&link)?;
    let sframe = SFrame::merge(&link)?;
    Ok(Live { link, fdes: fdes.into(), sframe, loaded_size })
}

fn sweep(object: &mut Object, is_marked: Option<impl Iterator<Item = bool>>) {
    for (section, is_marked) in object.sections.values_mut().zip(is_marked.into_iter().flatten()) {
        if section.is_kept() && !is_marked {
            section.liveness = Liveness::Collected;
        }
    }
    if !object.has_link_order {
        return;
    }
    for index in object.sections.keys() {
        if let Some(described) = object.sections[index].link.expand()
            && object.sections[described].liveness == Liveness::Discarded
        {
            object.sections[index].liveness = Liveness::Discarded;
        }
    }
}

fn report_garbage(cx: Context, object: &Object) {
    for section in
        object.sections.values().filter(|it| it.liveness == Liveness::Collected && it.size > 0)
    {
        cx.log.report(&format!("removing unused section {}:({})", object.name, text(section.name)));
    }
}
