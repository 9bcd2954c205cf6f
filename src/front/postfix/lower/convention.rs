//! The calling conventions of translated functions.
//!
//! With `top` as the stack pointer at the call, a function's forms are:
//!
//! - In registers: `(top, live..., arguments...) -> (live...)`. `live` are those of the result
//!   registers, R32 and R64, whose values matter on the way in and on the way out.
//! - In memory: `(top, machine...) -> (top, machine...)`, with the arguments on the stack. `machine`
//!   is R32, R64 if the program reads it, and the frame pointer if some function follows saved ones.
//!   The signature is the same for all functions, so any of them can be called indirectly. A register
//!   whose value does not matter is passed as 0.

use crate::front::postfix::frames::{FramePlan, Results, Storage};
use crate::ir::Type;

const MAX_ARGUMENT_BYTES: i64 = 96;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MachineRegister {
    R32,
    R64,
    FramePointer,
}

impl MachineRegister {
    pub const ALL: [Self; 3] = [Self::R32, Self::R64, Self::FramePointer];

    pub fn ty(self) -> Type {
        if self == Self::R64 { Type::F64 } else { Type::I32 }
    }

    pub fn is_live(self, live: Results) -> bool {
        match self {
            Self::R32 => live.r32,
            Self::R64 => live.r64,
            Self::FramePointer => true,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Convention {
    pub takes_registers: bool,
    pub live_in: Results,
    pub live_out: Results,
}

impl Convention {
    /// This is correct for a callee of which nothing is known.
    pub const GENERAL: Self =
        Self { takes_registers: false, live_in: Results::BOTH, live_out: Results::BOTH };

    pub fn of(frame: &FramePlan, takes_registers: bool) -> Self {
        Self { takes_registers, live_in: frame.live_in, live_out: frame.live_out }
    }

    /// The registers among the parameters, given those that the program has.
    pub fn params(self, machine: &[MachineRegister]) -> Vec<MachineRegister> {
        self.select(machine, self.live_in)
    }

    pub fn results(self, machine: &[MachineRegister]) -> Vec<MachineRegister> {
        self.select(machine, self.live_out)
    }

    fn select(self, machine: &[MachineRegister], live: Results) -> Vec<MachineRegister> {
        // A function that leads to one which follows frame pointers never takes registers.
        let is_needed = |register: MachineRegister| {
            register != MachineRegister::FramePointer && register.is_live(live)
        };
        machine
            .iter()
            .copied()
            .filter(|&register| !self.takes_registers || is_needed(register))
            .collect()
    }
}

pub(super) fn can_take_registers(frame: &FramePlan) -> bool {
    frame.storage == Storage::Slotted
        && !frame.has_arguments_in_memory
        && frame.argument_bytes <= MAX_ARGUMENT_BYTES
        && frame.fixed_drop().is_some()
        && !frame.may_stray
}
