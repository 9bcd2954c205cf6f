//! Terminators: how a block ends.

use smallvec::{SmallVec, smallvec};

use super::{BlockId, Fault, Operand, Reg, Test};

/// In SSA form only a jump passes arguments, and each target of a branch or switch has no other
/// predecessor. So there are no critical edges, and what a branch proves holds throughout its
/// target.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Exit {
    /// With a value for each of the target's parameters.
    Jump(BlockId, Vec<Operand>),
    /// `odds` is the probability that the test holds, from the profile or set by a pass.
    Branch {
        test: Test,
        then: BlockId,
        otherwise: BlockId,
        odds: Option<f32>,
    },
    /// A jump table. The keys ascend, and lie close together.
    Switch {
        value: Operand,
        cases: Vec<(u32, BlockId)>,
        default: BlockId,
    },
    Return(Vec<Operand>),
    Trap(Fault),
}

macro_rules! operand_visitor {
    ($visit:ident, $($borrow:tt)+) => {
        pub fn $visit($($borrow)+ self, mut visit: impl FnMut($($borrow)+ Operand)) {
            match self {
                Self::Jump(_, values) | Self::Return(values) => values.into_iter().for_each(visit),
                Self::Branch { test: Test { a, b, .. }, .. } => [a, b].into_iter().for_each(visit),
                Self::Switch { value, .. } | Self::Trap(Fault { detail: value, .. }) => visit(value),
            }
        }
    };
}

impl Exit {
    pub fn jump(target: BlockId) -> Self {
        Self::Jump(target, Vec::new())
    }

    operand_visitor!(operands, &);
    operand_visitor!(operands_mut, &mut);

    pub fn reads(&self, mut visit: impl FnMut(Reg)) {
        self.operands(|operand| operand.reg().into_iter().for_each(&mut visit));
    }

    /// Does nothing unless it is a branch.
    pub fn set_odds(&mut self, counted: impl FnOnce() -> Option<f32>) {
        if let Self::Branch { odds, .. } = self {
            *odds = counted();
        }
    }

    /// The values that it passes to a block.
    pub fn args(&self) -> &[Operand] {
        if let Self::Jump(_, args) = self { args } else { &[] }
    }

    /// Adds an argument to a jump.
    pub fn pass(&mut self, value: Operand) {
        let Self::Jump(_, args) = self else {
            unreachable!("only a jump leads to a block with parameters")
        };
        args.push(value);
    }

    pub fn successors(&self) -> smallvec::IntoIter<[BlockId; 2]> {
        let all: SmallVec<_> = match *self {
            Self::Jump(target, _) => smallvec![target],
            Self::Branch { then, otherwise, .. } => smallvec![then, otherwise],
            Self::Switch { ref cases, default, .. } => {
                cases.iter().map(|&(_, target)| target).chain([default]).collect()
            }
            Self::Return(_) | Self::Trap(_) => smallvec![],
        };
        all.into_iter()
    }

    pub fn retarget(&mut self, mut map: impl FnMut(BlockId) -> BlockId) {
        let mut change = |target: &mut BlockId| *target = map(*target);
        match self {
            Self::Jump(target, _) => change(target),
            Self::Branch { then, otherwise, .. } => [then, otherwise].into_iter().for_each(change),
            Self::Switch { cases, default, .. } => {
                cases.iter_mut().map(|(_, target)| target).chain([default]).for_each(change)
            }
            Self::Return(_) | Self::Trap(_) => {}
        }
    }
}
