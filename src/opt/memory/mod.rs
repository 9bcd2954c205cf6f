//! Passes over loads, stores and bounds checks, and the alias analysis that they share.

pub(super) mod addresses;
pub(super) mod bytes;
mod carry;
pub(super) mod checks;
pub(super) mod forward;
pub(super) mod implicit;
pub(super) mod probes;

use crate::ir::{
    Access, BinaryOp, Builder, Definitions, Extent, Function, Guard, Layout, NEAR, Op, Operand,
    Place, Probe, Space,
};

/// Some bytes of a space.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct MemoryLocation {
    pub space: Space,
    pub place: Place,
    pub bytes: u32,
}

/// A value that a location is known to hold.
#[derive(Clone, Copy)]
struct AvailableValue {
    location: MemoryLocation,
    /// Its low bytes are those of the location.
    value: Operand,
    /// Whether it comes from a store. A load that spans two recent stores must wait for both to complete.
    is_stored: bool,
    /// How many joins it has been carried through since it was loaded or stored.
    joins: u8,
}

impl AvailableValue {
    fn new(location: MemoryLocation, value: Operand, is_stored: bool) -> Self {
        Self { location, value, is_stored, joins: 0 }
    }
}

impl MemoryLocation {
    pub fn of(access: &Access, definitions: &Definitions) -> Self {
        let place = definitions.place(access.address, access.offset);
        Self { space: access.space, place, bytes: access.size.bytes() }
    }

    fn of_probe(probe: &Probe, definitions: &Definitions) -> Self {
        let place = definitions.place(probe.address, probe.offset);
        Self { space: probe.space, place, bytes: probe.bytes }
    }

    /// The bytes that a probe checks, or that an access guarded by a probe touches.
    pub fn touched_by(op: &Op, definitions: &Definitions) -> Option<Self> {
        match op {
            Op::Probe(probe) => Some(Self::of_probe(probe, definitions)),
            _ => op
                .access()
                .filter(|it| it.guard == Guard::Probed)
                .map(|it| Self::of(it, definitions)),
        }
    }

    /// The smallest location that covers both, so that one bounds check serves for the two.
    pub fn hull(self, other: Self, layout: &Layout) -> Option<Self> {
        let distance = other.place.minus(self.place)?;
        let mut spaces = [self.space, other.space].into_iter();
        let space = spaces
            .find(|&it| layout.is_within(it, self.space) && layout.is_within(it, other.space))?;
        let start = distance.min(0);
        let bytes = i64::from(self.bytes).max(distance + i64::from(other.bytes)) - start;
        (bytes <= NEAR).then(|| Self { space, place: self.place.plus(start), bytes: bytes as u32 })
    }

    /// Where `part` starts in this location, if checking this one checks that too.
    pub fn offset_of(self, part: Self, layout: &Layout) -> Option<i32> {
        let distance =
            part.place.minus(self.place).filter(|_| layout.is_within(self.space, part.space))?;
        (0..=i64::from(self.bytes) - i64::from(part.bytes))
            .contains(&distance)
            .then_some(distance as i32)
    }

    #[inline]
    pub fn is_same(self, other: Self, layout: &Layout) -> bool {
        (self.place.root, self.place.offset, self.bytes)
            == (other.place.root, other.place.offset, other.bytes)
            && layout[self.space].region == layout[other.space].region
    }

    pub fn may_overlap(self, other: Self, layout: &Layout) -> bool {
        match self.place.minus(other.place) {
            _ if layout[self.space].region != layout[other.space].region => false,
            Some(distance) => -i64::from(self.bytes) < distance && distance < other.bytes.into(),
            None => self.may_be_in(layout[other.space]) && other.may_be_in(layout[self.space]),
        }
    }

    /// Whether they are known to overlap.
    pub fn holds_part_of(self, other: Self, layout: &Layout) -> bool {
        self.place.minus(other.place).is_some() && self.may_overlap(other, layout)
    }

    fn may_be_in(self, Extent { start, largest, .. }: Extent) -> bool {
        let first = self.place.offset;
        self.place.root.is_some()
            || first.saturating_add(self.bytes.into()) > start
                && first < start.saturating_add(largest)
    }
}

/// The space, address and offset of a probe, or of an access that a probe guards.
pub(super) fn address_mut(op: &mut Op) -> Option<(Space, &mut Operand, &mut i32)> {
    match op {
        Op::Probe(probe) => Some((probe.space, &mut probe.address, &mut probe.offset)),
        op => {
            let access = op.access_mut().filter(|access| access.guard == Guard::Probed)?;
            Some((access.space, &mut access.address, &mut access.offset))
        }
    }
}

fn uses_memory(function: &Function) -> bool {
    function.ops().any(|op| op.access().is_some() || matches!(op, Op::Probe(_)))
}

pub(super) fn address_of(b: &mut Builder, Place { root, ty, offset }: Place) -> Operand {
    let offset = Operand::Const(ty, offset);
    root.map_or(offset, |root| b.binary(BinaryOp::Add, root, offset))
}
