//! Reassociates each address as `(loop-invariant part + varying part) + constant`.
//!
//! The constant moves into the access's offset, so `a[i]` and `a[i + 1]` share a root and alias
//! analysis can tell them apart. LICM can then hoist the invariant part.

use rustc_hash::FxHashMap;

use super::{address_mut, uses_memory};
use crate::ir::{
    BinaryOp, Builder, Cfg, Definitions, Expr, Function, Layout, LoopId, Loops, Operand,
};

/// How many operators deep an address is taken apart.
const DEEPEST: usize = 5;

#[derive(Clone, Copy, Default)]
struct Sum {
    invariant: Option<Operand>,
    variant: Option<Operand>,
    constant: u64,
}

struct Splitter<'a> {
    definitions: &'a Definitions,
    loops: &'a Loops,
    /// The loop that the access is in.
    current: Option<LoopId>,
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    if !uses_memory(function) {
        return false;
    }
    let loops = Loops::new(&Cfg::new(function));
    let definitions = Definitions::new(function);
    let mut has_changed = false;
    let mut rewritten = FxHashMap::default();
    for id in function.block_ids() {
        let splitter =
            Splitter { definitions: &definitions, loops: &loops, current: loops.innermost(id) };
        let insts = std::mem::take(&mut function[id].insts);
        rewritten.clear();
        Builder::append(function, id, |b| {
            for mut inst in insts {
                b.pos = inst.origin.innermost();
                if let Some((_, address, offset)) = address_mut(&mut inst.op)
                    && let Some((root, constant)) =
                        *rewritten.entry(*address).or_insert_with(|| splitter.rewrite(b, *address))
                    && let Ok(sum) = b
                        .type_of(root)
                        .signed(constant.wrapping_add_signed((*offset).into()))
                        .try_into()
                {
                    (*address, *offset) = (root, sum);
                    has_changed = true;
                }
                b.keep(inst);
            }
        });
    }
    has_changed
}

impl Splitter<'_> {
    /// A better root for `address`, and the constant to add to it.
    fn rewrite(&self, b: &mut Builder, address: Operand) -> Option<(Operand, u64)> {
        let Sum { invariant, variant, constant } = self.split(b, address, DEEPEST);
        let root = match (invariant, variant) {
            (Some(x), Some(y)) => {
                let sums = [(x, y), (y, x)].map(|(x, y)| Some(Expr::Binary(BinaryOp::Add, x, y)));
                if sums.contains(&self.definitions.expr(address)) {
                    return None;
                }
                b.binary(BinaryOp::Add, x, y)
            }
            (x, y) => x.or(y)?,
        };
        (root != address).then_some((root, constant))
    }

    fn split(&self, b: &mut Builder, value: Operand, depth: usize) -> Sum {
        if let Some(constant) = value.constant() {
            return Sum { constant, ..Sum::default() };
        }
        let is_variant =
            self.current.is_some_and(|id| self.loops.contains(id, self.definitions.block(value)));
        let whole = Sum {
            invariant: (!is_variant).then_some(value),
            variant: is_variant.then_some(value),
            constant: 0,
        };
        let (op, x, y) = match self.definitions.expr(value).filter(|_| depth > 0) {
            Some(
                Expr::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), x, y)
                | Expr::Binary(op @ BinaryOp::Mul, x, y @ Operand::Const(..)),
            ) => (op, x, y),
            _ => return whole,
        };
        let [left, right] = [x, y].map(|operand| self.split(b, operand, depth - 1));
        let ty = b.type_of(value);
        let constant = op.apply(ty, left.constant, right.constant);
        let has_both = left.invariant.or(right.invariant).is_some()
            && left.variant.or(right.variant).is_some();
        if constant == 0 && !has_both {
            return whole;
        }
        let mut combine =
            |first: Option<Operand>, second: Option<Operand>| match (op, first, second) {
                (BinaryOp::Mul, first, _) => first.map(|it| b.binary(op, it, y)),
                (_, Some(first), Some(second)) => Some(b.binary(op, first, second)),
                (BinaryOp::Sub, None, Some(second)) => {
                    Some(b.binary(op, Operand::int(ty, 0), second))
                }
                _ => first.or(second),
            };
        Sum {
            invariant: combine(left.invariant, right.invariant),
            variant: combine(left.variant, right.variant),
            constant,
        }
    }
}
