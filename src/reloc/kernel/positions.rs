//! Source positions in a kernel, whose code comes from many formulas.
//!
//! Position 0 stands for the loop itself. After it, each row has one position for its own tests, and
//! then one for each byte of its formula.

use super::row::Row;
use crate::source::Pos;

pub(super) const LOOP: Pos = Pos(0);

/// The position of each row's own tests, in ascending order.
pub(super) struct Positions(Vec<u32>);

impl Positions {
    pub fn new(rows: &[Row]) -> Self {
        let mut starts = Vec::with_capacity(rows.len());
        let mut next = LOOP.0 + 1;
        for row in rows {
            starts.push(next);
            next += 1 + row.formula.text().len() as u32;
        }
        Self(starts)
    }

    pub fn of_row(&self, row: usize) -> Pos {
        Pos(self.0[row])
    }

    pub fn of_formula(&self, row: usize) -> Pos {
        Pos(self.0[row] + 1)
    }

    /// The index of the row that `pos` belongs to, and the position in that row's formula. The row's
    /// own tests have none.
    pub fn find(&self, pos: Pos) -> Option<(usize, Pos)> {
        if pos == Pos::NONE {
            return None;
        }
        let row = self.0.partition_point(|&start| start <= pos.0).checked_sub(1)?;
        Some((row, pos.0.checked_sub(self.of_formula(row).0).map_or(Pos::NONE, Pos)))
    }
}
