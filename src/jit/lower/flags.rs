//! Keeps booleans narrow. A flag is the result of a comparison, as 0 and 1 or as 0 and -1. `and`,
//! `or` and tests against zero use the comparison's own byte, so Cranelift drops the full-width
//! value if nothing else reads it.

use cranelift_codegen::ir::{InstBuilder, Value, types};

use super::ClifLowering;
use crate::ir::{BinaryOp, Cond, Operand, Reg, Test};
use crate::jit::abi::clif_type;

#[derive(Clone, Copy)]
pub(super) struct Flag {
    /// 0 or 1, in eight bits.
    pub bit: Value,
    pub is_negated: bool,
}

impl ClifLowering<'_> {
    /// Gives the value of `dst`.
    pub fn define_flag(&mut self, dst: Reg, flag: Flag) -> Value {
        self.flags.insert(dst, flag);
        let wide = self.b.ins().uextend(clif_type(self.function.type_of(dst)), flag.bit);
        if flag.is_negated { self.b.ins().ineg(wide) } else { wide }
    }

    fn flag(&self, operand: Operand) -> Option<Flag> {
        self.flags.get(&operand.reg()?).copied()
    }

    pub fn combine_flags(
        &mut self,
        op: BinaryOp,
        dst: Reg,
        a: Operand,
        b: Operand,
    ) -> Option<Value> {
        let (a, b) =
            self.flag(a).zip(self.flag(b)).filter(|(a, b)| a.is_negated == b.is_negated)?;
        let bit = match op {
            BinaryOp::And => self.b.ins().band(a.bit, b.bit),
            BinaryOp::Or => self.b.ins().bor(a.bit, b.bit),
            _ => return None,
        };
        Some(self.define_flag(dst, Flag { bit, ..a }))
    }

    /// The two sides of a comparison, in the narrowest form that will do.
    pub fn compared(&mut self, Test { cond, a, b }: Test) -> [Value; 2] {
        match self
            .flag(a)
            .filter(|_| matches!(cond, Cond::Eq | Cond::Ne) && b.constant() == Some(0))
        {
            Some(Flag { bit, .. }) => [bit, self.b.ins().iconst(types::I8, 0)],
            None => [self.get(a), self.get(b)],
        }
    }
}
