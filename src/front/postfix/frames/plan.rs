//! What is known of one function's frame, and of how it treats its caller.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::front::postfix::op::Op;
use crate::ir::Type;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::front::postfix) enum Storage {
    /// Each local that no pointer reaches is a register, and the others are in memory.
    Slotted,
    /// Other functions may reach any part of the frame, so it is all in memory. Operands are still
    /// in registers.
    InMemory,
    /// The function meddles with the stack itself, so every push and pop is made in memory.
    Exact,
}

/// A word or a double of the frame that lives in a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::front::postfix) struct Slot {
    pub ty: Type,
    /// Whether only one byte or half of the word is ever used, so that a store need not keep the rest.
    pub has_one_field: bool,
}

/// The result registers, R32 and R64, as a set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::front::postfix) struct Results {
    pub r32: bool,
    pub r64: bool,
}

impl Results {
    pub const BOTH: Self = Self { r32: true, r64: true };
}

#[derive(Clone, Debug)]
pub(in crate::front::postfix) struct FramePlan {
    pub storage: Storage,
    /// By offset from the frame pointer.
    pub slots: BTreeMap<i32, Slot>,
    /// Whether some local is in memory, and whether some argument must stay there.
    pub has_locals_in_memory: bool,
    pub has_arguments_in_memory: bool,
    /// How far above the return address it reads or writes directly.
    pub argument_bytes: i64,
    pub writes_arguments: bool,
    /// The least and the most bytes of arguments that it pops on return, as with `RETN`. `None` if
    /// the stack pointer could be anywhere.
    pub drops: Option<(i32, i32)>,
    pub allocates: bool,
    /// Whether a `LEAP` may take it into code of which it has no copy.
    pub may_stray: bool,
    /// By loop header: how many bytes of operands are always there.
    pub depths: FxHashMap<usize, i64>,
    /// The result registers that may be read before they are set: from its entry on, and after it
    /// has returned.
    pub live_in: Results,
    pub live_out: Results,
    /// Whether it, or something that it calls, may follow saved frame pointers.
    pub is_chained: bool,
    /// Whether it may use its caller's frame pointer.
    pub(super) looks_outside: bool,
    /// What its `ENTER` reserves, unless it has no such frame.
    pub(super) local_bytes: Option<i32>,
    /// Whether it copies its top operand through `SP`. With none there, that may be a saved frame pointer.
    pub(super) loads_from_sp: bool,
}

impl FramePlan {
    /// The conservative plan, which is correct for any function.
    pub(super) fn exact() -> Self {
        Self {
            storage: Storage::Exact,
            slots: BTreeMap::new(),
            has_locals_in_memory: true,
            has_arguments_in_memory: true,
            argument_bytes: 0,
            writes_arguments: true,
            drops: None,
            allocates: true,
            may_stray: false,
            depths: FxHashMap::default(),
            live_in: Results::BOTH,
            live_out: Results::BOTH,
            is_chained: false,
            looks_outside: true,
            local_bytes: None,
            loads_from_sp: false,
        }
    }

    /// The plan before any instruction has been looked at.
    pub(super) fn blank() -> Self {
        Self { writes_arguments: false, allocates: false, looks_outside: false, ..Self::exact() }
    }

    pub(super) fn demand(&mut self, storage: Storage) {
        self.storage = self.storage.max(storage);
    }

    /// Merges in the summary of code that a `LEAP` may take it to, since to a caller that code is
    /// part of this function.
    pub(super) fn allow_for(&mut self, targets: &Self) {
        self.may_stray = true;
        self.argument_bytes = self.argument_bytes.max(targets.argument_bytes);
        self.writes_arguments |= targets.writes_arguments;
        self.looks_outside |= targets.looks_outside;
        self.drops = self.drops.and_then(|own| widen(targets.drops, own));
    }

    /// Notes what an instruction does that callers must know of.
    pub(super) fn note(&mut self, op: Op) {
        match op {
            Op::Local(offset) => {
                self.looks_outside |= (0..4).contains(&offset);
                self.argument_bytes = self.argument_bytes.max(i64::from(offset) - 4);
            }
            Op::Return(bytes) => self.drops = widen(self.drops, (bytes, bytes)),
            // It can find the saved frame pointer, and its caller's locals.
            Op::Sp => self.looks_outside = true,
            _ => {}
        }
        if let Some((offset, datum)) = op.local_access() {
            let end = i64::from(offset) + i64::from(datum.size().bytes());
            self.argument_bytes = self.argument_bytes.max(end - 8);
            self.writes_arguments |= offset > 0 && !matches!(op, Op::LoadLocal(..));
            self.looks_outside |= offset < 4 && end > 0;
        }
    }

    /// What it drops, if that is always the same.
    pub fn fixed_drop(&self) -> Option<i32> {
        self.drops.filter(|(least, most)| least == most).map(|(bytes, _)| bytes)
    }
}

pub(super) fn widen(range: Option<(i32, i32)>, (low, high): (i32, i32)) -> Option<(i32, i32)> {
    Some(range.map_or((low, high), |(least, most)| (least.min(low), most.max(high))))
}
