//! Constant folding, copy propagation, global value numbering (GVN), and the removal of tests whose
//! outcome is known. All happen in one walk of the dominator tree, which tracks value ranges in
//! [`Facts`].

mod algebra;
mod conditions;

use rustc_hash::FxHashMap;

use super::cleanup;
use crate::ir::{
    BlockId, Cfg, Dominators, Exit, Expr, Facts, Function, Inst, Layout, Op, Operand, Origin,
    Range, Reg, Type,
};
use crate::source::Pos;

/// Folding a branch merges blocks and removes phis, which can expose more to fold.
const MOST_ROUNDS: usize = 4;

struct Simplifier<'a> {
    facts: Facts<'a>,
    dominators: &'a Dominators,
    types: Vec<Type>,
    /// By register: the value that stands for it.
    replacements: Vec<Option<Operand>>,
    /// The GVN table: each expression's latest result, and the block that defines it.
    numbered: FxHashMap<Expr, (Reg, BlockId)>,
    /// The block being rewritten, its new instructions, and the origin of the one being looked at.
    block: BlockId,
    out: Vec<Inst>,
    origin: Origin,
}

pub(super) fn run(function: &mut Function, layout: &Layout) -> bool {
    cleanup::run(function);
    for _ in 0..MOST_ROUNDS {
        visit(function, layout, false);
        if !cleanup::run(function) {
            break;
        }
    }
    true
}

/// One round that also knows the ranges of loop variables. It is a pass of its own because finding
/// those takes several walks.
pub(super) fn through_loops(function: &mut Function, layout: &Layout) -> bool {
    let has_loops = super::loops::has_any(function);
    if has_loops {
        visit(function, layout, true);
        function.remove_unreachable_blocks();
    }
    has_loops
}

fn visit(function: &mut Function, layout: &Layout, follows_loops: bool) {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let facts = Facts::new(function, layout, &cfg, &dominators);
    let mut simplifier = Simplifier {
        facts: if follows_loops { facts.through_loops(function) } else { facts },
        dominators: &dominators,
        types: function.reg_types.clone(),
        replacements: vec![None; function.reg_types.len()],
        numbered: FxHashMap::with_capacity_and_hasher(function.size(), Default::default()),
        block: BlockId::ENTRY,
        out: Vec::new(),
        origin: Origin::new(Pos::NONE),
    };
    for &id in &dominators.preorder {
        simplifier.facts.enter(function, id);
        simplifier.block = id;
        let block = &mut function[id];
        block.insts.drain(..).for_each(|inst| simplifier.inst(inst));
        simplifier.origin = block.exit_origin.clone();
        simplifier.exit(&mut block.exit);
        block.insts.append(&mut simplifier.out);
        simplifier.facts.leave(function, id);
    }
    function.reg_types = simplifier.types;
}

impl Simplifier<'_> {
    /// The simplest operand with the same value at this point.
    fn resolve(&self, operand: Operand) -> Operand {
        let operand =
            operand.reg().and_then(|reg| *self.replacements.get(reg.index())?).unwrap_or(operand);
        let Range { least, most } = self.facts.range(operand);
        match self.expr(operand) {
            _ if least == most => Operand::int(self.facts.type_of(operand), least),
            Some(Expr::Select(test, then, otherwise))
                if let Some(holds) = self.facts.outcome(test) =>
            {
                if holds {
                    then
                } else {
                    otherwise
                }
            }
            _ => operand,
        }
    }

    fn expr(&self, operand: Operand) -> Option<Expr> {
        self.facts.definitions.expr(operand)
    }

    fn inst(&mut self, Inst { mut op, origin }: Inst) {
        op.operands_mut(|operand| *operand = self.resolve(*operand));
        self.origin = origin;
        match &mut op {
            &mut Op::Move { dst, src } => return self.replacements[dst.index()] = Some(src),
            op if let Some((dst, expr)) = op.expr() => {
                let value = self.fold(expr).unwrap_or_else(|expr| self.number(expr, Some(dst)));
                return self.replacements[dst.index()] = Some(value);
            }
            Op::Check { test, .. } => {
                *test = self.reduce(*test);
                if self.facts.outcome(*test) == Some(true) {
                    return;
                }
            }
            // Only probes of constant addresses are dropped here. The rest wait for `checks`,
            // because a pass that copies blocks could separate an access from the facts that prove
            // it safe.
            Op::Probe(it)
                if it.address.reg().is_none()
                    && self.facts.is_inside(it.space, it.address, it.offset, it.bytes) =>
            {
                return;
            }
            _ => {}
        }
        self.facts.learn(&op);
        self.out.push(Inst { op, origin: self.origin.clone() });
    }

    fn exit(&mut self, exit: &mut Exit) {
        exit.operands_mut(|operand| *operand = self.resolve(*operand));
        if let Exit::Branch { test, then, otherwise, .. } = exit {
            *test = self.reduce(*test);
            if let Some(holds) = self.facts.outcome(*test) {
                *exit = Exit::jump(if holds { *then } else { *otherwise });
            }
        }
    }

    /// The value of an expression. Emits an instruction only if folding and GVN find none.
    fn value(&mut self, expr: Expr) -> Operand {
        self.fold(expr).unwrap_or_else(|expr| self.number(expr, None))
    }

    /// Reuses a result of the expression that dominates this point, or else emits it.
    fn number(&mut self, expr: Expr, dst: Option<Reg>) -> Operand {
        let ty = expr.result_type(|operand| self.facts.type_of(operand));
        let range = self.facts.range_of(expr, ty);
        if range.least == range.most && !expr.can_trap() {
            return Operand::int(ty, range.least);
        }
        if let Some(&(earlier, block)) = self.numbered.get(&expr)
            && self.dominators.dominates(block, self.block)
        {
            self.facts.narrow(earlier.into(), range);
            return earlier.into();
        }
        let dst = dst.unwrap_or_else(|| {
            self.types.push(ty);
            Reg(self.types.len() as u32 - 1)
        });
        self.numbered.insert(expr, (dst, self.block));
        self.facts.define(dst, ty, expr);
        self.out.push(Inst { op: expr.assigned_to(dst), origin: self.origin.clone() });
        dst.into()
    }
}
