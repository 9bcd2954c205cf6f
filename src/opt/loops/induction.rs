//! Induction variables: values that change by the same amount in each iteration of a loop.

use rustc_hash::FxHashMap;

use super::{NaturalLoop, Nest};
use crate::ir::{
    BinaryOp, Builder, Cond, DivideOp, Expr, Function, Operand, Place, Range, Test, Type,
};

/// How many operators are looked through.
const DEEPEST: usize = 8;

/// `first + stride * iteration`, with wrapping. Both are known before the loop.
#[derive(Clone, Copy)]
pub(super) struct Affine {
    pub first: Operand,
    pub stride: Operand,
}

impl Affine {
    pub fn is_constant(self) -> bool {
        self.stride.constant() == Some(0)
    }
}

pub(super) struct Inductions<'a> {
    nest: &'a Nest,
    natural: NaturalLoop,
    found: FxHashMap<Operand, Option<Affine>>,
}

impl<'a> Inductions<'a> {
    pub fn new(function: &Function, nest: &'a Nest, natural: NaturalLoop) -> Self {
        let [firsts, nexts] = [natural.preheader, natural.latch].map(|id| function[id].exit.args());
        let variables = function[natural.header].params.iter().zip(firsts).zip(nexts);
        let basic = variables.map(|((&param, &first), &next)| {
            let stride = match nest.definitions.expr(next) {
                Some(Expr::Binary(BinaryOp::Add, a, b)) if a == param.into() => Some(b),
                Some(Expr::Binary(BinaryOp::Add, a, b)) if b == param.into() => Some(a),
                _ => None,
            };
            let stride = stride.filter(|&it| nest.is_invariant(natural, it));
            (param.into(), stride.map(|stride| Affine { first, stride }))
        });
        Self { nest, natural, found: basic.collect() }
    }

    /// A value's affine form, if it has been computed. The header's phis are analysed up front.
    pub fn known(&self, value: Operand) -> Option<Affine> {
        *self.found.get(&value)?
    }

    /// Whether a test compares an induction variable, give or take a constant, with an invariant.
    pub fn is_count(&self, Test { a, b, .. }: Test) -> bool {
        let is_variable = |value| {
            let root = self.nest.definitions.place(value, 0).root;
            root.is_some_and(|root| self.known(root.into()).is_some())
        };
        [(a, b), (b, a)]
            .into_iter()
            .any(|(x, y)| is_variable(x) && self.nest.is_invariant(self.natural, y))
    }

    /// The trip count, if `continues` is the countdown test that `version` gives a loop.
    pub fn countdown(&self, continues: Test) -> Option<Operand> {
        let Expr::Binary(BinaryOp::Add, left, step) = self.nest.definitions.expr(continues.a)?
        else {
            return None;
        };
        let is_countdown = (continues.cond, continues.b, step)
            == (Cond::Ne, Operand::i64(0), Operand::i64(u64::MAX));
        Some(self.known(left).filter(|it| is_countdown && it.stride == step)?.first)
    }

    /// A value's affine form. Its start and stride are computed with `b`, which must append to the
    /// preheader.
    pub fn affine(&mut self, b: &mut Builder, value: Operand) -> Option<Affine> {
        self.follow(b, value, DEEPEST)
    }

    fn follow(&mut self, b: &mut Builder, value: Operand, depth: usize) -> Option<Affine> {
        if let Some(&known) = self.found.get(&value) {
            return known;
        }
        let ty = b.type_of(value);
        let affine = match self.nest.definitions.expr(value) {
            _ if ty == Type::F64 => None,
            _ if self.nest.is_invariant(self.natural, value) => {
                Some(Affine { first: value, stride: Operand::int(ty, 0) })
            }
            Some(Expr::Binary(op, x, y)) if depth > 0 => {
                let [x, y] = [x, y].map(|it| self.follow(b, it, depth - 1));
                x.zip(y).and_then(|(x, y)| combine(b, op, x, y))
            }
            _ => None,
        };
        self.found.insert(value, affine);
        affine
    }

    /// The trip count in 64 bits, assuming that the loop ends only when `continues` fails. If the
    /// tested variable would wrap first, or starts past its bound, the count may be 0 or less
    /// instead.
    pub fn count(&mut self, b: &mut Builder, continues: Test) -> Option<Operand> {
        let [x, y] = [continues.a, continues.b].map(|it| self.affine(b, it));
        let (cond, variable, bound) = match (x?, y?) {
            (x, y) if y.is_constant() => (continues.cond, x, y.first),
            (x, y) if x.is_constant() => (continues.cond.swapped(), y, x.first),
            _ => return None,
        };
        let Operand::Const(ty, stride) = variable.stride else { return None };
        let stride =
            i64::from(i32::try_from(ty.signed(stride)).ok().filter(|&stride| stride != 0)?);
        let ends = |first, bound| if stride > 0 { [first, bound] } else { [bound, first] };
        let step = Operand::i64(stride.unsigned_abs());
        if cond == Cond::Ne {
            let [low, high] = ends(variable.first, bound);
            let distance = b.binary(BinaryOp::Sub, high, low);
            let distance = b.resize(distance, Type::I64);
            let steps = b.divide(DivideOp::DivU, distance, step);
            let count = b.binary_imm(BinaryOp::Add, steps, 1);
            // A variable that steps over its bound goes on until it has wrapped.
            let rest = b.divide(DivideOp::RemU, distance, step);
            return Some(b.select(b.test_imm(Cond::Eq, rest, 0), count, Operand::i64(0)));
        }
        let is_inclusive = match (cond, stride.signum()) {
            (Cond::Lt | Cond::LtU, 1) | (Cond::Gt | Cond::GtU, -1) => false,
            (Cond::Le | Cond::LeU, 1) | (Cond::Ge | Cond::GeU, -1) => true,
            _ => return None,
        };
        // The test fails for the first time in the last iteration.
        let overshoot = stride.abs() + i64::from(is_inclusive) - 1;
        let Range { least, most } =
            if cond.is_unsigned() { Range { least: 0, most: -1 } } else { Range::full(ty) };
        let at_most = if cond.is_unsigned() { Cond::LeU } else { Cond::Le };
        let mut conditions = vec![if stride > 0 {
            b.test_imm(at_most, bound, most - overshoot)
        } else {
            b.test_imm(at_most.swapped(), bound, least + overshoot)
        }];
        let [low, high] = ends(variable.first, bound).map(|end| {
            if cond.is_unsigned() { b.resize(end, Type::I64) } else { b.widen_signed(end) }
        });
        let distance = b.binary(BinaryOp::Sub, high, low);
        if ty == Type::I64 {
            // Only the distance between narrower values cannot overflow.
            conditions.extend([
                b.test(at_most, low, high),
                b.test_imm(Cond::LeU, distance, i64::MAX / 2),
            ]);
        }
        let rounded = b.binary_imm(BinaryOp::Add, distance, overshoot + stride.abs());
        let mut count = b.divide(DivideOp::DivS, rounded, step);
        for condition in conditions {
            count = b.select(condition, count, Operand::i64(0));
        }
        Some(count)
    }

    /// The trip count, if `continues` compares a variable with a constant and fails within `limit`
    /// iterations.
    pub fn constant_count(&self, continues: Test, limit: u64) -> Option<u64> {
        let Place { root, ty, offset } = self.nest.definitions.place(continues.a, 0);
        let Affine { first, stride } = self.known(root?.into())?;
        let [first, stride, bound] =
            [first.constant()?, stride.constant()?, continues.b.constant()?];
        (1..=limit).find(|iteration| {
            let variable = first.wrapping_add(stride.wrapping_mul(iteration - 1));
            !continues.cond.apply(ty, ty.wrap(variable.wrapping_add(offset)), bound)
        })
    }
}

fn combine(b: &mut Builder, op: BinaryOp, x: Affine, y: Affine) -> Option<Affine> {
    let stride = match op {
        _ if x.is_constant() && y.is_constant() => x.stride,
        BinaryOp::Add | BinaryOp::Sub => b.binary(op, x.stride, y.stride),
        BinaryOp::Mul if y.is_constant() => b.binary(op, x.stride, y.first),
        BinaryOp::Mul if x.is_constant() => b.binary(op, y.stride, x.first),
        _ => return None,
    };
    Some(Affine { first: b.binary(op, x.first, y.first), stride })
}
