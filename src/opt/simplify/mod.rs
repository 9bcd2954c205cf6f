//! Constant folding, copy propagation, global value numbering (GVN), and the removal of tests whose
//! outcome is known. All happen in one walk of the dominator tree, which tracks value ranges in
//! [`Facts`].

mod algebra;
mod conditions;
mod permutations;

use rustc_hash::FxHashMap;

use super::cleanup;
use super::phis::Replacements;
use crate::ir::{
    BlockId, Dominators, Exit, Expr, Facts, Function, Inst, Layout, Op, Operand, Origin, Range,
    Reg, Type,
};
use crate::source::Pos;

/// Folding a branch merges blocks and removes phis, which can expose more to fold.
const MAX_ROUNDS: usize = 4;

struct Simplifier<'a> {
    facts: Facts<'a>,
    dominators: &'a Dominators,
    types: Vec<Type>,
    replacements: Replacements,
    /// The GVN table: each expression's latest result, and the block that defines it.
    numbered: FxHashMap<Expr, (Reg, BlockId)>,
    /// The block being rewritten, its new instructions, and the origin of the one being looked at.
    block: BlockId,
    out: Vec<Inst>,
    origin: Origin,
    has_folded_branch: bool,
}

pub(super) fn run(function: &mut Function, layout: &Layout) -> bool {
    for _ in 0..MAX_ROUNDS {
        let has_folded_branch = visit(function, layout, false);
        if !cleanup::run(function) && !has_folded_branch {
            break;
        }
    }
    true
}

/// One round that also knows the ranges of loop variables. It is a pass of its own because finding
/// those takes several walks.
pub(super) fn through_loops(function: &mut Function, layout: &Layout) -> bool {
    let has_folded_branch = visit(function, layout, true);
    cleanup::run(function) || has_folded_branch
}

/// Tells whether it has folded a branch.
fn visit(function: &mut Function, layout: &Layout, follows_loops: bool) -> bool {
    let cfg = function.remove_unreachable_blocks();
    let dominators = Dominators::new(&cfg);
    let mut replacements = Replacements::new(function);
    if cfg.has_loops() {
        replacements.add_redundant_phis(function, &cfg);
    }
    let facts = Facts::new(function, layout, &cfg, &dominators);
    let mut simplifier = Simplifier {
        facts: if follows_loops { facts.through_loops(function) } else { facts },
        dominators: &dominators,
        types: function.reg_types.clone(),
        replacements,
        numbered: FxHashMap::with_capacity_and_hasher(
            function.reg_types.len() / 2,
            Default::default(),
        ),
        block: BlockId::ENTRY,
        out: Vec::new(),
        origin: Origin::new(Pos::NONE),
        has_folded_branch: false,
    };
    let mut is_reached = vec![false; function.blocks.len()];
    is_reached[0] = true;
    let mut sources = Vec::new();
    let mut scratch = Vec::new();
    for &id in &dominators.preorder {
        // A block comes after its predecessors, except those that lead back to it.
        let may_be_reached_later =
            cfg.is_loop_header(id) && is_reached[dominators.parent(id).index()];
        if !is_reached[id.index()] && !may_be_reached_later {
            continue;
        }
        if !function[id].params.is_empty() && !cfg.is_loop_header(id) {
            sources.clear();
            sources.extend(cfg.predecessors(id).iter().filter(|from| is_reached[from.index()]));
            simplifier.replacements.visit_join(function, id, &sources, &mut scratch);
        }
        is_reached[id.index()] = true;
        simplifier.facts.enter(function, id);
        simplifier.block = id;
        let block = &mut function[id];
        for inst in block.insts.drain(..) {
            simplifier.inst(inst);
        }
        std::mem::swap(&mut simplifier.origin, &mut block.exit_origin);
        simplifier.exit(&mut block.exit);
        std::mem::swap(&mut simplifier.origin, &mut block.exit_origin);
        block.insts.append(&mut simplifier.out);
        for next in block.exit.successors() {
            is_reached[next.index()] = true;
        }
        simplifier.facts.leave(function, id);
    }
    function.reg_types = simplifier.types;
    simplifier.has_folded_branch
}

impl Simplifier<'_> {
    /// The simplest operand with the same value at this point.
    #[inline]
    fn resolve(&self, operand: Operand) -> Operand {
        let operand = self.replacements.resolve(operand);
        if operand.reg().is_none() {
            return operand;
        }
        let Range { least, most } = self.facts.range(operand);
        if least == most {
            return Operand::int(self.facts.type_of(operand), least);
        }
        if let Some(Expr::Select(test, then, otherwise)) = self.expr(operand)
            && let Some(holds) = self.facts.outcome(test)
        {
            return if holds { then } else { otherwise };
        }
        operand
    }

    #[inline]
    fn expr(&self, operand: Operand) -> Option<Expr> {
        self.facts.definitions.expr(operand)
    }

    fn inst(&mut self, Inst { mut op, origin }: Inst) {
        op.operands_mut(|operand| *operand = self.resolve(*operand));
        self.origin = origin;
        match &mut op {
            &mut Op::Move { dst, src } => return self.replacements.set(dst, src),
            op if let Some((dst, expr)) = op.expr() => {
                let value = self.fold(expr).unwrap_or_else(|expr| self.number(expr, Some(dst)));
                return self.replacements.set(dst, value);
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
        self.emit_last(op);
    }

    /// Emits what stands for the instruction being looked at, after which nothing needs its origin.
    fn emit_last(&mut self, op: Op) {
        let origin = std::mem::replace(&mut self.origin, Origin::new(Pos::NONE));
        self.out.push(Inst { op, origin });
    }

    fn exit(&mut self, exit: &mut Exit) {
        exit.operands_mut(|operand| *operand = self.resolve(*operand));
        if let Exit::Branch { test, then, otherwise, .. } = exit {
            *test = self.reduce(*test);
            if let Some(holds) = self.facts.outcome(*test) {
                *exit = Exit::jump(if holds { *then } else { *otherwise });
                self.has_folded_branch = true;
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
        let is_last = dst.is_some();
        let dst = dst.unwrap_or_else(|| {
            self.types.push(ty);
            Reg(self.types.len() as u32 - 1)
        });
        self.numbered.insert(expr, (dst, self.block));
        self.facts.define(dst, ty, expr);
        if is_last {
            self.emit_last(expr.assigned_to(dst));
        } else {
            self.out.push(Inst { op: expr.assigned_to(dst), origin: self.origin.clone() });
        }
        dst.into()
    }
}
