//! Finds the sequences of instructions that some cores get wrong. Arm's errata notices define them.
//!
//! The search reads code before it is relocated, since no rewrite of an instruction makes such a sequence.
//! It tests fewer conditions than the notices list, so it may find a harmless sequence, but misses none.

use std::cell::LazyCell;

use object::elf;

use super::islands::{CodeSite, INSTRUCTION};
use super::placed::Layout;
use crate::elf::ids::{ObjectId, SectionId, SectionIndex, SymbolIndex};
use crate::elf::input::{Context, Object, SymbolPlace};
use crate::elf::resolve::Resolved;
use crate::reloc::Erratum;
use crate::source::Diagnostic;

const PAGE: u64 = 4096;

/// Whether the link avoids an erratum by moving instructions to thunks.
pub fn moves_code(cx: Context) -> bool {
    cx.minds(Erratum::AdrpAtPageEnd) || cx.minds(Erratum::MultiplyAfterMemory)
}

/// The instructions that end such a sequence, and that have not been moved yet.
pub fn hazards(link: &Resolved, layout: &Layout) -> Vec<CodeSite> {
    let cx = link.cx;
    if !moves_code(cx) {
        return Vec::new();
    }
    let found = cx.workers.map(link.objects.keys(), |object| {
        let mapping = LazyCell::new(|| Mapping::of(link.object(object)));
        let mut found = Vec::new();
        for (section, address, code) in code_of(link, layout, object) {
            let instructions = code.as_chunks().0;
            let mut ends = Vec::new();
            if cx.minds(Erratum::AdrpAtPageEnd) {
                ends.extend(after_adrp_at_page_end(instructions, address));
            }
            if cx.minds(Erratum::MultiplyAfterMemory) {
                ends.extend(multiplies_after_memory(instructions));
            }
            for offset in ends.into_iter().map(|index| index as u64 * INSTRUCTION) {
                let site = CodeSite { section, offset };
                let is_data =
                    mapping.at(section.index, offset).is_some_and(|(_, kind)| kind == b'd');
                if !is_data && !layout.displaced.contains_key(&site) {
                    found.push(site);
                }
            }
        }
        found.dedup();
        found
    });
    found.concat()
}

/// Each of an object's sections of code, with its address and its bytes.
fn code_of<'a>(
    link: &Resolved<'a>,
    layout: &Layout,
    object: ObjectId,
) -> impl Iterator<Item = (SectionId, u64, &'a [u8])> {
    let code = link
        .object(object)
        .kept()
        .filter(|(_, section)| section.flags.contains(elf::SHF_ALLOC | elf::SHF_EXECINSTR));
    code.map(move |(index, section)| {
        let id = SectionId { object, index };
        (id, layout.address(id, 0), section.data)
    })
}

fn is_load_or_store(instruction: u32) -> bool {
    instruction & 0x0a00_0000 == 0x0800_0000
}

/// Erratum 843419: an `adrp` in one of a page's last two words, a load or a store, perhaps one more
/// instruction, and then a load or a store whose base is the register that the `adrp` set.
fn after_adrp_at_page_end(code: &[[u8; 4]], address: u64) -> impl Iterator<Item = usize> {
    let at = |index: usize| code.get(index).map(|&bytes| u32::from_le_bytes(bytes));
    let starts = [0xff8u64, 0xffc].into_iter().flat_map(move |in_page| {
        let first = in_page.wrapping_sub(address) % PAGE / INSTRUCTION;
        (first as usize..code.len()).step_by((PAGE / INSTRUCTION) as usize)
    });
    starts.filter_map(move |start| {
        let adrp = at(start)?;
        if adrp & 0x9f00_0000 != 0x9000_0000 || !is_load_or_store(at(start + 1)?) {
            return None;
        }
        let has_its_base = |instruction: u32| {
            instruction & 0x3b00_0000 == 0x3900_0000 && instruction >> 5 & 31 == adrp & 31
        };
        [start + 2, start + 3].into_iter().find(|&end| at(end).is_some_and(has_its_base))
    })
}

/// Erratum 835769: a load or a store, and then a 64-bit multiply that accumulates.
fn multiplies_after_memory(code: &[[u8; 4]]) -> impl Iterator<Item = usize> {
    (1..code.len()).filter(|&index| {
        let [first, second] = [code[index - 1], code[index]].map(u32::from_le_bytes);
        // With the zero register as its addend, it is a plain multiply.
        let accumulates = second >> 24 == 0x9b
            && matches!(second >> 21 & 7, 0 | 1 | 5)
            && second >> 10 & 31 != 31;
        accumulates && is_load_or_store(first)
    })
}

/// Cortex-A8's erratum 657417: a 32-bit Thumb branch spans two pages, and follows a 32-bit instruction that
/// is no branch. It matters only if the target is in the first page. The linker does not move these.
pub fn warn_of_branches_across_pages(link: &Resolved, layout: &Layout) {
    if !link.cx.minds(Erratum::BranchAcrossPages) {
        return;
    }
    for (id, object) in &link.objects {
        let mapping = LazyCell::new(|| Mapping::of(object));
        for (section, address, code) in code_of(link, layout, id) {
            let half = |offset: u64| {
                Some(u16::from_le_bytes(*code.get(offset as usize..)?.first_chunk()?))
            };
            let is_wide = |offset| half(offset).is_some_and(|first| first >= 0xe800);
            let is_branch = |offset| {
                let (Some(first), Some(second)) = (half(offset), half(offset + 2)) else {
                    return false;
                };
                first >> 11 == 0x1e
                    && second >> 15 == 1
                    && (second & 0x5000 != 0 || first & 0x380 != 0x380)
            };
            let first = (PAGE - 2).wrapping_sub(address) % PAGE;
            for offset in (first..code.len() as u64)
                .step_by(PAGE as usize)
                .filter(|&offset| is_branch(offset))
            {
                let Some((mut next, b't')) = mapping.at(section.index, offset) else { continue };
                // Only a walk from the start of the code tells where instructions begin.
                let mut previous = next;
                while next < offset {
                    previous = next;
                    next += if is_wide(next) { 4 } else { 2 };
                }
                if next == offset && previous + 4 == offset && !is_branch(previous) {
                    let warning = Diagnostic::new(
                        "this branch spans two pages, and may go astray on a Cortex-A8",
                    );
                    let warning = warning.at(object.site(link.cx, section.index, offset));
                    link.cx.log.warn(warning.help(
                        "cairn does not move it; link with ld.bfd or lld, or compile with -marm",
                    ));
                }
            }
        }
    }
}

/// An object's mapping symbols in order: the section, the offset and the letter after the `$`.
struct Mapping(Vec<(SectionIndex, u64, u8)>);

impl Mapping {
    fn of(object: &Object) -> Self {
        let mut symbols = Vec::new();
        for index in (1..object.symbols.first_global.0).map(SymbolIndex) {
            let symbol = object.symbol(index);
            if let (SymbolPlace::Section(section), &[b'$', kind] | &[b'$', kind, b'.', ..]) =
                (symbol.place, object.symbols.name(&symbol))
            {
                symbols.push((section, symbol.value, kind));
            }
        }
        symbols.sort_by_key(|&(section, offset, _)| (section, offset));
        Self(symbols)
    }

    /// Where the run of code or data that holds this offset starts, and its letter.
    fn at(&self, section: SectionIndex, offset: u64) -> Option<(u64, u8)> {
        let count = self.0.partition_point(|&(home, start, _)| (home, start) <= (section, offset));
        let &(home, start, kind) = self.0[..count].last()?;
        (home == section).then_some((start, kind))
    }
}
