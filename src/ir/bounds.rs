//! Bounds checks as instructions of their own, and what is known of the spaces that they test.
//!
//! The optimiser splits each access into a check and a bare load or store. It can then merge, hoist
//! or drop the one, and forward or remove the other.

use cairn_runtime::Memory;
use smallvec::SmallVec;

use super::{Operand, Origin, Reg, Space, TrapKind, Type};

/// Offsets from one address count as near each other if they are no further apart than this.
pub(crate) const NEAR: i64 = 4096;

/// The bounds checks of one or more accesses, merged. Traps at the first part that is not wholly
/// inside the space. The parts are [`NEAR`] each other, so one comparison covers them all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub space: Space,
    pub address: Operand,
    /// The parts span `bytes` bytes, starting at `address + offset`.
    pub offset: i32,
    pub bytes: u32,
    pub parts: SmallVec<[Part; 1]>,
    /// What a trap shows, if not the part's address.
    pub detail: Option<Operand>,
}

/// The check of one access.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    /// The probe's own space, or one that contains it.
    pub space: Space,
    /// From the start of the probe.
    pub start: u32,
    pub bytes: u32,
    pub kind: TrapKind,
    pub origin: Origin,
}

impl Probe {
    /// Finds the part of a failed probe that traps, and its address. `start` is the probe's own
    /// address, offset included.
    pub fn failure(&self, memory: &Memory, ty: Type, start: u64) -> (&Part, u64) {
        let mut parts =
            self.parts.iter().map(|it| (it, ty.wrap(start.wrapping_add(it.start.into()))));
        let failed =
            parts.find(|&(part, address)| !memory.holds(part.space, address, part.bytes.into()));
        failed.expect("a probe ends where its parts do")
    }
}

/// The bounds check of a whole loop, used as the guard in loop versioning. Gives 1 if `count`
/// accesses of `bytes` each, `stride` apart and starting at `address + offset`, are all inside the
/// space, and otherwise 0. A run that is empty, has more than 2^32 accesses or has a stride beyond
/// 32 bits never fits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fits {
    pub dst: Reg,
    pub space: Space,
    pub address: Operand,
    pub offset: i32,
    pub bytes: u32,
    /// Both are 64 bits wide.
    pub stride: Operand,
    pub count: Operand,
}

impl Fits {
    /// The test of a single access.
    pub fn once(dst: Reg, space: Space, address: Operand, bytes: u32) -> Self {
        Self {
            dst,
            space,
            address,
            offset: 0,
            bytes,
            stride: Operand::i64(0),
            count: Operand::i64(1),
        }
    }

    /// Whether its operands are constants for which it gives 1.
    pub fn is_certain(&self, layout: &Layout) -> bool {
        let (Operand::Const(ty, address), Some(stride), Some(count)) =
            (self.address, self.stride.constant(), self.count.constant())
        else {
            return false;
        };
        let first = ty.wrap(address.wrapping_add_signed(self.offset.into()));
        let holds = |address| layout.holds(self.space, address, self.bytes.into());
        holds(first) && Self::last(first, stride, count).is_some_and(holds)
    }

    /// The address of the last access of a run, unless that is a run which never fits.
    pub fn last(first: u64, stride: u64, count: u64) -> Option<u64> {
        let stride = i32::try_from(stride as i64).ok()?;
        let steps = u32::try_from(count.wrapping_sub(1)).ok()?;
        Some(first.wrapping_add_signed(i64::from(stride) * i64::from(steps)))
    }
}

/// What is certain of one space for as long as a piece of code may run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub start: u64,
    /// A window never shrinks or moves, but it may grow up to `largest`.
    pub size: u64,
    pub largest: u64,
    /// The alias class: spaces of one region have the same bytes at the same address, and spaces of
    /// different regions never alias.
    pub region: Space,
}

/// What is known at compile time about each space. If a space has no extent, not even its start is
/// known, and its accesses keep their own checks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    extents: [Option<Extent>; Space::ALL.len()],
    /// Whether anything looks at the memory after a trap. If not, stores may move past one.
    pub is_visible_after_trap: bool,
    /// As [`Memory::has_guard_pages`].
    pub has_guard_pages: bool,
    /// Whether machine code is to check even the accesses that were proved safe, as a test of the proofs.
    pub checks_proofs: bool,
}

impl Layout {
    pub fn of(memory: &Memory) -> Self {
        let extents = Space::ALL.map(|space| {
            let window = memory.window(space);
            let is_readable = memory.is_within(space, Space::Readable);
            Some(Extent {
                start: window.start,
                size: window.size(),
                largest: memory.largest_size(space),
                region: if is_readable { Space::Readable } else { space },
            })
        });
        Self {
            extents,
            is_visible_after_trap: false,
            has_guard_pages: memory.has_guard_pages(),
            checks_proofs: false,
        }
    }

    /// For code that runs on any memory in which every space but the stack starts at 0. That memory
    /// belongs to the caller, who can see it after a trap.
    pub fn unknown() -> Self {
        let extents = Space::ALL.map(|region| {
            (region != Space::Stack).then_some(Extent {
                start: 0,
                size: 0,
                largest: u64::MAX,
                region,
            })
        });
        Self { extents, is_visible_after_trap: true, has_guard_pages: false, checks_proofs: false }
    }

    pub fn checking_proofs(self, checks_proofs: bool) -> Self {
        Self { checks_proofs, ..self }
    }

    pub fn knows(&self, space: Space) -> bool {
        self.extents[space as usize].is_some()
    }

    /// Whether no address of this type can take an access of `space` to the host's memory.
    pub fn is_guarded(&self, space: Space, ty: Type) -> bool {
        self.has_guard_pages && ty == Type::I32 && self[space].region == Space::Readable
    }

    /// Whether these bytes are certainly inside the space.
    pub fn holds(&self, space: Space, address: u64, bytes: u64) -> bool {
        let Extent { start, size, .. } = self[space];
        address.wrapping_sub(start).checked_add(bytes).is_some_and(|end| end <= size)
    }

    /// Whether every address of `inner` is one of `outer` too.
    pub fn is_within(&self, inner: Space, outer: Space) -> bool {
        let Extent { start, largest, region, .. } = self[inner];
        inner == outer || region == self[outer].region && self.holds(outer, start, largest)
    }

    /// Whether the space is small enough that a step to a [`NEAR`] address cannot wrap round from
    /// one end of it to the other.
    pub fn is_clear_of_wrapping(&self, space: Space, ty: Type) -> bool {
        ty == Type::I64 || self[space].largest <= (1 << 32) - 2 * NEAR as u64
    }

    /// The constant that turns an address of this type, zero-extended, into the index in the space
    /// of an access at `offset`. Valid only if the sum does not wrap.
    pub fn displacement(&self, space: Space, ty: Type, offset: i32) -> i64 {
        ty.signed((i64::from(offset) as u64).wrapping_sub(self[space].start))
    }
}

impl std::ops::Index<Space> for Layout {
    type Output = Extent;

    fn index(&self, space: Space) -> &Extent {
        self.extents[space as usize].as_ref().expect("only a known space is probed")
    }
}
