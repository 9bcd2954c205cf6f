//! Finds the simplest test that means the same as another.

use super::Simplifier;
use crate::ir::{BinaryOp, Cond, DivideOp, Expr, Operand, Range, Test, Type};

/// Bounds the work on a boolean that is computed from other booleans.
const MOST_STEPS: usize = 8;

impl Simplifier<'_> {
    pub(super) fn reduce(&mut self, mut test: Test) -> Test {
        for _ in 0..MOST_STEPS {
            let Some(simpler) = self.reduce_once(test) else { break };
            test = simpler;
        }
        test
    }

    /// `x >= least & x <= most`, or the `|` of their negations, as one unsigned comparison.
    pub(super) fn interval_flag(&mut self, op: BinaryOp, a: Operand, b: Operand) -> Option<Expr> {
        let interval = |flag| {
            let Expr::Select(test, set @ Operand::Const(..), clear @ Operand::Const(_, 0)) =
                self.expr(flag)?
            else {
                return None;
            };
            let test = if op == BinaryOp::And { test } else { test.negated() };
            let Operand::Const(Type::I32, bound) = test.b else { return None };
            let bound = Type::I32.signed(bound);
            let (least, most) = match test.cond {
                Cond::Lt => (i32::MIN.into(), bound - 1),
                Cond::Le => (i32::MIN.into(), bound),
                Cond::Gt => (bound + 1, i32::MAX.into()),
                Cond::Ge => (bound, i32::MAX.into()),
                _ => return None,
            };
            Some(((test.a, set, clear), Range { least, most }))
        };
        let (first, second) = interval(a).zip(interval(b)).filter(|(a, b)| a.0 == b.0)?;
        let Range { least, most } = first.1.intersection(second.1)?;
        let (value, set, clear) = first.0;
        let distance =
            self.value(Expr::Binary(BinaryOp::Sub, value, Operand::int(Type::I32, least)));
        let is_inside =
            Test { cond: Cond::LeU, a: distance, b: Operand::int(Type::I32, most - least) };
        Some(Expr::Select(
            if op == BinaryOp::And { is_inside } else { is_inside.negated() },
            set,
            clear,
        ))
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
            Expr::Binary(BinaryOp::Or, x, y) if is_zero_test => {
                let is_never_zero = |&it: &Operand| !self.facts.range(it).contains(Range::only(0));
                [x, y].into_iter().find(is_never_zero).map(|a| Test { a, ..test })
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
