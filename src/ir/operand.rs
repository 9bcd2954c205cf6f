//! What an instruction reads: a register or a constant.

use super::{Reg, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operand {
    Reg(Reg),
    Const(Type, u64),
}

impl Operand {
    pub fn int(ty: Type, value: i64) -> Self {
        Self::Const(ty, ty.wrap(value as u64))
    }

    pub fn i32(value: u32) -> Self {
        Self::Const(Type::I32, value.into())
    }

    pub fn i64(value: u64) -> Self {
        Self::Const(Type::I64, value)
    }

    pub fn reg(self) -> Option<Reg> {
        if let Self::Reg(reg) = self { Some(reg) } else { None }
    }

    pub fn constant(self) -> Option<u64> {
        if let Self::Const(_, bits) = self { Some(bits) } else { None }
    }
}

impl From<Reg> for Operand {
    fn from(reg: Reg) -> Self {
        Self::Reg(reg)
    }
}
