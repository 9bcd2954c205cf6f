//! Rewrites straight-line sums as `a*x + b*y + c`.
//!
//! Wrapping addition and multiplication form a ring, so any tangle of them over a few inputs equals
//! one short linear form. That keeps a routine small however many of its kind were inlined into it,
//! and so lets it be inlined in turn.

use smallvec::{SmallVec, smallvec};

use crate::ir::{BinaryOp, BlockId, Function, Inst, Op, Operand, Reg, remove_dead_code};

const MOST_TERMS: usize = 16;

#[derive(Clone, Default)]
struct Form {
    terms: SmallVec<[(Reg, u64); 2]>,
    constant: u64,
}

impl Form {
    /// `self + factor * other`
    fn plus(mut self, factor: u64, other: &Self) -> Self {
        self.constant = self.constant.wrapping_add(factor.wrapping_mul(other.constant));
        for &(reg, coefficient) in &other.terms {
            let scaled = factor.wrapping_mul(coefficient);
            match self.terms.iter_mut().find(|(mine, _)| *mine == reg) {
                Some((_, sum)) => *sum = sum.wrapping_add(scaled),
                None => self.terms.push((reg, scaled)),
            }
        }
        self
    }
}

/// Applies to a function of one block, and only if it gets smaller.
pub(super) fn collapse(function: &mut Function) {
    if function.blocks.len() > 1 {
        return;
    }
    let once = function.written_once();
    let mut forms: Vec<Option<Form>> = vec![None; once.len()];
    let mut rewritten = function.clone();
    for inst in std::mem::take(&mut rewritten[BlockId::ENTRY].insts) {
        let form_of = |operand: Operand| match operand {
            Operand::Const(_, constant) => Some(Form { constant, ..Form::default() }),
            Operand::Reg(reg) => once[reg.index()].then(|| {
                forms[reg.index()]
                    .clone()
                    .unwrap_or(Form { terms: smallvec![(reg, 1)], constant: 0 })
            }),
        };
        let linear = || {
            let Op::Binary { op, dst, a, b } = inst.op else { return None };
            let form = match op {
                BinaryOp::Add => form_of(a)?.plus(1, &form_of(b)?),
                BinaryOp::Sub => form_of(a)?.plus(u64::MAX, &form_of(b)?),
                BinaryOp::Mul => Form::default().plus(b.constant()?, &form_of(a)?),
                _ => return None,
            };
            (once[dst.index()] && form.terms.len() <= MOST_TERMS).then_some((dst, form))
        };
        match linear() {
            Some((dst, form)) => {
                expand(&mut rewritten, dst, &form, &inst);
                forms[dst.index()] = Some(form);
            }
            None => rewritten[BlockId::ENTRY].insts.push(inst),
        }
    }
    remove_dead_code(&mut rewritten);
    super::tidy(&mut rewritten);
    if rewritten.size() < function.size() {
        *function = rewritten;
    }
}

/// Computes `dst` from the form's inputs alone. Whatever is not needed is removed afterwards.
fn expand(function: &mut Function, dst: Reg, form: &Form, like: &Inst) {
    let ty = function.type_of(dst);
    let mut emit = |op, a, b| {
        let dst = function.new_reg(ty);
        function[BlockId::ENTRY]
            .insts
            .push(Inst { op: Op::Binary { op, dst, a, b }, origin: like.origin.clone() });
        Operand::Reg(dst)
    };
    let mut src = Operand::Const(ty, ty.wrap(form.constant));
    for &(reg, coefficient) in &form.terms {
        let term = emit(BinaryOp::Mul, reg.into(), Operand::Const(ty, ty.wrap(coefficient)));
        src = emit(BinaryOp::Add, term, src);
    }
    function[BlockId::ENTRY]
        .insts
        .push(Inst { op: Op::Move { dst, src }, origin: like.origin.clone() });
}
