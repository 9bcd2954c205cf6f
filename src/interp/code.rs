//! A function as the interpreter holds it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;

use super::cursor::Handler;
use super::heat::Heat;
use super::{Compiled, HotLoop, Profile, Routine, Tiers};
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
    /// Of a call: the address of the callee's code, once it has been called. Of a branch that counts:
    /// the address of the count of its jumps, which is one of some `Outcomes`.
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
    pub loops: Vec<(BlockId, Heat<Rc<HotLoop>>)>,
    /// By block: how often compiled code has left the rest of a call to the interpreter there.
    pub resumed: RefCell<FxHashMap<BlockId, Rc<Heat<Rc<HotLoop>>>>>,
    /// Keeps alive the counts that branches point to.
    pub profiled: Option<Arc<Routine>>,
    /// In order of `at`.
    pub sites: Vec<Site>,
    /// By register and by block, for handing a loop over and taking it back.
    pub slots: Vec<u32>,
    pub block_starts: Vec<u32>,
}

impl Code {
    pub fn profile(&self) -> Option<&Profile> {
        self.profiled.as_ref()?.profile.as_ref()
    }

    /// Gives the compiled code, once there is some.
    pub fn count_call(&self, tiers: &dyn Tiers) -> Option<Compiled> {
        let note = |runs| self.profile().into_iter().for_each(|it| it.calls.store(runs, Relaxed));
        self.heat.count(note, |runs| tiers.hot_routine(self.id, runs))
    }
}
