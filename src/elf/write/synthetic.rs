//! The contents of the linker's own sections.

use object::elf;

use super::patcher::Patcher;
use super::{loader, plt, sframe};
use crate::elf::args::BuildId;
use crate::elf::gc::EH_FRAME;
use crate::elf::ids::{SectionId, SymbolId};
use crate::elf::layout::{COMMENT, CodePosition, FRAME_INDEX_HEADER, Image, Synthetic};
use crate::source::{Diagnostic, Error, ErrorKind};

/// Fills `out`, which is empty. Zeros at the end may be left out.
pub fn contents(patcher: &Patcher, which: Synthetic, out: &mut Vec<u8>) -> Result<(), Error> {
    let image = patcher.image;
    let dynamic = &image.plan.dynamic;
    match which {
        Synthetic::Interpreter => out.extend(image.link.interpreter.unwrap_or_default()),
        Synthetic::Comment => out.extend(COMMENT.as_bytes()),
        Synthetic::SysvHash => out.extend(&dynamic.sysv_hash),
        Synthetic::GnuHash => out.extend(&dynamic.gnu_hash),
        Synthetic::DynamicStrings => out.extend(&dynamic.strings),
        Synthetic::Versym => out.extend(&dynamic.versym),
        Synthetic::Verdef => out.extend(&dynamic.verdef),
        Synthetic::Verneed => out.extend(&dynamic.verneed),
        Synthetic::BuildId => build_id_note(image, out),
        Synthetic::Note(index) => out.extend(&image.link.notes[index].bytes),
        Synthetic::DynamicSymbols => loader::symbols(image, out),
        Synthetic::DynamicRecords => loader::records(image, out)?,
        Synthetic::PackedRecords => {
            for &entry in &image.layout.packed_records {
                image.cx.append(out, entry, image.cx.machine.word() as usize);
            }
        }
        Synthetic::StubRecords => loader::stub_records(image, out)?,
        Synthetic::Dynamic => loader::dynamic_section(image, out)?,
        Synthetic::Got => {
            let word = image.cx.machine.word() as usize;
            for slot in image.plan.tables.slots.values() {
                image.cx.append(out, image.value(slot.value), word);
            }
        }
        Synthetic::Stubs => plt::code(patcher, out)?,
        Synthetic::LazySlots => plt::lazy_slots(image, out),
        Synthetic::FrameIndex => frame_index(image, out)?,
        Synthetic::SFrame => {
            let table = image.plan.sframe.as_ref().expect("the section is made only for a table");
            sframe::write(image, table, out)?
        }
        Synthetic::FrameTerminator | Synthetic::Copies(_) => {}
    }
    Ok(())
}

/// A hash is left out here, since it is of all the rest of the output.
fn build_id_note(image: &Image, out: &mut Vec<u8>) {
    const OWNER: &[u8] = b"GNU\0";
    let Some(id) = &image.cx.settings.build_id else { return };
    for word in [OWNER.len() as u64, id.size() as u64, elf::NT_GNU_BUILD_ID.0.into()] {
        image.cx.append(out, word, 4);
    }
    out.extend(OWNER);
    if let BuildId::Given(bytes) = id {
        out.extend(bytes);
    }
}

pub fn cannot_unwind(
    patcher: &Patcher,
    code: CodePosition,
    address: u64,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    let target = patcher.image.layout.address_of_code(code);
    let template = patcher.image.cx.machine.cannot_unwind.as_ref().expect("layout has checked it");
    if patcher.instantiate(template, address, target, out)? {
        return Ok(());
    }
    let message = format!("the unwind index at {address:#x} cannot reach the code at {target:#x}");
    Err(Diagnostic::new(message).help("move the sections closer together").error(ErrorKind::Link))
}

/// `.eh_frame_hdr`: every function's address with that of its FDE, sorted for binary search.
fn frame_index(image: &Image, out: &mut Vec<u8>) -> Result<(), Error> {
    /// The version, and how the pointer to `.eh_frame`, the count and the table are encoded: in
    /// four bytes relative to the field, four bytes, and four bytes relative to this header.
    const ENCODINGS: [u8; 4] = [1, 0x1b, 0x03, 0x3b];
    let start = image.layout.synthetic(Synthetic::FrameIndex);
    let mut table = Vec::with_capacity(image.plan.fdes.values().map(Vec::len).sum());
    for (object, fdes) in &image.plan.fdes {
        table.extend(fdes.iter().map(|fde| {
            let function = image
                .symbol(SymbolId { object, index: fde.symbol })
                .wrapping_add_signed(fde.addend);
            [function, image.layout.address(SectionId { object, index: fde.section }, fde.offset)]
        }));
    }
    table.sort();
    let push_distance = |out: &mut Vec<u8>, from: u64, to: u64| {
        let distance = to.wrapping_sub(from);
        if image.cx.is_64() && i32::try_from(distance as i64).is_err() {
            let message = format!("`.eh_frame_hdr` at {start:#x} cannot reach {to:#x}");
            return Err(Diagnostic::new(message)
                .help("pass --no-eh-frame-hdr")
                .error(ErrorKind::Link));
        }
        image.cx.append(out, distance, 4);
        Ok(())
    };
    out.extend(ENCODINGS);
    push_distance(out, start + 4, image.layout.named(EH_FRAME).map_or(0, |it| it.address))?;
    image.cx.append(out, table.len() as u64, 4);
    debug_assert_eq!(out.len() as u64, FRAME_INDEX_HEADER);
    table.as_flattened().iter().try_for_each(|&address| push_distance(out, start, address))
}
