//! The `FuncId`s of a routine's two translations.
//!
//! A routine has a fast form that passes its values in registers, and a general one that works on
//! the stack in memory. Each language says what their signatures are, and numbers its own routines.

use crate::ir::FuncId;

/// The synthetic function that starts a run.
pub(super) const ENTRY: FuncId = FuncId(u64::MAX);

pub(super) const ENTRY_NAME: &str = "(start)";

pub(super) fn in_registers(routine: usize) -> FuncId {
    FuncId((routine as u64) << 1)
}

pub(super) fn in_memory(routine: usize) -> FuncId {
    FuncId((routine as u64) << 1 | 1)
}

pub(crate) fn routine_of(id: FuncId) -> usize {
    (id.0 >> 1 & u64::from(u32::MAX)) as usize
}

pub(super) fn takes_registers(id: FuncId) -> bool {
    id.0 & 1 == 0
}
