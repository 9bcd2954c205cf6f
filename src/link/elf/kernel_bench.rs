//! Lets `benches/kernel.rs` time the kernel alone, exactly as a link sets it up. Not a stable API.

use super::Linker;
use super::object::Id;
use super::record;
use crate::{Error, Input, Stats};

/// Applies all of a section's records to a copy of its bytes, and tells whether they passed.
pub type Relocate<'a> = dyn Fn(&mut [u8]) -> bool + 'a;

/// Prepares to link `object`, and passes `measure` the kernel for its section number `section`.
pub fn with_kernel(
    linker: &Linker,
    object: Input,
    section: usize,
    measure: impl FnOnce(&Relocate),
) -> Result<Stats, Error> {
    let ((), stats) = linker.link_with(&[object], |writer| {
        let (link, id) = (&writer.addresses().plan.link, Id { object: 1, index: section });
        let count = link.section(id).records.len() / record::stride(link.machine);
        measure(&|bytes| matches!(writer.patcher.apply(id, 0..count, bytes, 0), Ok(None)));
        Ok(())
    })?;
    Ok(stats)
}
