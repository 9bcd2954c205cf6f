//! Classifies each value of a loop by how it changes from one iteration to the next.

use rustc_hash::FxHashMap;

use crate::ir::{BinaryOp, Block, Cond, Function, Inst, Op, Operand, Reg, Test, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::jit) enum Shape {
    /// It is the same in every iteration.
    Uniform,
    /// It grows by this much in each iteration, so one scalar stands for all its lanes.
    Linear(i64),
    /// It must be computed for each iteration.
    Varying,
    /// It is a partial result of the reduction with this index. Each lane reduces its own iterations.
    Partial(usize),
}

/// An associative and commutative operator on integers. Floats have none, since their order shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::jit) enum Fold {
    Add,
    And,
    Or,
    Xor,
    Min { is_unsigned: bool },
    Max { is_unsigned: bool },
}

impl Fold {
    /// The minimum or maximum that `test ? then : otherwise` is, if it is one.
    pub fn of_select(test: Test, then: Operand, otherwise: Operand) -> Option<Self> {
        let cond = match (test.a, test.b) {
            compared if compared == (then, otherwise) => test.cond,
            compared if compared == (otherwise, then) => test.cond.swapped(),
            _ => return None,
        };
        let is_unsigned = cond.is_unsigned();
        match cond {
            Cond::Eq | Cond::Ne => None,
            Cond::Lt | Cond::Le | Cond::LtU | Cond::LeU => Some(Self::Min { is_unsigned }),
            Cond::Gt | Cond::Ge | Cond::GtU | Cond::GeU => Some(Self::Max { is_unsigned }),
        }
    }

    /// Whether folding a value in twice is the same as once. The others have 0 as their identity.
    pub fn is_idempotent(self) -> bool {
        !matches!(self, Self::Add | Self::Xor)
    }
}

/// A variable of the loop into which each iteration folds something.
#[derive(Clone, Copy)]
pub(in crate::jit) struct Reduction {
    pub phi: Reg,
    /// Its value at the end of an iteration.
    pub next: Operand,
    pub fold: Fold,
}

#[derive(Default)]
pub(in crate::jit) struct Shapes {
    /// A register that is defined outside the loop has no entry.
    by_register: FxHashMap<Reg, Shape>,
    pub reductions: Vec<Reduction>,
}

impl Shapes {
    /// The shapes when iterations run one after another. `nexts` has the values that the back edge gives
    /// the `phis`. The result is `None` if the loop does more than compute, load and store.
    pub fn in_sequence<'f>(
        phis: &[Reg],
        nexts: &[Operand],
        insts: impl Iterator<Item = &'f Inst> + Clone,
    ) -> Option<Self> {
        let mut shapes = Self::default();
        for (&phi, &next) in phis.iter().zip(nexts) {
            let step = constant_step(insts.clone(), phi, next);
            shapes.by_register.insert(phi, step.map_or(Shape::Varying, Shape::Linear));
        }
        for inst in insts {
            let is_load = matches!(inst.op, Op::Load { .. });
            let shape =
                if is_load { Shape::Varying } else { shapes.of_result(&inst.op, &mut [])? };
            shapes.define(&inst.op, shape);
        }
        Some(shapes)
    }

    /// The shapes when no iteration stores what another loads. The result is `None` if one depends on
    /// the one before in any other way than by counting or reducing.
    pub fn side_by_side(function: &Function, block: &Block, nexts: &[Operand]) -> Option<Self> {
        let mut shapes = Self::default();
        let mut carried = Vec::new();
        for (&phi, &next) in block.params.iter().zip(nexts) {
            let shape = match constant_step(block.insts.iter(), phi, next) {
                Some(step) => Shape::Linear(step),
                None if function.type_of(phi) == Type::F64 => return None,
                None => {
                    carried.push((phi, next));
                    Shape::Partial(carried.len() - 1)
                }
            };
            shapes.by_register.insert(phi, shape);
        }
        let mut folds = vec![None; carried.len()];
        for inst in &block.insts {
            let shape = shapes.of_result(&inst.op, &mut folds)?;
            shapes.define(&inst.op, shape);
        }
        for (index, (phi, next)) in carried.into_iter().enumerate() {
            if shapes.of(next) != Shape::Partial(index) {
                return None;
            }
            shapes.reductions.push(Reduction { phi, next, fold: folds[index]? });
        }
        Some(shapes)
    }

    fn define(&mut self, op: &Op, shape: Shape) {
        for &result in op.writes() {
            self.by_register.insert(result, shape);
        }
    }

    pub fn of(&self, operand: impl Into<Operand>) -> Shape {
        let shape = operand.into().reg().and_then(|reg| self.by_register.get(&reg));
        shape.copied().unwrap_or(Shape::Uniform)
    }

    /// Whether an instruction of the loop has work to do in each iteration, beyond counting.
    pub fn is_varying(&self, op: &Op) -> bool {
        let has_lanes = |&reg: &Reg| matches!(self.of(reg), Shape::Varying | Shape::Partial(_));
        op.writes().iter().all(has_lanes)
    }

    /// `folds` has the operator of each reduction, once an instruction has shown it.
    fn of_result(&self, op: &Op, folds: &mut [Option<Fold>]) -> Option<Shape> {
        let mut is_uniform = true;
        let mut reads_partial = false;
        op.reads(|reg| {
            is_uniform &= self.of(reg) == Shape::Uniform;
            reads_partial |= matches!(self.of(reg), Shape::Partial(_));
        });
        match *op {
            _ if reads_partial => self.partial_result(op, folds).map(Shape::Partial),
            Op::Store { .. } => Some(Shape::Varying),
            Op::Binary { op, a, b, .. }
                if !is_uniform && let Some(step) = self.step_of_binary(op, a, b) =>
            {
                Some(Shape::Linear(step))
            }
            Op::Load { .. } | Op::Unary { .. } | Op::Binary { .. } | Op::Select { .. } => {
                Some(if is_uniform { Shape::Uniform } else { Shape::Varying })
            }
            _ => None,
        }
    }

    fn step_of_binary(&self, op: BinaryOp, a: Operand, b: Operand) -> Option<i64> {
        let step = |operand| match self.of(operand) {
            Shape::Uniform => Some(0),
            Shape::Linear(step) => Some(step),
            _ => None,
        };
        match (op, b) {
            (BinaryOp::Add, _) => Some(step(a)?.wrapping_add(step(b)?)),
            (BinaryOp::Sub, _) => Some(step(a)?.wrapping_sub(step(b)?)),
            (BinaryOp::Mul, Operand::Const(ty, factor)) => {
                Some(step(a)?.wrapping_mul(ty.signed(factor)))
            }
            _ => None,
        }
    }

    /// The reduction that an instruction continues. It must not let a partial result be seen.
    fn partial_result(&self, op: &Op, folds: &mut [Option<Fold>]) -> Option<usize> {
        let partial = |operand| match self.of(operand) {
            Shape::Partial(index) => Some(index),
            _ => None,
        };
        let (fold, a, b) = match *op {
            Op::Binary { op: BinaryOp::Add, a, b, .. } => (Fold::Add, a, b),
            Op::Binary { op: BinaryOp::Sub, a, b, .. } if partial(b).is_none() => (Fold::Add, a, b),
            Op::Binary { op: BinaryOp::And, a, b, .. } => (Fold::And, a, b),
            Op::Binary { op: BinaryOp::Or, a, b, .. } => (Fold::Or, a, b),
            Op::Binary { op: BinaryOp::Xor, a, b, .. } => (Fold::Xor, a, b),
            // A choice between two partial results, as in `if c { count += 1 }`, is one too.
            Op::Select { test, then, otherwise, .. }
                if partial(test.a).is_none() && partial(test.b).is_none() =>
            {
                return partial(then).filter(|&index| partial(otherwise) == Some(index));
            }
            Op::Select { test, then, otherwise, .. } => {
                (Fold::of_select(test, then, otherwise)?, then, otherwise)
            }
            _ => return None,
        };
        let index = partial(a).xor(partial(b))?;
        (*folds[index].get_or_insert(fold) == fold).then_some(index)
    }
}

/// The constant that the loop adds to `phi` to get `next`.
fn constant_step<'f>(
    mut insts: impl Iterator<Item = &'f Inst>,
    phi: Reg,
    next: Operand,
) -> Option<i64> {
    insts.find_map(|inst| match inst.op {
        Op::Binary { op: BinaryOp::Add, dst, a, b: Operand::Const(ty, step) }
            if next == dst.into() && a == phi.into() =>
        {
            Some(ty.signed(step))
        }
        _ => None,
    })
}
