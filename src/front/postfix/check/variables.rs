//! Finds variables that are stored in one size and loaded in the other.

use rustc_hash::FxHashMap;

use super::Subject;
use super::mistake::{Mistake, Report};
use super::state::Cell;
use super::summaries::Access;
use crate::front::postfix::op::{Datum, WORD};

/// The variable four bytes further up, which would be a double's high half.
fn next_word(cell: Cell) -> Cell {
    match cell {
        Cell::Local(function, offset) => Cell::Local(function, offset.wrapping_add(4)),
        Cell::Global(address) => Cell::Global(address.wrapping_add(4)),
        other => other,
    }
}

/// Each access comes with its function and its instruction.
pub(super) fn check(
    subject: &Subject,
    accesses: impl Iterator<Item = (usize, usize, Access)> + Clone,
) -> Vec<Report> {
    // By cell, whether it is of a double, and whether it is a store: the first such access.
    let mut first = FxHashMap::default();
    for (_, at, Access { cell, datum, is_store }) in accesses.clone() {
        first.entry((cell, datum == Datum::Double, is_store)).or_insert(at);
    }
    let find = |cell, is_double, is_store| first.get(&(cell, is_double, is_store)).copied();
    let report = |(function, at, Access { cell, datum, is_store })| {
        let is_loaded_as_double = datum == Datum::Double;
        // A program may take a double apart, or put one together, on purpose.
        let uses_high_half = find(next_word(cell), false, is_loaded_as_double).is_some();
        let is_first_load = !is_store && find(cell, is_loaded_as_double, false) == Some(at);
        let is_stored_alike = find(cell, is_loaded_as_double, true).is_some();
        let room = match cell {
            Cell::Global(address) => subject.labels.room_after(address),
            _ => None,
        };
        let store = match find(cell, !is_loaded_as_double, true) {
            _ if !is_first_load || !is_loaded_as_double && datum != WORD => return None,
            _ if is_loaded_as_double && room == Some(4) => None,
            Some(store) if !is_stored_alike && !uses_high_half => Some(store),
            _ => return None,
        };
        Some(Report { function, at, mistake: Mistake::VariableSize { is_loaded_as_double, store } })
    };
    accesses.filter_map(report).collect()
}
