//! Relocation records, which stay in the file's own format: `Elf64_Rela`, or `Elf32_Rel` for i386.

use object::LittleEndian as Le;
use object::elf::{Rel32, Rela64};

use crate::ir::Size;
use crate::reloc::{Field, Machine, RecordLayout};

pub(super) const ADDEND: Field = Field::unsigned(16, Size::B8);

#[derive(Clone, Copy)]
pub(super) struct Record {
    pub offset: u64,
    pub kind: u32,
    pub symbol: usize,
    pub addend: u64,
}

pub(super) fn stride(machine: Machine) -> usize {
    if machine.has_addends() { size_of::<Rela64<Le>>() } else { size_of::<Rel32<Le>>() }
}

/// The format, for the kernel.
pub(super) fn layout(machine: Machine, symbol_stride: u32) -> RecordLayout {
    let field = |at, size| Some(Field::unsigned(at, size));
    let (site, kind, symbol, symbol_shift) = if machine.has_addends() {
        (Size::B8, field(8, Size::B4), field(12, Size::B4), 0)
    } else {
        (Size::B4, field(4, Size::B1), field(4, Size::B4), 8)
    };
    let plain = RecordLayout::plain(stride(machine) as u32, site);
    RecordLayout { kind, symbol, symbol_shift, symbol_stride, ..plain }
}

#[inline]
fn decode(bytes: &[u8]) -> Record {
    if let Ok((rela, _)) = object::from_bytes::<Rela64<Le>>(bytes) {
        let (info, addend) = (rela.r_info.get(Le), rela.r_addend.get(Le) as u64);
        let (kind, symbol) = (info as u32, (info >> 32) as usize);
        return Record { offset: rela.r_offset.get(Le), kind, symbol, addend };
    }
    let (rel, _) = object::from_bytes::<Rel32<Le>>(bytes).expect("a whole record");
    let (offset, info) = (rel.r_offset.get(Le).into(), rel.r_info.get(Le));
    Record { offset, kind: info & 0xff, symbol: info as usize >> 8, addend: 0 }
}

pub(super) fn all(machine: Machine, records: &[u8]) -> impl Iterator<Item = Record> {
    records.chunks_exact(stride(machine)).map(decode)
}

pub(super) fn at(machine: Machine, records: &[u8], index: usize) -> Record {
    decode(&records[index * stride(machine)..][..stride(machine)])
}

/// The records whose offset `relocate` keeps, each with its new one.
pub(super) fn moved(
    machine: Machine,
    records: &[u8],
    relocate: impl Fn(Record) -> Option<u64>,
) -> Vec<u8> {
    let (mut kept, word) = (Vec::new(), machine.width().bytes());
    for bytes in records.chunks_exact(stride(machine)) {
        if let Some(offset) = relocate(decode(bytes)) {
            kept.extend_from_slice(&offset.to_le_bytes()[..word]);
            kept.extend_from_slice(&bytes[word..]);
        }
    }
    kept
}
