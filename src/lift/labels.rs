//! Jumps, and making the stacks agree where paths meet.
//!
//! A forward jump leaves its block open and remembers its stack. Binding the label sees all of them
//! at once, and only cells that differ between paths get a new register, which acts as a phi. A
//! loop header is placed before its back edges are known, so it gives every cached cell one.

use super::{Address, Cell, Lifter, Stack};
use crate::ir::{BlockId, Operand, Reg, Test, Type};
use crate::source::Pos;

const MOST_MOVED: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label(usize);

/// A jump whose block still lacks its moves and its exit.
pub(super) struct Edge {
    block: BlockId,
    stack: Stack,
    pos: Pos,
}

#[derive(Clone)]
pub(super) struct Header {
    block: BlockId,
    cells: Vec<Reg>,
    top: Option<Reg>,
}

pub(super) enum Target {
    Ahead(Vec<Edge>),
    Loop(Header),
}

impl Lifter {
    pub fn label(&mut self) -> Label {
        self.targets.push(Target::Ahead(Vec::new()));
        Label(self.targets.len() - 1)
    }

    pub fn jump(&mut self, label: Label) {
        match &mut self.targets[label.0] {
            Target::Ahead(edges) => {
                let stack = self.stack.clone();
                let pos = self.ir.pos;
                edges.extend(self.ir.suspend().map(|block| Edge { block, stack, pos }));
            }
            Target::Loop(header) => {
                let header = header.clone();
                self.enter_loop(&header);
            }
        }
    }

    /// Jumps if `test` holds, and otherwise goes on.
    pub fn jump_if(&mut self, test: Test, label: Label) {
        self.divert_if(test, |lifter| lifter.jump(label));
    }

    /// If `test` holds, runs `side`, which must end by jumping, returning or trapping.
    pub fn divert_if(&mut self, test: Test, side: impl FnOnce(&mut Self)) {
        if !self.ir.is_reachable() || test.outcome() == Some(false) {
            return;
        }
        if test.outcome() == Some(true) {
            return side(self);
        }
        let taken = self.ir.block();
        let next = self.ir.block();
        let stack = self.stack.clone();
        self.ir.branch(test.negated(), next, taken);
        self.ir.switch_to(taken);
        side(self);
        self.ir.switch_to(next);
        self.stack = stack;
    }

    /// Jumps to the label paired with `value` among `cases`, which are sorted, or else goes on.
    pub fn switch(&mut self, value: Operand, cases: &[(u64, Label)]) {
        if !self.ir.is_reachable() {
            return;
        }
        let blocks: Vec<_> = cases.iter().map(|&(key, _)| (key, self.ir.block())).collect();
        let default = self.ir.block();
        let stack = self.stack.clone();
        self.ir.switch(value, &blocks, default);
        for (&(_, block), &(_, label)) in blocks.iter().zip(cases) {
            self.ir.switch_to(block);
            self.jump(label);
            self.stack = stack.clone();
        }
        self.ir.switch_to(default);
    }

    /// Places a label to which every jump has been made. Code after one with none is unreachable.
    pub fn bind(&mut self, label: Label) {
        self.jump(label);
        let Target::Ahead(edges) = &mut self.targets[label.0] else {
            unreachable!("label bound twice")
        };
        let mut edges = std::mem::take(edges);
        let pos = self.ir.pos;
        match edges.len() {
            0 => {}
            1 => self.resume(&edges.remove(0)),
            _ => self.merge(edges),
        }
        self.ir.pos = pos;
    }

    fn resume(&mut self, edge: &Edge) {
        self.ir.switch_to(edge.block);
        self.stack = edge.stack.clone();
        self.ir.pos = edge.pos;
    }

    fn merge(&mut self, mut edges: Vec<Edge>) {
        // Where depths differ, the cells are misaligned and each needs a move on every edge. So
        // keep only a few in registers, and spill the rest.
        let counts = || edges.iter().map(|edge| edge.stack.cached.len());
        let fewest = counts().min().unwrap_or(0);
        let keep =
            if counts().all(|count| count == fewest) { fewest } else { fewest.min(MOST_MOVED) };
        for edge in &mut edges {
            self.resume(edge);
            self.spill_down_to(keep);
            edge.stack = self.stack.clone();
            self.ir.suspend();
        }
        let merged = self.common_stack(&edges);
        let join = self.ir.block();
        for edge in &edges {
            self.resume(edge);
            for (&wanted, &held) in
                merged.cached.iter().zip(&edge.stack.cached).filter(|(a, b)| a != b)
            {
                match (wanted, held) {
                    (Cell::Low(Operand::Reg(reg)), Cell::Low(double)) => {
                        self.ir.assign(reg, double)
                    }
                    (Cell::Value(Operand::Reg(reg)), _) => {
                        let value = self.word(held);
                        self.ir.assign(reg, value);
                    }
                    _ => {}
                }
            }
            if let Some(Address { base: Operand::Reg(reg), .. }) =
                merged.top.filter(|_| merged.top != edge.stack.top)
            {
                let top = self.address_of(keep).value(&mut self.ir);
                self.ir.assign(reg, top);
            }
            self.ir.jump(join);
        }
        self.ir.switch_to(join);
        self.stack = merged;
    }

    /// The stack after a merge, with a new register wherever the edges disagree.
    fn common_stack(&mut self, edges: &[Edge]) -> Stack {
        let mut merged = edges[0].stack.clone();
        let stacks = || edges.iter().map(|edge| &edge.stack);
        let mut at = 0;
        while let Some(&first) = merged.cached.get(at) {
            if stacks().all(|stack| stack.cached[at] == first) {
                at += 1;
            } else if stacks().all(
                |stack| matches!(stack.cached[at..], [Cell::High(a), Cell::Low(b), ..] if a == b),
            ) {
                let double = self.ir.reg(Type::F64).into();
                merged.cached[at..at + 2].copy_from_slice(&[Cell::High(double), Cell::Low(double)]);
                at += 2;
            } else {
                merged.cached[at] = Cell::Value(self.ir.reg(self.cell).into());
                at += 1;
            }
        }
        if stacks().any(|stack| stack.top != merged.top) {
            merged.top = Some(Address::of(self.ir.reg(Type::I32)));
        }
        merged.known_depth = stacks().map(|stack| stack.known_depth).min().unwrap_or(0);
        merged
    }

    /// Places a label that later jumps come back to, keeping `cells` cells in registers round the
    /// loop. `may_shrink` says that a back edge may arrive with a shallower stack than this one.
    pub fn bind_loop(&mut self, label: Label, cells: usize, may_shrink: bool) {
        self.bind(label);
        let cells = (0..cells).map(|_| self.ir.reg(self.cell)).collect();
        let top = self.stack.top.map(|_| self.ir.reg(Type::I32));
        let header = Header { block: self.ir.block(), cells, top };
        self.enter_loop(&header);
        self.ir.switch_to(header.block);
        self.stack = Stack {
            cached: header.cells.iter().map(|&reg| Cell::Value(reg.into())).collect(),
            top: top.map(Address::of),
            known_depth: if may_shrink { 0 } else { self.stack.known_depth },
        };
        self.targets[label.0] = Target::Loop(header);
    }

    fn enter_loop(&mut self, header: &Header) {
        let count = header.cells.len();
        self.spill_down_to(count);
        self.fill_up_to(count);
        let cells = self.stack.cached.clone();
        let mut moves: Vec<_> =
            header.cells.iter().zip(cells).map(|(&reg, cell)| (reg, self.word(cell))).collect();
        moves.extend(header.top.map(|reg| (reg, self.address_of(count).value(&mut self.ir))));
        self.ir.assign_all(&moves);
        self.ir.jump(header.block);
    }
}
