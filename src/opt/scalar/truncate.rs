//! Finds a conversion to an integer that rounds to nearest and is then corrected toward zero, and makes
//! it one truncation. Postfix can only round, so that is how a compiler must write a cast in C's sense.
//!
//! The correction can be written in many ways. It is recognised by what it computes: it may only add
//! constants to the rounded value, and choose among them by tests that have one outcome for each of a
//! few kinds of input. One example of each kind then tells what it does for all.

use rustc_hash::FxHashMap;

use crate::ir::{
    BinaryOp, Builder, Cond, Expr, Function, Inst, Layout, Op, Operand, Reg, Test, Type, UnaryOp,
};

/// Rounded up, rounded down and exact, with a result that is positive, negative and zero.
const EXAMPLES: [f64; 9] = [2.75, 2.25, 2.0, -2.25, -2.75, -2.0, -0.25, 0.25, 0.0];
/// From here up, rounding overflows. Below `i32::MIN` it does too, but it gives a result above the input, as
/// it does for -2.25, and that is already what truncation gives there.
const TOO_LARGE: f64 = i32::MAX as f64 + 0.5;
/// How many instructions after the rounding are looked at.
const WINDOW: usize = 24;

/// What a register holds, for one example.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Term {
    Input,
    /// The rounded input, as a double again.
    Rounded,
    /// The rounded input plus this.
    Corrected(u32),
    Constant(Type, u64),
}

/// An instruction whose result is the truncation of `input`, or `overflow` if that is too large or a NaN.
struct Truncation {
    at: usize,
    input: Operand,
    overflow: u32,
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let mut has_changed = false;
    for id in function.block_ids() {
        let insts = &function[id].insts;
        let found: Vec<_> = (0..insts.len()).filter_map(|at| recognise(insts, at)).collect();
        if found.is_empty() {
            continue;
        }
        has_changed = true;
        let found: FxHashMap<_, _> = found.into_iter().map(|each| (each.at, each)).collect();
        let insts = std::mem::take(&mut function[id].insts);
        Builder::append(function, id, |b| {
            for (at, inst) in insts.into_iter().enumerate() {
                let Some(&Truncation { input, overflow, .. }) = found.get(&at) else {
                    b.keep(inst);
                    continue;
                };
                b.pos = inst.origin.innermost();
                let truncated = b.unary(UnaryOp::TruncToInt, input);
                let fits = b.test(Cond::Gt, Operand::Const(Type::F64, TOO_LARGE.to_bits()), input);
                let result = b.select(fits, truncated, Operand::i32(overflow));
                b.assign(inst.op.writes()[0], result);
            }
        });
    }
    has_changed
}

/// Looks for a truncation that starts with the instruction at `start`.
fn recognise(insts: &[Inst], start: usize) -> Option<Truncation> {
    let Op::Unary { op: UnaryOp::FloatToInt, src: input @ Operand::Reg(_), .. } = insts[start].op
    else {
        return None;
    };
    let window = &insts[start..insts.len().min(start + WINDOW)];
    let examples = EXAMPLES.map(|example| (example, evaluate(window, input, example)));
    let overflows = [TOO_LARGE, f64::NAN].map(|example| evaluate(window, input, example));
    window.iter().enumerate().find_map(|(distance, inst)| {
        let (result, _) = inst.op.expr()?;
        let truncates = |(example, terms): &(f64, FxHashMap<Reg, Term>)| {
            let correction = (example.trunc() - example.round_ties_even()) as i32;
            terms.get(&result) == Some(&Term::Corrected(correction as u32))
        };
        let [Some(&Term::Corrected(large)), Some(&Term::Corrected(nan))] =
            overflows.each_ref().map(|terms| terms.get(&result))
        else {
            return None;
        };
        let overflow = (i32::MIN as u32).wrapping_add(large);
        (large == nan && examples.iter().all(truncates)).then_some(Truncation {
            at: start + distance,
            input,
            overflow,
        })
    })
}

/// The terms of those instructions that compute the same for every input of the example's kind.
fn evaluate(insts: &[Inst], input: Operand, example: f64) -> FxHashMap<Reg, Term> {
    let mut terms = FxHashMap::default();
    for (result, expr) in insts.iter().filter_map(|inst| inst.op.expr()) {
        let term = |operand| match operand {
            _ if operand == input => Some(Term::Input),
            Operand::Const(ty, bits) => Some(Term::Constant(ty, bits)),
            Operand::Reg(reg) => terms.get(&reg).copied(),
        };
        if let Some(computed) = term_of(expr, term, example) {
            terms.insert(result, computed);
        }
    }
    terms
}

fn term_of(expr: Expr, term: impl Fn(Operand) -> Option<Term>, example: f64) -> Option<Term> {
    use Term::{Constant, Corrected, Input, Rounded};
    match expr {
        Expr::Unary(op, src) => match (op, term(src)?) {
            (UnaryOp::FloatToInt, Input) => Some(Corrected(0)),
            (UnaryOp::IntToFloat, Corrected(0)) => Some(Rounded),
            _ => None,
        },
        Expr::Binary(op, a, b) => match (op, term(a)?, term(b)?) {
            (_, Constant(ty, a), Constant(_, b)) => Some(Constant(ty, op.apply(ty, a, b))),
            (BinaryOp::Add | BinaryOp::Sub, Corrected(by), Constant(ty, more))
            | (BinaryOp::Add, Constant(ty, more), Corrected(by)) => {
                Some(Corrected(op.apply(ty, by.into(), more) as u32))
            }
            _ => None,
        },
        Expr::Select(Test { cond, a, b }, then, otherwise) => {
            let input = example.to_bits();
            let integer = UnaryOp::FloatToInt.apply(input);
            let rounded = UnaryOp::IntToFloat.apply(integer);
            let holds = match (term(a)?, term(b)?) {
                (Input, Rounded) => cond.apply(Type::F64, input, rounded),
                (Rounded, Input) => cond.apply(Type::F64, rounded, input),
                (Input, Constant(ty, 0)) => cond.apply(ty, input, 0),
                (Corrected(0), Constant(ty, 0)) => cond.apply(ty, integer, 0),
                (Constant(ty, a), Constant(_, b)) => cond.apply(ty, a, b),
                _ => return None,
            };
            term(if holds { then } else { otherwise })
        }
        Expr::Divide(..) => None,
    }
}
