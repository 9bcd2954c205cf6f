//! Changes that input sections need before they can be laid out.

use object::elf;

use crate::elf::ids::SectionIndex;
use crate::elf::input::{Context, Cuts, Object, Record, Section};
use crate::reloc::Template;
use crate::source::{Diagnostic, Error};

pub fn trim<'a>(cx: Context<'a>, object: &mut Object<'a>) -> Result<(), Error> {
    for index in object.sections.keys() {
        let section = &object.sections[index];
        if !section.is_kept() || !section.is_loaded() || section.is_trimmed {
            continue;
        }
        let starts_with = |start| !section.family.is_usual() && section.name.starts_with(start);
        if starts_with(b".ctors") || starts_with(b".dtors") {
            convert_old_constructors(cx, object, index);
        } else if cx.machine.features.unwind_index.as_ref().is_some_and(|it| it.0 == section.kind) {
            drop_redundant_unwind_entries(cx, object, index);
        } else if let Some(marker) = cx.machine.features.trim_padding {
            trim_padding(cx, object, index, marker).map_err(|offset| {
                Diagnostic::new("malformed object: bad alignment padding")
                    .at(object.site(cx, index, offset))
            })?;
        }
        // Compilers may align `.init_array` and its like to 16 bytes. The C library would call the
        // zeros between two such sections as a function, so they are packed by words.
        let section = &mut object.sections[index];
        if section.is_function_array() {
            section.align_log2 = section.align_log2.min(cx.machine.word().ilog2() as u8);
        }
    }
    Ok(())
}

/// Empties a section of the unwind index (`.ARM.exidx`) if its code is empty, or if all its entries
/// say "cannot unwind". Layout adds one such entry for a whole run of such code.
fn drop_redundant_unwind_entries(cx: Context, object: &mut Object, index: SectionIndex) {
    let Some(Template { code: cannot_unwind, .. }) = &cx.machine.cannot_unwind else { return };
    let section = &object.sections[index];
    // An entry's first half is the function's address.
    let half = cannot_unwind.len() / 2;
    let is_redundant = section
        .data
        .chunks(cannot_unwind.len())
        .all(|entry| entry.get(half..) == Some(&cannot_unwind[half..]));
    let has_no_code = section.link.expand().is_some_and(|code| object.sections[code].size == 0);
    if is_redundant && !cx.settings.keeps_unwind_entries || has_no_code {
        let section = &mut object.sections[index];
        *section = Section { data: &[], records: &[], size: 0, ..*section };
    }
}

/// Gives a section `data`, which is its contents less `cuts`, and moves its records to match.
pub fn apply_cuts<'a>(
    cx: Context<'a>,
    object: &mut Object<'a>,
    index: SectionIndex,
    data: Vec<u8>,
    cuts: Cuts,
) {
    let section = &mut object.sections[index];
    let kept = cx.records().all(section.records).filter(|record| !cuts.contains(record.offset));
    let moved = kept.map(|record| Record { offset: cuts.moved(record.offset), ..record });
    section.records = cx.arena.keep(cx.records().collect(moved));
    section.size = data.len() as u64;
    section.data = cx.arena.keep(data);
    section.is_trimmed = true;
    object.cuts.push((index, cuts));
}

/// Handles alignment relocations, such as `R_RISCV_ALIGN`. Under linker relaxation the assembler
/// cannot know the final padding, so it emits the worst case, with that length as the addend. Even
/// a linker that does not relax must delete the excess. An error is the offset of a bad record.
fn trim_padding<'a>(
    cx: Context<'a>,
    object: &mut Object<'a>,
    index: SectionIndex,
    marker: u32,
) -> Result<(), u64> {
    let section = &mut object.sections[index];
    let marks = cx.records().all(section.records).filter(|it| it.kind == marker && it.addend != 0);
    let mut marks: Vec<_> = marks.map(|mark| (mark.offset, mark.addend as u64)).collect();
    marks.sort_unstable();
    let shortest = cx.machine.no_ops.last().map_or(1, |no_op| no_op.len() as u64);
    let mut cuts = Cuts::default();
    let mut kept_padding = Vec::new();
    let mut done = 0;
    for (start, length) in marks {
        let end = start.checked_add(length).filter(|&end| end <= section.data.len() as u64);
        done = end.filter(|_| done <= start).ok_or(start)?;
        let align = (length + shortest).next_power_of_two();
        let at = start - cuts.removed();
        let needed = at.next_multiple_of(align) - at;
        if needed > length {
            return Err(start);
        } else if needed < length {
            kept_padding.push(at as usize..(at + needed) as usize);
            cuts.push(start + needed..done);
        }
        section.align_log2 = section.align_log2.max(align.trailing_zeros() as u8);
    }
    if cuts.removed() > 0 {
        let mut data = cuts.apply(section.data);
        kept_padding.into_iter().for_each(|gap| cx.machine.fill_with_no_ops(&mut data[gap]));
        apply_cuts(cx, object, index, data, cuts);
    }
    Ok(())
}

/// Nothing runs `.ctors` and `.dtors` any more, so they become `.init_array` and `.fini_array`, as
/// in GNU ld. Those run in the opposite order, and count priorities the other way.
fn convert_old_constructors<'a>(cx: Context<'a>, object: &mut Object<'a>, index: SectionIndex) {
    let file = object.name.path.rsplit('/').next().unwrap_or_default();
    let section = &mut object.sections[index];
    let (old, suffix) = section.name.split_at(".ctors".len());
    let priority =
        str::from_utf8(suffix).ok().and_then(|it| it.strip_prefix('.')?.parse::<u16>().ok());
    let word = cx.machine.word();
    // An old C runtime has the list's two ends in these files, which are not functions.
    let has_sentinel = file.starts_with("crtbegin") || file.starts_with("crtend");
    let is_whole = section.data.len() as u64 == section.size && section.size.is_multiple_of(word);
    if has_sentinel || !is_whole || priority.is_none() && !suffix.is_empty() {
        return;
    }
    let (name, kind) = match old {
        b".ctors" => (".init_array", elf::SHT_INIT_ARRAY),
        _ => (".fini_array", elf::SHT_FINI_ARRAY),
    };
    let suffix = priority.map_or(String::new(), |priority| format!(".{}", u16::MAX - priority));
    let last = section.size.wrapping_sub(word);
    let mirrored = |record: Record| Record { offset: last.wrapping_sub(record.offset), ..record };
    section.name = cx.arena.keep(format!("{name}{suffix}").into());
    section.kind = kind;
    section.flags |= elf::SHF_WRITE;
    section.entry_size = 0;
    section.data = cx.arena.keep(section.data.rchunks(word as usize).flatten().copied().collect());
    section.records =
        cx.arena.keep(cx.records().collect(cx.records().all(section.records).map(mirrored)));
}
