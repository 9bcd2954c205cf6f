//! The blocks of every function, and the calls among them.

use rustc_hash::FxHashMap;

use crate::front::postfix::code::{Block, LinkedCode};
use crate::front::postfix::op::Op;

/// Whom an instruction calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Callee {
    /// The function at this instruction.
    Direct(usize),
    /// Any function whose address is taken.
    Indirect,
}

impl Callee {
    pub fn of(code: &LinkedCode, op: Op) -> Option<Self> {
        match op {
            Op::Call(label) => code.index(label).map(Self::Direct),
            Op::Branch | Op::BranchThrough(_) => Some(Self::Indirect),
            _ => None,
        }
    }
}

/// The place just before an instruction of a function.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub entry: usize,
    /// These index the function's blocks, and that block's instructions.
    pub block: usize,
    pub op: usize,
}

#[derive(Default)]
pub(super) struct Bodies {
    /// By entry, for the functions that have a copy of their code.
    pub blocks: FxHashMap<usize, Vec<Block>>,
    calls: FxHashMap<Callee, Vec<Point>>,
}

impl Bodies {
    pub fn add(&mut self, code: &LinkedCode, entry: usize, blocks: Vec<Block>) {
        for (block, Block { ops, .. }) in blocks.iter().enumerate() {
            for (index, &(op, _)) in ops.iter().enumerate() {
                if let Some(callee) = Callee::of(code, op) {
                    self.calls.entry(callee).or_default().push(Point { entry, block, op: index });
                }
            }
        }
        self.blocks.insert(entry, blocks);
    }

    pub fn calls_of(&self, callee: Callee) -> &[Point] {
        self.calls.get(&callee).map_or(&[], Vec::as_slice)
    }

    pub fn ops(&self, entry: usize) -> impl Iterator<Item = Op> {
        self.blocks[&entry].iter().flat_map(|block| &block.ops).map(|&(op, _)| op)
    }
}

/// The index of each block, by its first instruction.
pub(super) fn ranks(blocks: &[Block]) -> FxHashMap<usize, usize> {
    blocks.iter().enumerate().map(|(rank, block)| (block.start, rank)).collect()
}
