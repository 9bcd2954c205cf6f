//! `.relr.dyn`: the places to which the loader adds the image's address, in about a bit each.
//!
//! An even word is the address of one such place. An odd word is a bitmap of the 63 or 31 words after those
//! covered so far. The addends stay in the places themselves.

use super::placed::Layout;
use super::section::Synthetic;
use crate::elf::ids::SectionId;
use crate::elf::scan::Plan;
use crate::reloc::Dynamic;

/// A bitmap with no bit set, which pads the table.
pub const NOTHING: u64 = 1;

pub fn encode(plan: &Plan, layout: &Layout) -> Vec<u64> {
    let link = &plan.link;
    let word = link.cx.machine.word();
    let mut places = Vec::new();
    for (object, usage) in &plan.usage.objects {
        for site in &usage.findings.packed {
            let section = SectionId { object, index: site.section };
            let record = link.cx.records().at(link.section(section).records, site.record as usize);
            places.push(layout.address(section, record.offset));
        }
    }
    let got = layout.synthetic(Synthetic::Got);
    for (id, slot) in &plan.tables.slots {
        if matches!(slot.relocation, Some((Dynamic::Relative, _))) {
            places.push(got + u64::from(id.0) * word);
        }
    }
    places.sort();
    places.dedup();

    let span = (8 * word - 1) * word;
    let mut table = Vec::new();
    let mut places = places.into_iter().peekable();
    while let Some(first) = places.next() {
        table.push(first);
        let mut start = first.wrapping_add(word);
        loop {
            let mut bitmap = NOTHING;
            while let Some(place) = places.next_if(|place| place.wrapping_sub(start) < span) {
                bitmap |= 2 << (place.wrapping_sub(start) / word);
            }
            if bitmap == NOTHING {
                break;
            }
            table.push(bitmap);
            start = start.wrapping_add(span);
        }
    }
    table
}
