//! What is known at each point of an SSA function: the range of each integer, the tests that have
//! held, and the bytes that have been found inside a space.
//!
//! The caller visits blocks in the dominator tree's preorder, calling `enter`, then `learn` for
//! each instruction, then `leave`. A fact holds wherever its block dominates. As in a scoped hash
//! table, an undo log takes it back when the visit leaves that subtree.
//!
//! The optimiser folds with these facts, and [`confirm`](super::confirm) proves accesses safe with
//! them. So a mistake here, unlike one in a pass, could let a program reach the host's memory.

mod counted;
mod memory;

use memory::Inside;
use rustc_hash::FxHashMap;

use super::{
    BlockId, Cfg, Definitions, Dominators, Exit, Expr, Fits, Function, Layout, Op, Operand, Range,
    Reg, Test, Type,
};

/// How many facts about one register are looked at.
const MOST_RECALLED: usize = 24;
/// How many passes the ranges of loop variables get to reach a fixed point.
const MOST_ROUNDS: usize = 12;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
enum Fact {
    Holds(Test),
    Inside(Inside),
    /// The register is an induction variable that starts at 0 and moves by `step`, for no more
    /// iterations than the `fits` that defines `run` has checked.
    Indexes {
        run: Reg,
        step: i64,
    },
}

enum UndoEntry {
    Range(Reg, Range),
    /// A fact about a register, and the index of the one before it.
    Fact(Reg, Fact, u32),
}

pub(crate) struct Facts<'a> {
    layout: &'a Layout,
    cfg: &'a Cfg,
    dominators: &'a Dominators,
    pub definitions: Definitions,
    /// By register.
    ranges: Vec<Range>,
    latest_fact: Vec<u32>,
    /// By block parameter: the union of the arguments seen so far in this visit.
    incoming: Vec<Option<Range>>,
    /// By parameter of a loop header: the range assumed for it. `None` unless `through_loops` is at
    /// work or has reached a fixed point.
    assumed: Option<Vec<Option<Range>>>,
    /// The `fits` instructions seen so far, by the register that each defines.
    runs: FxHashMap<Reg, Fits>,
    log: Vec<UndoEntry>,
    /// The dominators of the current block, each with the length of the log before it.
    scopes: Vec<(BlockId, usize)>,
}

impl<'a> Facts<'a> {
    /// Loop variables get the full range of their type. See [`through_loops`](Self::through_loops).
    pub fn new(
        function: &Function,
        layout: &'a Layout,
        cfg: &'a Cfg,
        dominators: &'a Dominators,
    ) -> Self {
        let count = function.reg_types.len();
        // Only a counted loop needs to know of an instruction before the visit gets there.
        let definitions = if cfg.has_loops() && function.ops().any(|op| matches!(op, Op::Fits(_))) {
            Definitions::new(function)
        } else {
            Definitions::without_instructions(function)
        };
        Self {
            layout,
            cfg,
            dominators,
            definitions,
            ranges: function.reg_types.iter().map(|&ty| Range::full(ty)).collect(),
            latest_fact: vec![NONE; count],
            incoming: vec![None; count],
            assumed: None,
            runs: FxHashMap::default(),
            log: Vec::new(),
            scopes: Vec::new(),
        }
    }

    /// The facts that bounds checks are removed and confirmed with. Guard pages leave too few checks to
    /// pay for following loops.
    pub fn for_bounds(
        function: &Function,
        layout: &'a Layout,
        cfg: &'a Cfg,
        dominators: &'a Dominators,
    ) -> Self {
        let facts = Self::new(function, layout, cfg, dominators);
        if layout.has_guard_pages { facts } else { facts.through_loops(function) }
    }

    /// Also finds the ranges of loop variables, by widening them until they hold and then narrowing.
    pub fn through_loops(mut self, function: &Function) -> Self {
        let headers = self.cfg.order.iter().filter(|&&id| self.cfg.is_loop_header(id));
        let variables: Vec<_> = headers.flat_map(|&id| &function[id].params).copied().collect();
        if variables.is_empty() {
            return self;
        }
        self.assumed = Some(vec![None; self.ranges.len()]);
        for _ in 0..MOST_ROUNDS {
            self.visit_all(function);
            let mut has_settled = true;
            for &reg in &variables {
                has_settled &= self.assume(reg) == self.ranges[reg.index()];
            }
            if has_settled {
                self.assumed = Some(std::mem::take(&mut self.incoming));
                self.incoming = vec![None; self.ranges.len()];
                return self;
            }
            self.incoming.fill(None);
        }
        Self { assumed: None, ..self }
    }

    fn visit_all(&mut self, function: &Function) {
        for &id in &self.dominators.preorder {
            self.enter(function, id);
            function[id].insts.iter().for_each(|inst| self.learn(&inst.op));
            self.leave(function, id);
        }
        self.roll_back(0);
        self.scopes.clear();
    }

    /// Widens what is assumed of a loop variable so that it holds the arguments seen so far.
    fn assume(&mut self, reg: Reg) -> Range {
        let ty = self.definitions.type_of(reg.into());
        let (Some(assumed), Some(seen)) = (&mut self.assumed, self.incoming[reg.index()]) else {
            return Range::full(ty);
        };
        let assumed = &mut assumed[reg.index()];
        *assumed.insert(assumed.map_or(seen, |it| it.widened(seen, ty)))
    }

    pub fn enter(&mut self, function: &Function, id: BlockId) {
        while let Some((_, length)) = self.scopes.pop_if(|it| !self.dominators.dominates(it.0, id))
        {
            self.roll_back(length);
        }
        self.scopes.push((id, self.log.len()));
        let is_header = self.cfg.is_loop_header(id);
        for &reg in &function[id].params {
            let full = Range::full(function.type_of(reg));
            self.ranges[reg.index()] = if is_header {
                self.assume(reg)
            } else {
                self.incoming[reg.index()].unwrap_or(full)
            };
        }
        if let &[from] = self.cfg.predecessors(id)
            && let Exit::Branch { test, then, .. } = function[from].exit
        {
            self.suppose(if then == id { test } else { test.negated() });
        }
        if is_header && !self.runs.is_empty() {
            self.follow_runs(function, id);
        }
    }

    pub fn leave(&mut self, function: &Function, id: BlockId) {
        if let Exit::Jump(target, args) = &function[id].exit {
            for (param, &arg) in function[*target].params.iter().zip(args) {
                let range = self.range(arg);
                let incoming = &mut self.incoming[param.index()];
                *incoming = Some(incoming.map_or(range, |it| it.union(range)));
            }
        }
    }

    fn roll_back(&mut self, length: usize) {
        for change in self.log.drain(length..).rev() {
            match change {
                UndoEntry::Range(reg, range) => self.ranges[reg.index()] = range,
                UndoEntry::Fact(reg, _, earlier) => self.latest_fact[reg.index()] = earlier,
            }
        }
    }

    fn current_block(&self) -> BlockId {
        self.scopes.last().map_or(BlockId::ENTRY, |&(block, _)| block)
    }

    /// Notes the value of a register, which may be a new one.
    pub fn define(&mut self, dst: Reg, ty: Type, expr: Expr) {
        self.definitions.define(dst, ty, self.current_block(), Some(expr));
        let range = self.range_of(expr, ty);
        if dst.index() >= self.ranges.len() {
            self.ranges.resize(dst.index() + 1, range);
            self.latest_fact.resize(dst.index() + 1, NONE);
        }
        self.ranges[dst.index()] = range;
    }

    /// Notes what holds once `op` has run.
    pub fn learn(&mut self, op: &Op) {
        if let Some((dst, expr)) = op.expr() {
            return self.define(dst, self.definitions.type_of(dst.into()), expr);
        }
        self.definitions.place_in(op.writes(), self.current_block());
        match *op {
            Op::Move { dst, src } => self.ranges[dst.index()] = self.range(src),
            Op::Check { test, .. } => self.suppose(test),
            Op::Probe(ref probe) => {
                self.note_inside(probe.space, probe.address, probe.offset, probe.bytes)
            }
            Op::Fits(ref fits) => _ = self.runs.insert(fits.dst, (**fits).clone()),
            Op::Load { dst, access, signed } if access.size != self.type_of(dst.into()).size() => {
                let bits = 8 * access.size.bytes();
                self.ranges[dst.index()] =
                    if signed { Range::signed_bits(bits) } else { Range::up_to((1 << bits) - 1) };
            }
            _ => {}
        }
        if let Some(access) =
            op.access().filter(|it| it.guard.can_trap() && self.layout.knows(it.space))
        {
            self.note_inside(access.space, access.address, access.offset, access.size.bytes());
        }
    }

    fn note(&mut self, reg: Reg, fact: Fact) {
        let earlier = std::mem::replace(&mut self.latest_fact[reg.index()], self.log.len() as u32);
        self.log.push(UndoEntry::Fact(reg, fact, earlier));
    }

    /// The latest facts about a register.
    fn recall(&self, reg: Option<Reg>) -> impl Iterator<Item = Fact> + Clone {
        let mut next = reg.map_or(NONE, |reg| self.latest_fact[reg.index()]);
        let earlier = move || {
            let &UndoEntry::Fact(_, fact, earlier) = self.log.get(next as usize)? else {
                return None;
            };
            next = earlier;
            Some(fact)
        };
        std::iter::from_fn(earlier).take(MOST_RECALLED)
    }

    fn suppose(&mut self, test: Test) {
        let Test { cond, a, b } = test;
        if let Some(reg) = a.reg().or(b.reg()) {
            self.note(reg, Fact::Holds(test));
        }
        if self.type_of(a) != Type::F64 {
            self.narrow(a, self.range(a).given(cond, self.range(b)));
            self.narrow(b, self.range(b).given(cond.swapped(), self.range(a)));
            self.suppose_of_memory(test);
        }
    }

    /// Notes that, from here on, a value is in `range` too.
    pub fn narrow(&mut self, value: Operand, range: Range) {
        let Operand::Reg(reg) = value else { return };
        let old = self.ranges[reg.index()];
        if let Some(new) = old.intersection(range).filter(|&new| new != old) {
            self.log.push(UndoEntry::Range(reg, old));
            self.ranges[reg.index()] = new;
            if let Some((root, constant, ty)) = self.definitions.as_sum(reg)
                && let Some(shifted) = new.shifted(constant.wrapping_neg(), ty)
            {
                self.narrow(root.into(), shifted);
            }
        }
    }

    #[inline]
    pub fn type_of(&self, value: Operand) -> Type {
        self.definitions.type_of(value)
    }

    #[inline]
    pub fn range(&self, value: Operand) -> Range {
        match value {
            Operand::Reg(reg) => {
                let own = self.ranges[reg.index()];
                let through_root = |(root, constant, ty): (Reg, u64, Type)| {
                    self.ranges[root.index()].shifted(constant, ty)?.intersection(own)
                };
                self.definitions.as_sum(reg).and_then(through_root).unwrap_or(own)
            }
            Operand::Const(Type::F64, _) => Range::full(Type::F64),
            Operand::Const(ty, bits) => Range::only(ty.signed(bits)),
        }
    }

    pub fn range_of(&self, expr: Expr, ty: Type) -> Range {
        Range::of(expr, ty, |operand| self.range(operand))
    }

    /// Whether a test holds, if that is known.
    pub fn outcome(&self, test: Test) -> Option<bool> {
        if let Some(outcome) = test.outcome() {
            return Some(outcome);
        }
        let Test { cond, a, b } = test;
        let ty = self.type_of(a);
        let mut possible = match ty {
            Type::F64 => 7,
            _ if a == b => 2,
            _ => self.range(a).outcomes(self.range(b), ty, cond.is_unsigned()),
        };
        for fact in self.recall(a.reg()).chain(self.recall(b.reg())) {
            let known = match fact {
                Fact::Holds(held) if (held.a, held.b) == (a, b) => held.cond,
                Fact::Holds(held) if (held.b, held.a) == (a, b) && ty != Type::F64 => {
                    held.cond.swapped()
                }
                _ => continue,
            };
            let outcomes = known.outcomes();
            possible &= match known.is_equality() || known.is_unsigned() == cond.is_unsigned() {
                true => outcomes,
                // Signed and unsigned comparisons agree only on equality, so "less" (1) and
                // "greater" (4) both stay possible.
                false => outcomes | 5,
            };
        }
        [true, false].into_iter().find(|&holds| {
            let wanted = if holds { cond } else { cond.negated() };
            possible & !wanted.outcomes() == 0
        })
    }
}
