//! Terminators: how a block ends.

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
        #[inline]
        pub fn $visit($($borrow)+ self, mut visit: impl FnMut($($borrow)+ Operand)) {
            match self {
                Self::Jump(_, values) | Self::Return(values) => {
                    for value in values {
                        visit(value);
                    }
                }
                Self::Branch { test: Test { a, b, .. }, .. } => {
                    visit(a);
                    visit(b);
                }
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

    #[inline]
    pub fn reads(&self, mut visit: impl FnMut(Reg)) {
        self.operands(|operand| {
            if let Operand::Reg(reg) = *operand {
                visit(reg);
            }
        });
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

    #[inline]
    pub fn successor_count(&self) -> usize {
        match self {
            Self::Jump(..) => 1,
            Self::Branch { .. } => 2,
            Self::Switch { cases, .. } => cases.len() + 1,
            Self::Return(_) | Self::Trap(_) => 0,
        }
    }

    /// `index` must be below [`successor_count`](Self::successor_count).
    #[inline]
    pub fn successor(&self, index: usize) -> BlockId {
        match *self {
            Self::Jump(target, _) => target,
            Self::Branch { then, otherwise, .. } => [then, otherwise][index],
            Self::Switch { ref cases, default, .. } => {
                cases.get(index).map_or(default, |case| case.1)
            }
            Self::Return(_) | Self::Trap(_) => {
                unreachable!("an exit from the function has no successor")
            }
        }
    }

    pub fn successors(&self) -> impl DoubleEndedIterator<Item = BlockId> + ExactSizeIterator {
        (0..self.successor_count()).map(|index| self.successor(index))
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
