//! Which accesses are known to be inside their space.

use super::{Fact, Facts};
use crate::ir::{
    BinaryOp, Cond, Expr, Extent, Fits, NEAR, Operand, Place, Range, Space, Test, Type,
};

/// Bytes that a check has found inside a space.
#[derive(Clone, Copy)]
pub(super) struct Inside {
    space: Space,
    start: Place,
    bytes: u32,
    /// A value that, zero-extended, is the index of `start` in the space.
    index: Option<Operand>,
}

impl Facts<'_> {
    pub(super) fn note_inside(&mut self, space: Space, address: Operand, offset: i32, bytes: u32) {
        let start = self.definitions.place(address, offset);
        let index = (self.layout.displacement(space, start.ty, offset) == 0).then_some(address);
        if let Some(root) = start.root {
            self.note(root, Fact::Inside(Inside { space, start, bytes, index }));
        }
        let Extent { start: first, largest, .. } = self.layout[space];
        let last = first.saturating_add(largest).saturating_sub(bytes.into());
        if start.ty == Type::I32 && last >> 31 == first >> 31 {
            let addresses = Range { least: start.ty.signed(first), most: start.ty.signed(last) };
            if let Some(range) =
                addresses.shifted(i64::from(offset).wrapping_neg() as u64, start.ty)
            {
                self.narrow(address, range);
            }
        }
    }

    /// Notes what a test that holds says of addresses.
    pub(super) fn suppose_of_memory(&mut self, test: Test) {
        if let Some(fits) =
            test.a.reg().and_then(|reg| self.runs.get(&reg)).filter(|it| test == it.succeeds())
        {
            // A space has no holes, so all between the first access and the last is inside too.
            let constants = fits.stride.constant().zip(fits.count.constant());
            let last = constants.and_then(|(stride, count)| Fits::last(0, stride, count));
            let bytes = last.and_then(|last| u32::try_from(last).ok()?.checked_add(fits.bytes));
            self.note_inside(fits.space, fits.address, fits.offset, bytes.unwrap_or(fits.bytes));
        }
        // A bound on `root + c` bounds every address with that root.
        if let (Cond::LtU, Some(root)) = (test.cond, self.definitions.place(test.a, 0).root)
            && test.a != root.into()
        {
            self.note(root, Fact::Holds(test));
        }
    }

    /// Whether every value in the range of `address` makes the access one inside the space.
    fn is_inside_by_range(&self, space: Space, address: Operand, offset: i32, bytes: u32) -> bool {
        let ty = self.type_of(address);
        let (least, most) = self.range(address).unsigned(ty);
        let displacement = i128::from(self.layout.displacement(space, ty, offset));
        let end = i128::from(most) + displacement + i128::from(bytes);
        i128::from(least) + displacement >= 0 && end <= self.layout[space].size.into()
    }

    /// The checks that found bytes in `space`, each with how far after their start `place` is.
    fn checks_near(
        &self,
        space: Space,
        place: Place,
    ) -> impl Iterator<Item = (Inside, i64)> + Clone {
        self.recall(place.root).filter_map(move |fact| match fact {
            Fact::Inside(inside) if self.layout.is_within(inside.space, space) => {
                Some((inside, place.minus(inside.start).filter(|it| it.abs() <= NEAR)?))
            }
            _ => None,
        })
    }

    /// Whether one check has covered the bytes, or two have covered bytes on both sides of them.
    fn is_checked(&self, space: Space, place: Place, bytes: u32) -> bool {
        let checks = self.checks_near(space, place);
        let covers_start = |&(_, distance): &(Inside, i64)| distance >= 0;
        let covers_end =
            |&(it, distance): &(Inside, i64)| distance + i64::from(bytes) <= it.bytes.into();
        if self.layout.is_clear_of_wrapping(space, place.ty) {
            checks.clone().any(|it| covers_start(&it)) && checks.clone().any(|it| covers_end(&it))
        } else {
            checks.clone().any(|it| covers_start(&it) && covers_end(&it))
        }
    }

    /// Whether the root is a base plus an index, and one check has covered the index's whole range.
    fn is_in_table(&self, space: Space, place: Place, bytes: u32) -> bool {
        let sum = place.root.and_then(|root| self.definitions.expr(root.into()));
        let Some(Expr::Binary(BinaryOp::Add, a, b)) = sum.filter(|_| place.ty == Type::I64) else {
            return false;
        };
        [(a, b), (b, a)].into_iter().any(|(base, index)| {
            let [least, most] = [self.range(index).least, self.range(index).most].map(i128::from);
            let start = self.definitions.place(base, 0).plus(place.offset as i64);
            self.checks_near(space, start).any(|(inside, distance)| {
                let distance = i128::from(distance);
                distance + least >= 0 && distance + most + i128::from(bytes) <= inside.bytes.into()
            })
        })
    }

    /// The ways to write the address as `value + offset` for which the range of `value` alone
    /// proves the access safe.
    fn forms_by_range(
        &self,
        space: Space,
        address: Operand,
        offset: i32,
        bytes: u32,
    ) -> impl Iterator<Item = (Operand, i32)> {
        let place = self.definitions.place(address, offset);
        let bounded = self.recall(place.root).filter_map(|fact| match fact {
            Fact::Holds(Test { cond: Cond::LtU, a, .. }) => Some(a),
            _ => None,
        });
        let values = [address].into_iter().chain(place.root.map(Operand::Reg)).chain(bounded);
        let forms = values.filter_map(move |value| {
            let distance = place.minus(self.definitions.place(value, 0))?;
            Some((
                value,
                if place.ty == Type::I32 { distance as i32 } else { distance.try_into().ok()? },
            ))
        });
        forms.filter(move |&(value, offset)| self.is_inside_by_range(space, value, offset, bytes))
    }

    pub fn is_inside(&self, space: Space, address: Operand, offset: i32, bytes: u32) -> bool {
        let place = self.definitions.place(address, offset);
        match place.root {
            None => self.layout.holds(space, place.offset, bytes.into()),
            Some(_) => {
                self.is_checked(space, place, bytes)
                    || self.is_in_run(space, place, bytes)
                    || self.is_in_table(space, place, bytes)
                    || self.forms_by_range(space, address, offset, bytes).next().is_some()
            }
        }
    }

    /// The ways to write an access so that it is inside its space even if the sum of its address and
    /// its [displacement](crate::ir::Layout::displacement) is taken in 64 bits, as machine code does.
    pub fn proved_forms(
        &self,
        space: Space,
        address: Operand,
        offset: i32,
        bytes: u32,
    ) -> impl Iterator<Item = (Operand, i32)> {
        let place = self.definitions.place(address, offset);
        let is_inside = self.is_inside(space, address, offset, bytes);
        let cannot_wrap = place.ty == Type::I64
            || place.root.is_none()
            || self.layout.displacement(space, place.ty, offset) == 0;
        let from_checks = self.checks_near(space, place).filter_map(move |(inside, distance)| {
            let is_part = (0..=i64::from(inside.bytes) - i64::from(bytes)).contains(&distance);
            let start = self.layout[inside.space].start;
            let shift = i32::try_from((start - self.layout[space].start) as i64 + distance);
            let is_usable =
                shift.is_ok() && (is_part || self.layout.is_clear_of_wrapping(space, place.ty));
            Some((
                inside.index.filter(|_| is_usable)?,
                (start as i32).wrapping_add(distance as i32),
            ))
        });
        (cannot_wrap.then_some((address, offset)).into_iter())
            .chain(from_checks.filter(move |_| !cannot_wrap))
            .filter(move |_| is_inside)
            .chain(self.forms_by_range(space, address, offset, bytes))
    }
}
