//! Direct-threaded code, and the cursor that runs it. The two are one module because each
//! instruction points to its handler, and a handler takes a cursor, which points to an instruction.

mod cursor;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

pub(super) use cursor::{Cursor, FUEL, Flow, HEADER_SLOTS, Handler, LONGEST_STRETCH, Run};
use rustc_hash::FxHashMap;

use super::heat::Heat;
use super::tiers::OsrCode;
use super::{CodeHandle, Profile, Routine};
use crate::ir::{BlockId, FuncId, Origin, Primitive, Space, TrapKind, Type};

/// One word of code. Most are `d = a op b`, where each is a slot of the frame or `b` is an immediate.
/// A jump keeps its signed distance in `d`. An access keeps its value in `d` and its offset in `b`.
///
/// An instruction with more operands is followed by a word for each, which is never run. Such an
/// *operand word* has the value `frame[a] & d | b`, with `d` sign-extended. A slot has `d = -1, b =
/// 0` and a constant has `d = 0`, so reading either takes no branch.
pub(super) struct Instr {
    /// It changes only in a loop's first word, while that is armed: see `osr`.
    pub handler: Cell<Handler>,
    pub d: u32,
    pub a: u32,
    pub b: u64,
    /// For a call, an inline cache: the address of the callee's code, once it has been called. For
    /// a counted branch, its `Batches`.
    pub state: Cell<u64>,
}

impl Instr {
    pub fn new(handler: Handler, d: u32, a: u32, b: u64) -> Self {
        Self { handler: handler.into(), d, a, b, state: Cell::new(0) }
    }

    /// The `b` of an access: its offset, and above that its space.
    pub fn pack_access(space: Space, offset: i32) -> u64 {
        (space as u64) << 32 | u64::from(offset as u32)
    }
}

/// An operand outside the instruction stream.
#[derive(Clone, Copy, Debug)]
pub(super) enum SlotOrConst {
    Slot(u32),
    Const(u64),
}

/// What is known about an instruction at which a run can stop.
pub(super) struct TrapSite {
    pub at: u32,
    pub origin: Origin,
    pub kind: TrapKind,
    pub detail: SlotOrConst,
    pub addend: u64,
    /// The type in which the sum of those two wraps.
    pub ty: Type,
}

/// A block at which OSR may start.
pub(super) struct Loop {
    pub header: BlockId,
    pub heat: Heat<Rc<OsrCode>>,
    /// The index of the loop around it, and its size with the loops inside it.
    pub parent: Option<usize>,
    pub size: usize,
    /// How often each loop around it, and then the routine, had run at its last checkpoint.
    pub runs_around: RefCell<Vec<u64>>,
    /// Whether the header does nothing before its branch, so that it may be run twice.
    pub is_only_a_test: bool,
    /// What its first word does when it is not armed.
    pub first_handler: Handler,
}

/// A branch that reports to the profile. A block's exit may have been copied, and so have several.
pub(super) struct CountedBranch {
    pub block: BlockId,
    /// Whether it jumps when the block's test fails.
    pub is_negated: bool,
    /// An index into the code's loops, if the block is a header whose heat this branch counts.
    pub header_of: Option<usize>,
}

/// One function, ready to run. Its parameters are the first slots of its frame.
///
/// Handlers do not check indices. They rely on what `encode` guarantees: every slot is below
/// `frame_size`, every jump lands on an instruction, every instruction has the operand words that
/// its handler reads, and the last does not fall through.
pub(super) struct ThreadedCode {
    pub id: FuncId,
    pub instrs: Box<[Instr]>,
    /// The size of its IR.
    pub size: usize,
    pub frame_size: usize,
    pub param_count: usize,
    pub result_count: usize,
    pub heat: Heat<CodeHandle>,
    /// The index of each call, in order, and how many results it expects.
    pub result_counts: Vec<(usize, usize)>,
    /// With the type of the result.
    pub primitives: Vec<(Primitive, Type)>,
    pub loops: Vec<Loop>,
    /// An index into `loops` for each word that may be armed.
    pub loop_of_word: FxHashMap<usize, usize>,
    pub counted_branches: Vec<CountedBranch>,
    /// An index into `loops` for each header.
    pub loop_of_header: FxHashMap<BlockId, usize>,
    /// The effort at which code that keeps deoptimising is compiled again.
    pub recompile_at: Cell<u64>,
    /// How often compiled code has left the rest of a call to the interpreter.
    pub resumptions: Cell<u64>,
    /// Present if it has a profile to keep.
    pub profiled: Option<Arc<Routine>>,
    /// In order of `at`.
    pub sites: Vec<TrapSite>,
    /// Each register's slot and, below, each block's first word. OSR needs both.
    pub slots: Vec<u32>,
    pub block_starts: Vec<u32>,
}

impl ThreadedCode {
    pub fn profile(&self) -> Option<&Profile> {
        self.profiled.as_ref()?.profile.as_ref()
    }

    pub fn add_effort(&self, jumps: u64) {
        if let Some(profile) = self.profile() {
            profile.add_effort(jumps);
        }
    }
}
