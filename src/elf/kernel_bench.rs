//! Lets `benches/kernel.rs` time the kernel alone, exactly as a link sets it up. Not a stable API.

use super::args::Linker;
use crate::elf::ids::{ObjectId, SectionId, SectionIndex};
use crate::{Error, Input, Stats};

/// Applies all of a section's records to a copy of its bytes, and tells whether they passed.
pub type Relocate<'a> = dyn Fn(&mut [u8]) -> bool + 'a;

/// Prepares to link `object`, and passes `measure` the kernel for its first section.
pub fn with_kernel(
    linker: &Linker,
    object: Input,
    measure: impl FnOnce(&Relocate),
) -> Result<Stats, Error> {
    let ((), stats) = linker.link_with(&[object], |writer| {
        let id = SectionId { object: ObjectId(0), index: SectionIndex(0) };
        let records = writer.patcher.image.link.section(id).records;
        measure(&|bytes| matches!(writer.patcher.apply(id, records, 0, bytes, 0), Ok(None)));
        Ok(())
    })?;
    Ok(stats)
}
