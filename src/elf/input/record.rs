//! Relocation records. They stay where they lie in the file, in its own format, except that those
//! of a big-endian file are first turned little-endian.

use crate::elf::ids::SymbolIndex;
use crate::ir::Size;
use crate::reloc::{Field, RecordLayout};

#[derive(Clone, Copy)]
pub struct Record {
    pub offset: u64,
    pub kind: u32,
    pub symbol: SymbolIndex,
    /// 0 where the format has none.
    pub addend: i64,
}

/// A record is two words, the offset and the type with the symbol, and perhaps an addend.
#[derive(Clone, Copy)]
pub struct RecordFormat {
    pub is_64: bool,
    pub has_addends: bool,
}

impl RecordFormat {
    fn word(self) -> usize {
        if self.is_64 { 8 } else { 4 }
    }

    pub fn stride(self) -> usize {
        self.word() * (2 + usize::from(self.has_addends))
    }

    pub fn count(self, records: &[u8]) -> usize {
        records.len() / self.stride()
    }

    /// The format, for the kernel.
    pub fn layout(self, symbol_stride: u32) -> RecordLayout {
        let field = |at, size| Some(Field::unsigned(at, size));
        let (site, kind, symbol, symbol_shift) = if self.is_64 {
            (Size::B8, field(8, Size::B4), field(12, Size::B4), 0)
        } else {
            (Size::B4, field(4, Size::B1), field(4, Size::B4), 8)
        };
        let plain = RecordLayout::plain(self.stride() as u32, site);
        RecordLayout { kind, symbol, symbol_shift, symbol_stride, ..plain }
    }

    pub fn addend_field(self) -> Field {
        if self.is_64 {
            Field::unsigned(16, Size::B8)
        } else {
            Field { at: 8, size: Size::B4, signed: true }
        }
    }

    #[inline(always)]
    fn decode(self, bytes: &[u8]) -> Record {
        if self.is_64 {
            let words = bytes.as_chunks().0;
            let info = u64::from_le_bytes(words[1]);
            let addend = words.get(2).map_or(0, |&word| i64::from_le_bytes(word));
            let offset = u64::from_le_bytes(words[0]);
            Record { offset, kind: info as u32, symbol: SymbolIndex((info >> 32) as u32), addend }
        } else {
            let words = bytes.as_chunks().0;
            let info = u32::from_le_bytes(words[1]);
            let addend = words.get(2).map_or(0, |&word| i32::from_le_bytes(word)).into();
            let offset = u32::from_le_bytes(words[0]).into();
            Record { offset, kind: info & 0xff, symbol: SymbolIndex(info >> 8), addend }
        }
    }

    pub fn encode(self, record: Record, records: &mut Vec<u8>) {
        let info =
            u64::from(record.symbol.0) << if self.is_64 { 32 } else { 8 } | u64::from(record.kind);
        let words = [record.offset, info, record.addend as u64];
        for word in &words[..self.stride() / self.word()] {
            records.extend_from_slice(&word.to_le_bytes()[..self.word()]);
        }
    }

    #[inline]
    pub fn all(self, records: &[u8]) -> impl ExactSizeIterator<Item = Record> + Clone {
        records.chunks_exact(self.stride()).map(move |bytes| self.decode(bytes))
    }

    #[inline]
    pub fn at(self, records: &[u8], index: usize) -> Record {
        self.decode(&records[index * self.stride()..][..self.stride()])
    }

    /// How many symbols a record can tell apart.
    pub fn most_symbols(self) -> usize {
        if self.is_64 { u32::MAX as usize } else { 1 << 24 }
    }

    pub fn set_symbol(self, records: &mut [u8], index: usize, symbol: SymbolIndex) {
        let (at, len) = if self.is_64 { (12, 4) } else { (5, 3) };
        records[index * self.stride() + at..][..len]
            .copy_from_slice(&symbol.0.to_le_bytes()[..len]);
    }

    pub fn set_addend(self, records: &mut [u8], index: usize, addend: i64) {
        let field = &mut records[index * self.stride() + 2 * self.word()..][..self.word()];
        field.copy_from_slice(&addend.to_le_bytes()[..self.word()]);
    }

    pub fn collect(self, records: impl Iterator<Item = Record>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(records.size_hint().1.unwrap_or(0) * self.stride());
        records.for_each(|record| self.encode(record, &mut bytes));
        bytes
    }

    pub fn swap_bytes(self, records: &[u8]) -> Vec<u8> {
        records.chunks(self.word()).flat_map(|word| word.iter().rev()).copied().collect()
    }
}
