//! Rewrites the sums in a function of one block as `a*x + b*y + c`.
//!
//! Wrapping addition and multiplication form a ring, so any mix of sums and constant multiples of a
//! few inputs equals one short linear form. A routine thus stays small however many such callees
//! were inlined into it, and can be inlined in turn.

use smallvec::{SmallVec, smallvec};

use crate::ir::{BinaryOp, BlockId, Builder, Function, Layout, Op, Operand, Reg};
use crate::opt::simplify;

const MOST_TERMS: usize = 16;

#[derive(Clone, Default)]
struct LinearForm {
    terms: SmallVec<[(Reg, u64); 2]>,
    constant: u64,
}

impl LinearForm {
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

    /// Computes `dst` from the form's inputs alone. Whatever is not needed is removed afterwards.
    fn emit(&self, b: &mut Builder, dst: Reg) {
        let mut sum = Operand::int(b.type_of(dst), self.constant as i64);
        for &(reg, coefficient) in &self.terms {
            let term = b.binary_imm(BinaryOp::Mul, reg, coefficient as i64);
            sum = b.binary(BinaryOp::Add, term, sum);
        }
        b.assign(dst, sum);
    }
}

/// Applies to a function of one block, and only if it gets smaller.
pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    let is_sum = |op: &&Op| matches!(op, Op::Binary { op: BinaryOp::Add | BinaryOp::Sub, .. });
    if function.blocks.len() > 1 || function.ops().filter(is_sum).count() < 2 {
        return false;
    }
    let mut forms: Vec<Option<LinearForm>> = vec![None; function.reg_types.len()];
    let mut rewritten = function.clone();
    let insts = std::mem::take(&mut rewritten[BlockId::ENTRY].insts);
    Builder::append(&mut rewritten, BlockId::ENTRY, |builder| {
        for inst in insts {
            match linear_form(&inst.op, &forms) {
                Some((dst, form)) => {
                    builder.pos = inst.origin.innermost();
                    form.emit(builder, dst);
                    forms[dst.index()] = Some(form);
                }
                None => builder.keep(inst),
            }
        }
    });
    simplify::run(&mut rewritten, layout);
    let is_smaller = rewritten.size() < function.size();
    if is_smaller {
        *function = rewritten;
    }
    is_smaller
}

fn linear_form(op: &Op, forms: &[Option<LinearForm>]) -> Option<(Reg, LinearForm)> {
    let form_of = |operand| match operand {
        Operand::Const(_, constant) => LinearForm { constant, ..LinearForm::default() },
        Operand::Reg(reg) => forms[reg.index()]
            .clone()
            .unwrap_or(LinearForm { terms: smallvec![(reg, 1)], constant: 0 }),
    };
    let &Op::Binary { op, dst, a, b } = op else { return None };
    let form = match op {
        BinaryOp::Add => form_of(a).plus(1, &form_of(b)),
        BinaryOp::Sub => form_of(a).plus(u64::MAX, &form_of(b)),
        BinaryOp::Mul => LinearForm::default().plus(b.constant()?, &form_of(a)),
        _ => return None,
    };
    (form.terms.len() <= MOST_TERMS).then_some((dst, form))
}
