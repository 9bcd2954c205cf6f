//! Finds the simplest test that means the same as another.

use super::Simplifier;
use crate::ir::{BinaryOp, DivideOp, Expr, Operand, Test, Type};

/// A flag that is made of flags is looked through only so far, which bounds the work.
const MOST_STEPS: usize = 8;

impl Simplifier<'_> {
    pub(super) fn reduce(&mut self, mut test: Test) -> Test {
        for _ in 0..MOST_STEPS {
            let Some(simpler) = self.reduce_once(test) else { break };
            test = simpler;
        }
        test
    }

    fn reduce_once(&mut self, test: Test) -> Option<Test> {
        let Test { cond, a, b } = test;
        let ty = self.facts.type_of(a);
        if ty == Type::F64 {
            return Some(Test { cond, a: self.as_integer(a)?, b: self.as_integer(b)? });
        }
        if a.constant().is_some() {
            return b.reg().map(|_| Test { cond: cond.swapped(), a: b, b: a });
        }
        let is_zero_test = cond.is_equality() && b.constant() == Some(0);
        match self.expr(a)? {
            Expr::Select(inner, then, otherwise) => {
                match [then, otherwise].map(|a| Test { a, ..test }.outcome()) {
                    [Some(true), Some(false)] => Some(inner),
                    [Some(false), Some(true)] => Some(inner.negated()),
                    [Some(_), Some(_)] => Some(Test { a: then, ..test }),
                    _ => None,
                }
            }
            Expr::Binary(BinaryOp::Sub | BinaryOp::Xor, a, b) if is_zero_test => {
                Some(Test { cond, a, b })
            }
            // Whether a remainder is zero does not depend on its sign.
            Expr::Divide(DivideOp::RemS, x, Operand::Const(_, divisor))
                if is_zero_test && divisor.is_power_of_two() =>
            {
                let low_bits = Expr::Binary(BinaryOp::And, x, Operand::Const(ty, divisor - 1));
                Some(Test { a: self.value(low_bits), ..test })
            }
            _ => None,
        }
    }
}
