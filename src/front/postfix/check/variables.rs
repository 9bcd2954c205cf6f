//! Finds variables that are stored in one size and loaded in the other.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Subject;
use super::mistake::{Mistake, Report};
use super::state::Location;
use super::summaries::VariableAccess;
use crate::front::postfix::op::{Datum, WORD};

/// Each access comes with its function and its instruction.
pub(super) fn check(
    subject: &Subject,
    accesses: impl Iterator<Item = (usize, usize, VariableAccess)> + Clone,
    escaped: &FxHashSet<Location>,
) -> Vec<Report> {
    // The first access of each kind, keyed by `(variable, is_double, is_store)`.
    let mut first = FxHashMap::default();
    for (_, at, VariableAccess { cell, datum, is_store }) in accesses.clone() {
        first.entry((cell, datum == Datum::Double, is_store)).or_insert(at);
    }
    let find = |cell, is_double, is_store| first.get(&(cell, is_double, is_store)).copied();
    let mistake = |at, VariableAccess { cell, datum, is_store }| {
        let is_double = datum == Datum::Double;
        if find(cell, is_double, is_store) != Some(at) || !is_double && datum != WORD {
            return None;
        }
        // A program may take a double apart, or put one together, on purpose.
        let uses_high_half =
            |is_store| cell.next_word().and_then(|high| find(high, false, is_store)).is_some();
        let is_misdeclared = match cell {
            Location::Global(address) if is_double => is_one_word(subject, address),
            Location::Global(address) => {
                subject.declared.doubles.contains(&address) && !uses_high_half(is_store)
            }
            _ => false,
        };
        if is_misdeclared {
            return Some(Mistake::VariableSize { is_double, is_store, other: None });
        }
        // Scopes may share a slot, and then each size has both loads and stores.
        let other = find(cell, !is_double, !is_store)?;
        let is_unmatched = find(cell, is_double, !is_store).is_none() && !escaped.contains(&cell);
        // Report a mismatch once: at the load, unless some other store has the load's size.
        let is_first_choice = !is_store || find(cell, !is_double, true).is_some();
        (is_unmatched && is_first_choice && !uses_high_half(is_store != is_double))
            .then_some(Mistake::VariableSize { is_double, is_store, other: Some(other) })
    };
    let report =
        |(function, at, access)| Some(Report { function, at, mistake: mistake(at, access)? });
    accesses.filter_map(report).collect()
}

fn is_one_word(subject: &Subject, address: u32) -> bool {
    let end = address.wrapping_add(4);
    let is_last = subject.labels.at(end).is_some() || subject.declared.segment_ends.contains(&end);
    is_last && subject.labels.at(address).is_some()
}
