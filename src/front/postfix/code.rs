//! The linked instructions, and the control flow of one function among them.
//!
//! Functions are not ranges of the file: one may be written in the middle of another. A function is
//! whatever can be reached from a label that is called.

use std::io;
use std::sync::OnceLock;

use cairn_runtime::Mapping;
use rustc_hash::FxHashMap;

use super::components::{Components, FlowNode};
pub(super) use super::image::CODE_START;
use super::image::Fixup;
use super::op::{Datum, Op, WORD};
use crate::source::{Pos, Span};

/// The byte in the image at each label whose address is taken, so that `LEAP` can check its target
/// with one load. Other code reads as padding.
pub(super) const TARGET_MARK: u8 = 0x55;

pub(super) struct LinkedCode {
    ops: Vec<(Op, Span)>,
    /// By instruction: whether control can arrive other than from the one before.
    is_target: Vec<bool>,
    /// The instructions whose address the program has as a value, in ascending order.
    pub taken: Vec<usize>,
    components: OnceLock<Components>,
}

/// Where a `LEAP` can go without leaving the function that is translated.
pub(super) enum Scope {
    Component,
    /// These labels, in ascending order.
    Everything(Vec<usize>),
}

/// A basic block.
pub(super) struct Block {
    /// The index of its first instruction, or [`LinkedCode::dispatch`] for a synthetic block that
    /// switches among the targets of a `LEAP`.
    pub start: usize,
    /// Each with the index of its last instruction.
    pub ops: Vec<(Op, usize)>,
    /// Where control goes after the last, unless that jumps or returns.
    pub next: Option<usize>,
    pub successors: Vec<usize>,
    pub is_loop_header: bool,
}

impl LinkedCode {
    pub fn new(ops: Vec<(Op, Span)>, fixups: &[Fixup]) -> Self {
        let mut code = Self {
            is_target: vec![false; ops.len()],
            ops,
            taken: Vec::new(),
            components: OnceLock::new(),
        };
        let mut mark = |address: u32, is_value: bool| {
            let index = address.wrapping_sub(CODE_START) as usize;
            if let Some(flag) = code.is_target.get_mut(index) {
                *flag = true;
                code.taken.extend(is_value.then_some(index));
            }
        };
        fixups.iter().for_each(|&[_, address]| mark(address, true));
        for &(mut op, _) in &code.ops {
            let is_value = matches!(op, Op::Address(_));
            op.label_mut().into_iter().for_each(|&mut address| mark(address, is_value));
        }
        code.taken.sort_unstable();
        code.taken.dedup();
        code
    }

    pub fn mark_targets(&self, image: &mut [u8]) {
        self.taken.iter().for_each(|&index| image[index] = TARGET_MARK);
    }

    /// A word for each instruction: one more than its index in `taken`, or else 0. Only the pages
    /// that hold such an index take memory.
    pub fn taken_numbers(&self) -> io::Result<Mapping> {
        let mut table = Mapping::new(4 * self.len())?;
        for (number, &index) in (1u32..).zip(&self.taken) {
            table[4 * index..][..4].copy_from_slice(&number.to_le_bytes());
        }
        Ok(table)
    }

    pub fn len(&self) -> usize {
        self.ops.len()
    }

    pub fn dispatch(&self, component: usize) -> usize {
        self.len() + component
    }

    /// The instruction at `address`, if it is in the code.
    pub fn index(&self, address: u32) -> Option<usize> {
        Some(address.wrapping_sub(CODE_START) as usize).filter(|&index| index < self.len())
    }

    pub fn is_jumped_to(&self, index: usize) -> bool {
        self.is_target[index]
    }

    pub fn op(&self, index: usize) -> Op {
        self.ops[index].0
    }

    pub fn ops(&self) -> impl Iterator<Item = Op> {
        self.ops.iter().map(|&(op, _)| op)
    }

    /// A position is an instruction's index. The runtime library has none.
    pub fn pos(&self, index: usize) -> Pos {
        if self.ops[index].1.start == Pos::NONE { Pos::NONE } else { Pos(index as u32) }
    }

    pub fn span(&self, Pos(index): Pos) -> Span {
        self.ops[index as usize].1
    }

    /// The instruction at `at`, or the idiom that starts there, and its length.
    pub fn fused(&self, at: usize) -> (Op, usize) {
        let after = |count: usize| {
            (at + 1..=at + count)
                .all(|index| self.is_target.get(index) == Some(&false))
                .then(|| self.op(at + count))
        };
        match (self.op(at), after(1), after(2)) {
            (Op::Local(offset), Some(Op::Load(datum)), _) => (Op::LoadLocal(offset, datum), 2),
            (Op::Local(offset), Some(Op::Store(datum)), _) => (Op::StoreLocal(offset, datum), 2),
            (Op::Local(offset), Some(Op::Increase { by, pops: true }), _) => {
                (Op::IncreaseLocal(offset, by), 2)
            }
            (Op::Local(offset), Some(Op::Increase { by, .. }), Some(Op::Trash(4))) => {
                (Op::IncreaseLocal(offset, by), 3)
            }
            (Op::Address(global), Some(Op::Load(WORD)), Some(Op::Branch))
                if self.index(global).is_none() =>
            {
                (Op::BranchThrough(global), 3)
            }
            (Op::Address(label), Some(Op::Branch), _) => (Op::Call(label), 2),
            (Op::Address(label), Some(Op::Leap), _) => (Op::Jump(label), 2),
            (Op::Sp, Some(Op::Load(WORD)), _) => (Op::Shuffle(&(1, &[0, 0])), 2),
            (Op::Sp, Some(Op::Load(Datum::Double)), _) => (Op::Shuffle(&(2, &[0, 1, 0, 1])), 2),
            (Op::Alloc, Some(Op::Sp), _) => (Op::AllocBlock, 2),
            (Op::DoubleCompare, Some(Op::Int(0)), Some(Op::Compare(cond)))
                if !cond.is_unsigned() =>
            {
                (Op::CompareDoubles(cond), 3)
            }
            (op, ..) => (op, 1),
        }
    }

    /// Where an instruction may jump, other than by `LEAP`, and whether the next may follow it.
    pub fn flow(&self, op: Op) -> (Option<usize>, bool) {
        match op {
            Op::Jump(label) => (self.index(label), false),
            Op::JumpIfWord(_, label) | Op::JumpIf(_, label) => (self.index(label), true),
            Op::Leap | Op::Return(_) | Op::Invalid => (None, false),
            _ => (None, true),
        }
    }

    pub fn components(&self) -> &Components {
        self.components.get_or_init(|| {
            let node = |at| {
                let (target, falls_through) = self.flow(self.fused(at).0);
                FlowNode {
                    op: self.op(at),
                    target,
                    falls_through,
                    is_jumped_to: self.is_target[at],
                }
            };
            let nodes: Vec<_> = (0..self.len()).map(node).collect();
            Components::new(&nodes, &self.taken)
        })
    }

    /// The block that chooses where the `LEAP` at `at` goes.
    pub fn dispatch_for(&self, at: usize, scope: &Scope) -> usize {
        self.dispatch(if let Scope::Component = scope { self.components().of(at) } else { 0 })
    }

    fn block(&self, start: usize, fuse: bool, scope: &Scope) -> Block {
        let mut block = Block {
            start,
            ops: Vec::new(),
            next: None,
            successors: Vec::new(),
            is_loop_header: false,
        };
        if let Some(component) = start.checked_sub(self.len()) {
            let successors = match scope {
                Scope::Component => self.components().cases(component),
                Scope::Everything(entries) => entries,
            };
            return Block { successors: successors.to_vec(), ..block };
        }
        let mut at = start;
        loop {
            let (op, len) = if fuse { self.fused(at) } else { (self.op(at), 1) };
            at += len;
            block.ops.push((op, at - 1));
            let (target, goes_on) = match op {
                Op::Leap => (Some(self.dispatch_for(at - 1, scope)), false),
                _ => self.flow(op),
            };
            let may_jump = matches!(op, Op::JumpIfWord(..) | Op::JumpIf(..));
            if goes_on && !may_jump && !self.is_target[at] {
                continue;
            }
            block.next = goes_on.then_some(at);
            block.successors.extend(block.next.into_iter().chain(target));
            return block;
        }
    }

    /// The blocks that `entry` reaches, in reverse postorder, with the targets of back edges marked
    /// as loop headers.
    pub fn blocks(&self, entry: usize, fuse: bool, scope: &Scope) -> Vec<Block> {
        // Depth-first search. A block maps to its index in `path` while it is there, and then to
        // `None`.
        let mut seen: FxHashMap<usize, Option<usize>> = [(entry, Some(0))].into_iter().collect();
        let mut path = vec![(self.block(entry, fuse, scope), 0)];
        let mut order = Vec::new();
        while let Some((block, visited)) = path.last_mut() {
            *visited += 1;
            let Some(&next) = block.successors.iter().nth_back(*visited - 1) else {
                seen.insert(block.start, None);
                order.extend(path.pop().map(|(block, _)| block));
                continue;
            };
            match seen.get(&next) {
                Some(&Some(place)) => path[place].0.is_loop_header = true,
                Some(None) => {}
                None => {
                    seen.insert(next, Some(path.len()));
                    path.push((self.block(next, fuse, scope), 0));
                }
            }
        }
        order.reverse();
        order
    }
}
