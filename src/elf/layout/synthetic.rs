//! The linker's own sections: which of them this output has, and how large they are.

use object::elf::{self, SectionFlags, SectionType};

use super::section::Synthetic;
use crate::elf::args::Format;
use crate::elf::gc::EH_FRAME;
use crate::elf::input::Section;
use crate::elf::scan::Plan;

/// Tells whoever looks at the output what linked it.
pub const COMMENT: &str = concat!("Linker: cairn ", env!("CARGO_PKG_VERSION"), "\0");
/// A note's three words and its owner, `GNU`.
pub const BUILD_ID_HEADER: u64 = 16;
pub const FRAME_INDEX_HEADER: u64 = 12;

/// Each as an input section without contents. `dynamic_entries` is the length of `.dynamic`.
pub fn sections(plan: &Plan, dynamic_entries: usize) -> Vec<(Synthetic, Section<'static>)> {
    let Plan { link, tables, dynamic, .. } = plan;
    let cx = link.cx;
    let encoder = cx.encoder();
    let word = cx.machine.word();
    let is_elf = cx.linker.format == Format::Executable;
    let mut sections = Vec::new();
    let mut add =
        |which, name: &'static str, kind: SectionType, flags: SectionFlags, size: u64, align| {
            // Code may measure from the GOT even if that is empty.
            if size > 0 || which == Synthetic::Got {
                sections.push((which, Section::new(name.as_bytes(), kind, flags, size, align)));
            }
        };
    let read = elf::SHF_ALLOC;
    let write = elf::SHF_ALLOC | elf::SHF_WRITE;

    let interpreter = link.interpreter.map_or(0, |path| path.len() as u64 + 1);
    add(Synthetic::Interpreter, ".interp", elf::SHT_PROGBITS, read, interpreter, 1);
    if let Some(id) = cx.settings.build_id.as_ref().filter(|_| is_elf) {
        let size = BUILD_ID_HEADER + id.size().next_multiple_of(4) as u64;
        add(Synthetic::BuildId, ".note.gnu.build-id", elf::SHT_NOTE, read, size, 4);
    }
    for (index, note) in link.notes.iter().enumerate().filter(|_| is_elf) {
        add(
            Synthetic::Note(index),
            note.section,
            elf::SHT_NOTE,
            read,
            note.bytes.len() as u64,
            note.align,
        );
    }
    if link.is_dynamic {
        let symbols = (dynamic.symbols.len() as u64 + 1) * encoder.sym_size();
        let size = |bytes: &[u8]| bytes.len() as u64;
        add(Synthetic::SysvHash, ".hash", elf::SHT_HASH, read, size(&dynamic.sysv_hash), 4);
        add(
            Synthetic::GnuHash,
            ".gnu.hash",
            elf::SHT_GNU_HASH,
            read,
            size(&dynamic.gnu_hash),
            word,
        );
        add(Synthetic::DynamicSymbols, ".dynsym", elf::SHT_DYNSYM, read, symbols, word);
        add(Synthetic::DynamicStrings, ".dynstr", elf::SHT_STRTAB, read, size(&dynamic.strings), 1);
        add(Synthetic::Versym, ".gnu.version", elf::SHT_GNU_VERSYM, read, size(&dynamic.versym), 2);
        add(
            Synthetic::Verdef,
            ".gnu.version_d",
            elf::SHT_GNU_VERDEF,
            read,
            size(&dynamic.verdef),
            4,
        );
        add(
            Synthetic::Verneed,
            ".gnu.version_r",
            elf::SHT_GNU_VERNEED,
            read,
            size(&dynamic.verneed),
            4,
        );
        let entries = dynamic_entries as u64 * encoder.dyn_size();
        add(Synthetic::Dynamic, ".dynamic", elf::SHT_DYNAMIC, write, entries, word);
    }

    let (for_data, for_stubs, kind) = match cx.machine.has_addends {
        true => (".rela.dyn", ".rela.plt", elf::SHT_RELA),
        false => (".rel.dyn", ".rel.plt", elf::SHT_REL),
    };
    let counts = plan.record_counts();
    let record = cx.records().stride() as u64;
    add(
        Synthetic::DynamicRecords,
        for_data,
        kind,
        read,
        (counts.relative + counts.other) * record,
        word,
    );
    // Layout makes it larger, once the addresses are known.
    add(
        Synthetic::PackedRecords,
        ".relr.dyn",
        elf::SHT_RELR,
        read,
        counts.packed.min(1) * word,
        word,
    );
    add(Synthetic::StubRecords, for_stubs, kind, read, counts.for_stubs * record, word);
    add(
        Synthetic::Stubs,
        ".plt",
        elf::SHT_PROGBITS,
        read | elf::SHF_EXECINSTR,
        tables.stubs_size,
        16,
    );
    add(Synthetic::Got, ".got", elf::SHT_PROGBITS, write, tables.slots.len() as u64 * word, word);
    if let Some(lazy) = tables.lazy_in_use() {
        let size = lazy.slot(lazy.functions.len()) * word;
        add(Synthetic::LazySlots, ".got.plt", elf::SHT_PROGBITS, write, size, word);
    }
    let [variables, constants] = tables.copy_areas;
    add(Synthetic::Copies(0), ".bss", elf::SHT_NOBITS, write, variables.size, variables.align);
    add(
        Synthetic::Copies(1),
        ".data.rel.ro",
        elf::SHT_PROGBITS,
        write,
        constants.size,
        constants.align,
    );

    let fdes = plan.fdes.values().map(Vec::len).sum::<usize>() as u64;
    if fdes > 0 && cx.settings.has_frame_index {
        let size = FRAME_INDEX_HEADER + 8 * fdes;
        add(Synthetic::FrameIndex, ".eh_frame_hdr", elf::SHT_PROGBITS, read, size, 4);
    }
    let has_frames =
        link.objects.values().flat_map(|it| it.kept()).any(|(_, it)| it.name == EH_FRAME);
    if has_frames {
        add(Synthetic::FrameTerminator, ".eh_frame", elf::SHT_PROGBITS, read, 4, 4);
    }
    if let Some(table) = &plan.sframe {
        add(Synthetic::SFrame, ".sframe", table.kind, read, table.size(), word);
    }
    if is_elf {
        let strings = elf::SHF_MERGE | elf::SHF_STRINGS;
        add(Synthetic::Comment, ".comment", elf::SHT_PROGBITS, strings, COMMENT.len() as u64, 1);
    }
    sections
}

/// The size of each entry, for a section that is a table.
pub fn entry_size(plan: &Plan, which: Synthetic) -> u64 {
    let cx = plan.link.cx;
    match which {
        Synthetic::SysvHash => 4,
        Synthetic::GnuHash if !cx.is_64() => 4,
        Synthetic::DynamicSymbols => cx.encoder().sym_size(),
        Synthetic::Versym => 2,
        Synthetic::DynamicRecords | Synthetic::StubRecords => cx.records().stride() as u64,
        Synthetic::PackedRecords => cx.machine.word(),
        Synthetic::Dynamic => cx.encoder().dyn_size(),
        Synthetic::Comment => 1,
        _ => 0,
    }
}
