//! The interpreter: runs cold code, and is the yardstick for compiled code.
//!
//! It takes the IR as the front end made it, with no optimisation, so that comparing engines also
//! checks the optimiser. Each function is encoded once as register code in which every instruction
//! points at its handler. Dispatch is what costs, so the encoding spends its effort on having fewer
//! instructions: moves are coalesced away, constants ride along, and a test is part of its branch.

mod calls;
mod code;
mod cursor;
mod encode;
mod handlers;
mod heat;
mod profile;
mod slots;

use std::cell::{Cell, RefCell};
use std::io;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use cairn_runtime::{Context, Mapping, Stop};
use code::Code;
use cursor::{Cursor, Flow, LINK_SLOTS, Run};
pub(crate) use heat::Answer;
pub(crate) use profile::{Profile, Routine};
use rustc_hash::FxHashMap;

use crate::ir::{BlockId, FuncId, Reg, Stopped, TrapKind, Unwind};

/// `(routine, block, count, then that many registers, each with its value) -> results`: the interpreter
/// finishes a call of the routine from that block.
pub(crate) const RESUME: FuncId = FuncId(u64::MAX - 16);

/// A way into compiled code. The number is the engine's to choose.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Compiled(pub usize);

/// What the interpreter asks of the engine above it.
pub(crate) trait Tiers {
    /// With how to count it, if at all.
    fn routine(&self, id: FuncId) -> (Arc<Routine>, Option<Counting>);

    /// How many bytes all frames may take, if one takes so many.
    fn frame_room(&self, frame_bytes: usize) -> usize;

    /// `runs` is how often it has been called.
    fn hot_routine(&self, id: FuncId, runs: u64) -> Answer<Compiled>;

    fn hot_loop(&self, id: FuncId, header: BlockId, runs: u64) -> Answer<Rc<HotLoop>>;

    /// Runs compiled code, with its arguments at the start of `values`, where its results go too.
    fn enter(&self, code: Compiled, values: &mut [u64]) -> Result<(), Stopped>;
}

#[derive(Clone, Copy)]
pub(crate) struct Counting {
    /// How many calls or loop iterations make code hot.
    /// After how many iterations of a loop, and calls of the routine, the engine is asked for code.
    pub threshold: u32,
    pub call_threshold: u32,
    /// A huge routine may not be replaced whole, so its entry counts as a loop's header does.
    pub is_huge: bool,
}

/// How a part of a routine that is compiled on its own is entered and left.
pub(crate) struct Handover {
    /// The registers that it takes as arguments, after a first one that is 0.
    pub inputs: Vec<Reg>,
    /// Its first result indexes these.
    pub exits: Vec<LoopExit>,
    /// After this many early exits, it is worth compiling again.
    pub patience: u64,
}

pub(crate) struct LoopExit {
    /// Where to go on, and the registers that the other results are for.
    pub block: BlockId,
    pub outputs: Vec<Reg>,
    /// Whether the block was left out only because it had not run yet.
    pub is_early: bool,
}

pub(crate) struct HotLoop {
    code: Compiled,
    handover: Handover,
    results: usize,
    patience: Cell<u64>,
}

impl HotLoop {
    pub fn new(code: Compiled, handover: Handover) -> Self {
        let results = 1 + handover.exits.iter().map(|it| it.outputs.len()).max().unwrap_or(0);
        Self { code, results, patience: handover.patience.into(), handover }
    }
}

/// Guest calls do not recurse on the host's stack: frames lie end to end in one reservation.
/// Compiled code may call back in, and that run starts above the frames already there.
pub(crate) struct Interpreter {
    /// Never shrinks, so pointers to its values stay valid as long as the interpreter.
    library: RefCell<FxHashMap<FuncId, Rc<Code>>>,
    /// The first slot that no suspended run uses, and the end of those that may be used.
    free: Cell<*mut u64>,
    end: Cell<*mut u64>,
    whole: Range<*mut u64>,
    _stack: Mapping,
}

// SAFETY: every pointer and `Rc` inside leads to something that this value alone owns, and moves with it.
unsafe impl Send for Interpreter {}

impl Interpreter {
    pub fn new(stack_bytes: usize) -> io::Result<Self> {
        let mut stack = Mapping::new(stack_bytes & !7)?;
        let slots = stack.as_mut_ptr_range();
        Ok(Self {
            library: RefCell::default(),
            free: Cell::new(slots.start.cast()),
            end: Cell::new(slots.start.cast()),
            whole: slots.start.cast()..slots.end.cast(),
            _stack: stack,
        })
    }

    /// How many functions have been prepared for interpreting.
    pub fn function_count(&self) -> usize {
        self.library.borrow().len()
    }

    fn code(&self, tiers: &dyn Tiers, id: FuncId) -> &Code {
        let mut library = self.library.borrow_mut();
        let code = library.entry(id).or_insert_with(|| {
            let (routine, counting) = tiers.routine(id);
            let code = encode::encode(&routine, counting);
            let room = tiers.frame_room(size_of::<u64>() * (code.frame_size + LINK_SLOTS));
            let end = self.whole.start.wrapping_byte_add(room).min(self.whole.end);
            self.end.update(|old| old.max(end));
            Rc::new(code)
        });
        // SAFETY: the library keeps the allocation, and never hands it out mutably, until `self` is dropped.
        unsafe { &*Rc::as_ptr(code) }
    }

    /// Calls a function with its arguments at the start of `values`, where its results go too.
    pub fn call(
        &self,
        tiers: &dyn Tiers,
        context: &Context,
        unwind: &Unwind,
        id: FuncId,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let is_resumed = id == RESUME;
        let code = self.code(tiers, if is_resumed { FuncId(values[0]) } else { id });
        if !is_resumed && let Some(compiled) = code.count_call(tiers) {
            return tiers.enter(compiled, values);
        }
        let Some(mut at) = Cursor::first(self, code) else {
            unwind.begin(Stop::Trap(TrapKind::StackOverflow, 0));
            return Err(Stopped);
        };
        let run = Run { interpreter: self, tiers, context, unwind, paused: Cell::new(at) };
        if is_resumed {
            at = calls::resume(at, &run, &values[1..])?;
        } else {
            (0..).zip(&values[..code.param_count]).for_each(|(slot, &value)| at.set(slot, value));
        }
        loop {
            let flow = at.resume(&run);
            at = run.paused.get();
            match flow {
                Flow::Paused => {}
                Flow::Returned => break,
                Flow::Stopped => return Err(Stopped),
            }
        }
        (1..)
            .zip(&mut values[..code.result_count])
            .for_each(|(word, value)| *value = at.operand(word));
        Ok(())
    }
}
