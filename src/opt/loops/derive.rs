//! Replaces the phi of a derived induction variable, such as `a + 4 * i`, by that computation from
//! the basic one, `i`. Rotation leaves such phis, and they would hide what the loop steps through.

use super::{NaturalLoop, Nest};
use crate::ir::{BinaryOp, Builder, Expr, Function, Layout, Operand, Reg};

const DEEPEST: usize = 3;
const MOST_VARIABLES: usize = 32;

/// A phi's inputs: from the preheader, and from the latch.
type Pair = [Operand; 2];

struct Deriver<'a> {
    nest: &'a Nest,
    natural: NaturalLoop,
    /// The basic induction variables, which step by a constant.
    sources: Vec<(Reg, Pair)>,
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in &nest.naturals {
        let [firsts, nexts] = [natural.preheader, natural.latch].map(|id| function[id].exit.args());
        let pairs = firsts.iter().zip(nexts).map(|(&first, &next)| [first, next]);
        let variables: Vec<_> = function[natural.header]
            .params
            .iter()
            .copied()
            .zip(pairs)
            .take(MOST_VARIABLES)
            .collect();
        let steps_itself = |&(param, [_, next]): &(Reg, Pair)| match nest.definitions.expr(next) {
            Some(Expr::Binary(BinaryOp::Add, a, Operand::Const(..))) => a == param.into(),
            _ => false,
        };
        let (sources, others): (Vec<_>, Vec<_>) = variables.into_iter().partition(steps_itself);
        let deriver = Deriver { nest: &nest, natural, sources };
        let mut insts = std::mem::take(&mut function[natural.header].insts);
        for (param, pair) in others {
            let derived = Builder::append(function, natural.header, |b| {
                deriver.derive(b, pair, DEEPEST).map(|value| b.assign(param, value))
            });
            if derived.is_some() {
                natural.detach_phi(function, param);
                has_changed = true;
            }
        }
        function[natural.header].insts.append(&mut insts);
    }
    has_changed
}

impl Deriver<'_> {
    /// Computes, from the basic induction variables, the value that a phi of `pair` would have.
    fn derive(&self, b: &mut Builder, pair: Pair, depth: usize) -> Option<Operand> {
        let definitions = &self.nest.definitions;
        for &(source, values) in &self.sources {
            let distance = |side: usize| {
                let [mine, its] = [pair[side], values[side]].map(|it| definitions.place(it, 0));
                (mine.ty == its.ty && mine.root == its.root)
                    .then(|| mine.ty.wrap(mine.offset.wrapping_sub(its.offset)))
            };
            if let Some(distance) = distance(0).filter(|&it| Some(it) == distance(1)) {
                return Some(b.binary_imm(BinaryOp::Add, source, distance as i64));
            }
        }
        let Expr::Binary(op @ (BinaryOp::Add | BinaryOp::Mul), x, y) =
            definitions.expr(pair[1]).filter(|_| depth > 0)?
        else {
            return None;
        };
        let (next, fixed) = if self.nest.is_invariant(self.natural, y) { (x, y) } else { (y, x) };
        let first = match (definitions.expr(pair[0]), pair[0], fixed) {
            (Some(Expr::Binary(same, a, b)), ..) if same == op && (a == fixed || b == fixed) => {
                if a == fixed { b } else { a }
            }
            (_, first, _) if op == BinaryOp::Add && first == fixed => {
                Operand::int(b.type_of(first), 0)
            }
            (_, Operand::Const(ty, whole), Operand::Const(_, part)) => match op {
                BinaryOp::Add => Operand::Const(ty, ty.wrap(whole.wrapping_sub(part))),
                _ if whole.checked_rem(part) == Some(0) => Operand::Const(ty, whole / part),
                _ => return None,
            },
            _ => return None,
        };
        let inner = self
            .derive(b, [first, next], depth - 1)
            .filter(|_| self.nest.is_invariant(self.natural, fixed))?;
        Some(b.binary(op, inner, fixed))
    }
}
