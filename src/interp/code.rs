//! A function as the interpreter holds it.

use std::cell::{Cell, OnceCell};

use super::cursor::Handler;
use super::{Compiled, HotLoop};
use crate::ir::{BlockId, FuncId, Origin, Primitive, Space, TrapKind, Type};

/// One word of code. Most are `d = a op b`, where each is a slot of the frame or `b` is an immediate.
/// A jump keeps its signed distance in `d`. An access keeps its value in `d` and its offset in `b`.
///
/// An instruction with more operands is followed by a word for each, which is never run. Such an
/// *operand word* stands for the slot `a`, masked by `d` widened to 64 bits, or-ed with `b`. So it
/// can be a slot or a constant, and reading it takes no branch.
pub(super) struct Instr {
    pub handler: Handler,
    pub d: u32,
    pub a: u32,
    pub b: u64,
    /// Of a call: the address of the callee's code, once it has been called. Of a branch that
    /// counts: in the high half how often it has jumped, and in the low half how often not.
    pub state: Cell<u64>,
}

impl Instr {
    pub fn new(handler: Handler, d: u32, a: u32, b: u64) -> Self {
        Self { handler, d, a, b, state: Cell::new(0) }
    }

    /// The `b` of an access: its offset, and above that its space.
    pub fn pack_access(space: Space, offset: i32) -> u64 {
        (space as u64) << 32 | u64::from(offset as u32)
    }
}

/// An operand outside the instruction stream.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    Slot(u32),
    Const(u64),
}

/// What is known about an instruction at which a run can stop.
pub(super) struct Site {
    pub at: u32,
    pub origin: Origin,
    pub fault: (TrapKind, Source),
}

/// The instruction that ends a block with a branch.
pub(super) struct CountedBranch {
    pub block: BlockId,
    pub at: u32,
    /// Whether it jumps when the block's test fails.
    pub is_negated: bool,
}

/// Counts down to the moment when code is handed to the compiler, and holds the answer.
pub(super) struct Heat<T> {
    remaining: Cell<u64>,
    compiled: OnceCell<Option<T>>,
}

impl<T> Heat<T> {
    pub fn new(threshold: Option<u32>) -> Self {
        Self {
            remaining: Cell::new(threshold.map_or(u64::MAX, u64::from)),
            compiled: OnceCell::new(),
        }
    }

    /// Brings the moment nearer for code that has called compiled code. Crossing over is dear, and
    /// the caller of something hot is likely to follow it.
    pub fn hurry(&self) {
        self.remaining.set(self.remaining.get().saturating_sub(16));
    }

    pub fn remaining(&self) -> u64 {
        self.remaining.get()
    }

    /// Counts one run, unless the code is hot.
    #[inline(always)]
    pub fn count_if_cold(&self) -> bool {
        let is_cold = self.remaining.get() > 1;
        if is_cold {
            self.remaining.set(self.remaining.get() - 1);
        }
        is_cold
    }

    /// Counts one run, and gives the compiled code once there is some.
    pub fn warm(&self, compile: impl FnOnce() -> Option<T>) -> Option<&T> {
        if self.count_if_cold() { None } else { self.compiled.get_or_init(compile).as_ref() }
    }
}

/// One function, ready to run. Its parameters are the first slots of its frame.
///
/// Handlers do not check indices. They rely on what `encode` guarantees: every slot is below
/// `frame_size`, every jump lands on an instruction, every instruction has the operand words that
/// its handler reads, and the last does not fall through.
pub(super) struct Code {
    pub id: FuncId,
    pub instrs: Box<[Instr]>,
    pub frame_size: usize,
    pub param_count: usize,
    pub result_count: usize,
    pub heat: Heat<Compiled>,
    /// The index of each call, in order, and how many results it expects.
    pub result_counts: Vec<(usize, usize)>,
    /// With the type of the result.
    pub primitives: Vec<(Primitive, Type)>,
    pub loops: Vec<(BlockId, Heat<HotLoop>)>,
    /// In order of `block`. A loop's test may have been encoded more than once.
    pub branches: Vec<CountedBranch>,
    /// In order of `at`.
    pub sites: Vec<Site>,
    /// By register and by block, for handing a loop over and taking it back.
    pub slots: Vec<u32>,
    pub block_starts: Vec<u32>,
}

impl Code {
    /// How often the test that ends `block` has held, and how often it has failed.
    pub fn outcomes(&self, block: BlockId) -> [u64; 2] {
        let first = self.branches.partition_point(|it| it.block < block);
        let mut outcomes = [0; 2];
        for branch in self.branches[first..].iter().take_while(|it| it.block == block) {
            let counts = self.instrs[branch.at as usize].state.get();
            outcomes[usize::from(branch.is_negated)] += counts >> 32;
            outcomes[usize::from(!branch.is_negated)] += u64::from(counts as u32);
        }
        outcomes
    }
}
