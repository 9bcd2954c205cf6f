//! `.sframe`: a compact table for stack tracers, which `as --gsframe` writes.
//!
//! It has a header, a descriptor for each function, and then each function's rows. A reader expects one
//! header and sorted descriptors, so the objects' sections cannot be joined as they are. Versions 1 and
//! 2 of the format differ only in the size of a descriptor.

use object::elf;

use super::frames::section_of;
use crate::elf::ids::{ObjectId, SectionIndex, SymbolId};
use crate::elf::input::{Context, Object};
use crate::elf::resolve::Resolved;
use crate::source::{Diagnostic, Error, ErrorKind};

const MAGIC: u64 = 0xdee2;
pub const HEADER_SIZE: usize = 28;
/// This flag says that every function keeps a frame pointer.
const HAS_FRAME_POINTERS: u8 = 2;

/// The header's fields up to the counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Preamble {
    pub version: u8,
    pub flags: u8,
    /// The ABI, and the fixed offsets of the frame pointer and the return address.
    pub abi: [u8; 3],
}

pub struct TracedFunction<'a> {
    /// The function is at this symbol plus `addend`.
    pub symbol: SymbolId,
    pub addend: i64,
    pub descriptor: &'a [u8],
    pub rows: &'a [u8],
    pub row_count: u64,
}

/// The entries of all functions that stay.
pub struct SFrame<'a> {
    pub preamble: Preamble,
    pub kind: elf::SectionType,
    pub functions: Vec<TracedFunction<'a>>,
}

impl<'a> SFrame<'a> {
    /// `None` if no object has such a section.
    pub fn merge(link: &Resolved<'a>) -> Result<Option<Self>, Error> {
        let mut merged: Option<Self> = None;
        for (id, object) in &link.objects {
            for &index in &object.sframes {
                let refusal = |message: &str| {
                    let problem = Diagnostic::new(message).at(object.name.to_string());
                    problem.help("assemble it without --gsframe").error(ErrorKind::Unsupported)
                };
                let mut own = Self::parse(link.cx, id, object, index)
                    .ok_or_else(|| refusal("`.sframe` is malformed, or not of version 1 or 2"))?;
                let Some(all) = &mut merged else {
                    merged = Some(own);
                    continue;
                };
                all.preamble.flags &= own.preamble.flags | !HAS_FRAME_POINTERS;
                if (own.preamble.version, own.preamble.abi)
                    != (all.preamble.version, all.preamble.abi)
                {
                    return Err(refusal(
                        "`.sframe` has another version or ABI than in earlier objects",
                    ));
                }
                all.functions.append(&mut own.functions);
            }
        }
        Ok(merged)
    }

    fn parse(cx: Context, id: ObjectId, object: &Object<'a>, index: SectionIndex) -> Option<Self> {
        let section = &object.sections[index];
        let data = section.data;
        let word = |bytes: &[u8], at: u64| cx.load(bytes, at, 4).map(|word| word as u32 as usize);
        let &[_, _, version, flags, abi, frame_pointer, return_address, extra] =
            data.first_chunk()?;
        let descriptor_size = match (cx.load(data, 0, 2)? as u64 & 0xffff, version) {
            (MAGIC, 1) => 17,
            (MAGIC, 2) => 20,
            _ => return None,
        };
        let body = HEADER_SIZE + usize::from(extra);
        let first_descriptor = body + word(data, 20)?;
        let all_rows = data.get(body + word(data, 24)?..)?;
        let mut unclaimed_rows = all_rows.len();
        let mut records: Vec<_> = cx.records().all(section.records).collect();
        records.sort_by_key(|record| record.offset);
        let mut functions = Vec::new();
        for nth in 0..word(data, 8)? {
            let at = first_descriptor + nth * descriptor_size;
            let descriptor = data.get(at..at + descriptor_size)?;
            let record =
                records[records.binary_search_by_key(&(at as u64), |record| record.offset).ok()?];
            let row_count = word(descriptor, 12)?;
            let rows = rows(all_rows.get(word(descriptor, 8)?..)?, row_count, descriptor[16])?;
            unclaimed_rows = unclaimed_rows.checked_sub(rows.len())?;
            let has_code = word(descriptor, 4)? > 0;
            if has_code && object.sections[section_of(object, record)?].is_kept() {
                functions.push(TracedFunction {
                    symbol: SymbolId { object: id, index: record.symbol },
                    addend: if cx.machine.has_addends {
                        record.addend
                    } else {
                        cx.load(descriptor, 0, 4)?
                    },
                    descriptor,
                    rows,
                    row_count: row_count as u64,
                });
            }
        }
        let preamble = Preamble { version, flags, abi: [abi, frame_pointer, return_address] };
        Some(Self { preamble, kind: section.kind, functions })
    }

    pub fn size(&self) -> u64 {
        let sizes =
            self.functions.iter().map(|function| function.descriptor.len() + function.rows.len());
        (HEADER_SIZE + sizes.sum::<usize>()) as u64
    }
}

/// The first `count` rows. Each is an address, a byte that gives the number and the size of its offsets,
/// and those offsets.
fn rows(bytes: &[u8], count: usize, function_info: u8) -> Option<&[u8]> {
    let address_size = [1, 2, 4].get(usize::from(function_info & 0xf))?;
    let mut end = 0;
    for _ in 0..count {
        let info = usize::from(*bytes.get(end + address_size)?);
        end += address_size + 1 + (info >> 1 & 0xf) * [1, 2, 4].get(info >> 5 & 3)?;
    }
    bytes.get(..end)
}
