//! Writes the code of thunks, and the jumps to instructions that have been moved into one.

use super::patcher::Patcher;
use crate::elf::ids::SectionId;
use crate::elf::layout::{CodeSite, INSTRUCTION, Image, Island, ThunkTarget};
use crate::source::{Diagnostic, Error, ErrorKind};

pub fn island(patcher: &Patcher, island: &Island, out: &mut Vec<u8>) -> Result<(), Error> {
    let Image { cx, link, layout, .. } = *patcher.image;
    for thunk in &island.thunks {
        out.resize(thunk.offset as usize, 0);
        let target = match thunk.target {
            ThunkTarget::Symbol { symbol, source, addend } => {
                patcher.image.source(symbol, source).wrapping_add_signed(addend)
            }
            ThunkTarget::LandingPad { at, .. } => layout.address_in_island(at),
            ThunkTarget::BackFrom(site) => {
                out.extend(relocated_instruction(patcher, site)?);
                layout.address(site.section, site.offset + INSTRUCTION)
            }
        };
        let address = island.address + thunk.offset + thunk.lead();
        if patcher.instantiate(thunk.template, address, target, out)? {
            continue;
        }
        return Err(match thunk.target {
            ThunkTarget::BackFrom(site) => too_far(patcher.image, site),
            ThunkTarget::Symbol { symbol, .. } | ThunkTarget::LandingPad { symbol, .. } => {
                let name = cx.readable(link.name_of(link.key(symbol)));
                let message =
                    format!("the thunk at {address:#x} cannot reach `{name}` at {target:#x}");
                let problem =
                    Diagnostic::new(message).at(link.object(symbol.object).name.to_string());
                problem.help("move the sections closer together").error(ErrorKind::Link)
            }
        });
    }
    Ok(())
}

/// The instructions that errata displace do not depend on their own address, so each is relocated as if it
/// had stayed. If that fails, the pass over its section reports it.
fn relocated_instruction(patcher: &Patcher, site: CodeSite) -> Result<Vec<u8>, Error> {
    let Image { cx, link, .. } = *patcher.image;
    let section = link.section(site.section);
    let start = site.offset as usize;
    let mut bytes = section.data[start..][..INSTRUCTION as usize].to_vec();
    let mut scratch = Vec::new();
    for (nth, record) in cx.records().all(section.records).enumerate() {
        if record.offset == site.offset {
            let records =
                patcher.prepare(site.section, nth..nth + 1, &mut bytes, start, &mut scratch);
            patcher.apply(site.section, records, 0, &mut bytes, start)?;
        }
    }
    Ok(bytes)
}

/// Puts a jump in the place of each displaced instruction in `bytes`, which start at offset `start` of a
/// section. An instruction may lie only partly in them.
#[inline]
pub fn add_jumps(
    patcher: &Patcher,
    section: SectionId,
    bytes: &mut [u8],
    start: u64,
) -> Result<(), Error> {
    let layout = patcher.image.layout;
    if layout.displaced.is_empty() {
        return Ok(());
    }
    let offsets = [start.saturating_sub(INSTRUCTION - 1), start + bytes.len() as u64];
    let [first, end] = offsets.map(|offset| CodeSite { section, offset });
    for (&site, &(place, template)) in layout.displaced.range(first..end) {
        let mut jump = Vec::new();
        let address = layout.address(section, site.offset);
        if !patcher.instantiate(template, address, layout.address_in_island(place), &mut jump)? {
            return Err(too_far(patcher.image, site));
        }
        for (offset, byte) in (site.offset..).zip(jump) {
            if let Some(place) = bytes.get_mut(offset.wrapping_sub(start) as usize) {
                *place = byte;
            }
        }
    }
    Ok(())
}

fn too_far(image: &Image, site: CodeSite) -> Error {
    let place =
        image.link.object(site.section.object).site(image.cx, site.section.index, site.offset);
    let problem = Diagnostic::new(
        "an erratum affects this instruction, and there is no room nearby to move it to",
    );
    problem.at(place).help("compile with -ffunction-sections").error(ErrorKind::Link)
}
