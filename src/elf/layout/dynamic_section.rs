//! The entries of `.dynamic`, through which the loader finds everything else.

use object::elf::{self, DynamicTag};

use super::section::Synthetic;
use crate::elf::args::{Kind, Symbolic};
use crate::elf::ids::GlobalId;
use crate::elf::resolve::Key;
use crate::elf::scan::Plan;
use crate::reloc::Source;

/// An entry's value, which may have to wait for addresses.
#[derive(Clone, Copy)]
pub enum DynamicValue {
    Number(u64),
    Synthetic(Synthetic),
    Symbol(GlobalId),
    SectionStart(&'static [u8]),
    SectionSize(&'static [u8]),
}

pub fn entries(
    plan: &Plan,
    has_section: impl Fn(&[u8]) -> bool,
) -> Vec<(DynamicTag, DynamicValue)> {
    use DynamicValue::{Number, SectionSize, SectionStart};
    let Plan { link, dynamic, usage, .. } = plan;
    let cx = link.cx;
    let at = DynamicValue::Synthetic;
    let named = dynamic.named_entries.iter().map(|&(tag, string)| (tag, Number(string.into())));
    let mut entries: Vec<_> = named.collect();

    for (tag, function) in [elf::DT_INIT, elf::DT_FINI].into_iter().zip(link.init_and_fini()) {
        entries.extend(function.map(|id| (tag, DynamicValue::Symbol(id))));
    }
    let arrays: [(&[u8], _, _); 3] = [
        (b".preinit_array", elf::DT_PREINIT_ARRAY, elf::DT_PREINIT_ARRAYSZ),
        (b".init_array", elf::DT_INIT_ARRAY, elf::DT_INIT_ARRAYSZ),
        (b".fini_array", elf::DT_FINI_ARRAY, elf::DT_FINI_ARRAYSZ),
    ];
    for (name, start, size) in arrays.into_iter().filter(|(name, ..)| has_section(name)) {
        entries.extend([(start, SectionStart(name)), (size, SectionSize(name))]);
    }

    entries.extend([
        (elf::DT_SYMTAB, at(Synthetic::DynamicSymbols)),
        (elf::DT_SYMENT, Number(cx.encoder().sym_size())),
        (elf::DT_STRTAB, at(Synthetic::DynamicStrings)),
        (elf::DT_STRSZ, Number(dynamic.strings.len() as u64)),
    ]);
    let tables = [
        (elf::DT_HASH, Synthetic::SysvHash, &dynamic.sysv_hash),
        (elf::DT_GNU_HASH, Synthetic::GnuHash, &dynamic.gnu_hash),
        (elf::DT_VERSYM, Synthetic::Versym, &dynamic.versym),
        (elf::DT_VERDEF, Synthetic::Verdef, &dynamic.verdef),
        (elf::DT_VERNEED, Synthetic::Verneed, &dynamic.verneed),
    ];
    entries.extend(
        tables.iter().filter(|it| !it.2.is_empty()).map(|&(tag, table, _)| (tag, at(table))),
    );

    let [table, table_size, record_size, relative_count] = match cx.machine.has_addends {
        true => [elf::DT_RELA, elf::DT_RELASZ, elf::DT_RELAENT, elf::DT_RELACOUNT],
        false => [elf::DT_REL, elf::DT_RELSZ, elf::DT_RELENT, elf::DT_RELCOUNT],
    };
    let counts = plan.record_counts();
    let stride = cx.records().stride() as u64;
    if counts.relative + counts.other > 0 {
        entries.extend([
            (table, at(Synthetic::DynamicRecords)),
            (table_size, Number((counts.relative + counts.other) * stride)),
            (record_size, Number(stride)),
        ]);
    }
    if counts.packed > 0 {
        entries.extend([
            (elf::DT_RELR, at(Synthetic::PackedRecords)),
            (elf::DT_RELRSZ, SectionSize(b".relr.dyn")),
            (elf::DT_RELRENT, Number(cx.machine.word())),
        ]);
    }
    if counts.for_stubs > 0 {
        entries.extend([
            (elf::DT_JMPREL, at(Synthetic::StubRecords)),
            (elf::DT_PLTRELSZ, Number(counts.for_stubs * stride)),
            (elf::DT_PLTREL, Number(table.0 as u64)),
            (
                elf::DT_PLTGOT,
                at(if plan.tables.lazy_in_use().is_some() {
                    Synthetic::LazySlots
                } else {
                    Synthetic::Got
                }),
            ),
        ]);
    }

    if let Some((_, Some(tag))) = cx.machine.features.landing_pads
        && link.has_landing_pads
        && !plan.tables.stubs.is_empty()
    {
        entries.push((DynamicTag(tag.into()), Number(0)));
    }

    let has_stub = |&id: &GlobalId| plan.tables.entries_of(Key::Global(id)).stub.is_some();
    if let Some((_, tag)) = cx.machine.features.variant_calls
        && link.variant_calls.iter().any(has_stub)
    {
        entries.push((DynamicTag(tag.into()), Number(0)));
    }

    let is_shared = cx.settings.kind == Kind::Shared;
    let has_text_relocations = usage.objects.values().any(|it| it.findings.has_text_relocations);
    let binds_now = plan.tables.lazy.is_none();
    let mut flags = elf::DynamicFlags(0);
    for (flag, is_set) in [
        (elf::DF_BIND_NOW, binds_now),
        (elf::DF_TEXTREL, has_text_relocations),
        (elf::DF_ORIGIN, cx.settings.loader_flags & elf::DF_1_ORIGIN.0 != 0),
        (
            elf::DF_SYMBOLIC,
            is_shared
                && cx.settings.symbolic == Symbolic::All
                && cx.settings.exported_patterns.is_empty()
                && cx.settings.exported_lists.is_empty()
                && cx.settings.dynamic_lists.is_empty(),
        ),
        (elf::DF_STATIC_TLS, is_shared && usage.reads(Source::TpSlot)),
    ] {
        flags.0 |= if is_set { flag.0 } else { 0 };
    }
    let pie = if cx.settings.kind == Kind::Pie { elf::DF_1_PIE.0 } else { 0 };
    let now = if binds_now { elf::DF_1_NOW.0 } else { 0 };
    let numbers = [
        (elf::DT_VERDEFNUM, dynamic.verdef_count.into()),
        (elf::DT_VERNEEDNUM, dynamic.verneed_count.into()),
        (relative_count, counts.relative),
        (elf::DT_FLAGS, flags.0),
        (elf::DT_FLAGS_1, cx.settings.loader_flags | now | pie),
    ];
    entries.extend(
        numbers.into_iter().filter(|it| it.1 > 0).map(|(tag, number)| (tag, Number(number))),
    );
    let markers = [
        (elf::DT_TEXTREL, has_text_relocations),
        (elf::DT_DEBUG, !is_shared),
        (elf::DT_NULL, true),
    ];
    entries.extend(markers.into_iter().filter(|it| it.1).map(|(tag, _)| (tag, Number(0))));
    entries
}
