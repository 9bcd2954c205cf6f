//! What the loader reads and that depends on addresses: its records, its symbols and `.dynamic`.

use object::elf;
use object::write::elf::{Rel, Sym};

use super::symbol;
use crate::elf::ids::{GlobalId, ObjectId, SectionId, SymbolId};
use crate::elf::layout::{DynamicValue, Image};
use crate::elf::resolve::Key;
use crate::elf::scan::{DynamicOrigin, RecordId, Slot, StubSlot, lacks};
use crate::reloc::Dynamic;
use crate::source::{Diagnostic, Error, ErrorKind};

struct Records<'a> {
    image: &'a Image<'a>,
    list: Vec<Rel>,
}

impl Records<'_> {
    /// Writes out the records so far.
    fn flush(&mut self, out: &mut Vec<u8>) {
        let cx = self.image.cx;
        for record in self.list.drain(..) {
            cx.encoder().relocation(out, cx.machine.has_addends, &record);
        }
    }

    fn push(
        &mut self,
        kind: Dynamic,
        address: u64,
        symbol: Option<GlobalId>,
        addend: u64,
    ) -> Result<(), Error> {
        let Image { cx, link, .. } = *self.image;
        let name = || format!("the `dynamic` type `{}`", Dynamic::ALL[kind as usize].1);
        let number = cx.machine.dynamic_type(kind).ok_or_else(|| lacks(link, &name()))?;
        self.push_type(number, address, symbol, addend);
        Ok(())
    }

    fn push_type(&mut self, number: u32, address: u64, symbol: Option<GlobalId>, addend: u64) {
        let plan = self.image.plan;
        self.list.push(Rel {
            r_offset: address,
            r_sym: symbol.and_then(|id| plan.dynamic.indices.get(id).copied()).unwrap_or(0),
            r_type: elf::RelocationType(number),
            r_addend: addend as i64,
        });
    }

    /// Those of the slots whose kind of relocation is `wanted`.
    fn of_slots(&mut self, wanted: impl Fn(&Slot, Dynamic) -> bool) -> Result<(), Error> {
        for (index, slot) in &self.image.plan.tables.slots {
            if let Some((kind, symbol)) = slot.relocation.filter(|&(kind, _)| wanted(slot, kind)) {
                self.push(
                    kind,
                    self.image.slot_address(index),
                    symbol,
                    self.image.value(slot.value),
                )?;
            }
        }
        Ok(())
    }

    fn of_pointers(
        &mut self,
        object: ObjectId,
        sites: &[RecordId],
        kind: Dynamic,
    ) -> Result<(), Error> {
        let image = self.image;
        for site in sites {
            let section = SectionId { object, index: site.section };
            let record =
                image.cx.records().at(image.link.section(section).records, site.record as usize);
            let address = image.layout.address(section, record.offset);
            let symbol = SymbolId { object, index: record.symbol };
            let addend = image.addend(object, &record, record.addend);
            match image.link.key(symbol) {
                Key::Global(id) if kind == Dynamic::Pointer => {
                    match image.plan.usage.rules.for_loader(record.kind) {
                        Some(rule) => self.push_type(rule.number, address, Some(id), addend as u64),
                        None => self.push(kind, address, Some(id), addend as u64)?,
                    }
                }
                _ => self.push(
                    kind,
                    address,
                    None,
                    image.symbol(symbol).wrapping_add_signed(addend),
                )?,
            }
        }
        Ok(())
    }
}

/// `.rela.dyn`. The relative records come first, since the loader has a faster loop for them.
pub fn records(image: &Image, out: &mut Vec<u8>) -> Result<(), Error> {
    let settings = image.cx.settings;
    let mut records = Records { image, list: Vec::new() };
    for (object, usage) in &image.plan.usage.objects {
        records.of_pointers(object, &usage.findings.relative, Dynamic::Relative)?;
        records.flush(out);
    }
    records.of_slots(|_, kind| kind == Dynamic::Relative && !settings.packs_relative)?;
    records.flush(out);
    records.of_slots(|slot, kind| kind != Dynamic::Relative && !slot.is_for_stub())?;
    for (object, usage) in &image.plan.usage.objects {
        records.of_pointers(object, &usage.findings.symbolic, Dynamic::Pointer)?;
    }
    if !settings.keeps_record_order {
        // The loader remembers the last symbol that it looked up.
        records.list.sort_by_key(|record| record.r_sym);
    }
    for copy in &image.plan.tables.copies {
        records.push(Dynamic::Copy, image.locate_copy(copy).address, Some(copy.symbol), 0)?;
    }
    records.flush(out);
    Ok(())
}

/// `.rela.plt`. An IFUNC's resolver may call through a stub, so those are bound first.
pub fn stub_records(image: &Image, out: &mut Vec<u8>) -> Result<(), Error> {
    let mut records = Records { image, list: Vec::new() };
    for (index, &function) in
        image.plan.tables.lazy.iter().flat_map(|lazy| &lazy.functions).enumerate()
    {
        records.push(
            Dynamic::JumpSlot,
            image.stub_slot_address(StubSlot::Lazy(index)),
            Some(function),
            0,
        )?;
    }
    records.of_slots(|_, kind| kind == Dynamic::JumpSlot)?;
    records.of_slots(|_, kind| kind == Dynamic::Irelative)?;
    records.flush(out);
    Ok(())
}

pub fn symbols(image: &Image, out: &mut Vec<u8>) {
    let encoder = image.cx.encoder();
    encoder.null_symbol(out);
    for &(origin, st_name) in &image.plan.dynamic.symbols {
        let symbol = match origin {
            DynamicOrigin::Global(id) => symbol::for_loader(image, id),
            DynamicOrigin::Alias { library, index } => symbol::alias(image, library, index),
        };
        encoder.symbol(out, &Sym { st_name, ..symbol });
    }
}

pub fn dynamic_section(image: &Image, out: &mut Vec<u8>) -> Result<(), Error> {
    for &(tag, operand) in &image.layout.dynamic_entries {
        let value = match operand {
            DynamicValue::Number(number) => number,
            DynamicValue::Synthetic(which) => image.layout.synthetic(which),
            DynamicValue::Symbol(id) => image.address(Key::Global(id)),
            DynamicValue::SectionStart(name) => image.layout.named(name).map_or(0, |it| it.address),
            DynamicValue::SectionSize(name) => image.layout.named(name).map_or(0, |it| it.size),
        };
        image.cx.encoder().dynamic(out, tag, value).map_err(|_| {
            Diagnostic::new(format!("{value:#x} does not fit in the dynamic section"))
                .error(ErrorKind::Limit)
        })?;
    }
    Ok(())
}
