//! The interpreter: runs cold code, and is the reference that compiled code is compared with.
//!
//! It takes the IR as the front end made it, with no optimisation, so that comparing engines also
//! checks the optimiser. Each function is encoded once as direct-threaded register code: every
//! instruction points to its handler. Dispatch is the main cost, so the encoding aims at fewer
//! instructions: moves are coalesced, constants are immediates, and a test is fused with its
//! branch.

mod batch;
mod calls;
mod code;
mod encode;
mod handlers;
mod heat;
mod osr;
mod profile;
mod slots;

use std::cell::{Cell, RefCell};
use std::io;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use cairn_runtime::{Context, Mapping, Stop};
use code::{Cursor, Flow, HEADER_SLOTS, Run, ThreadedCode};
pub(crate) use heat::Answer;
pub(crate) use profile::{Profile, Routine};
use rustc_hash::FxHashMap;

use crate::ir::{BlockId, FuncId, Reg, Stopped, TrapKind, Unwind};

/// The pseudo-function that pruned code calls to deoptimise: the interpreter finishes a call of
/// `routine` from `block`. The arguments are `routine, block, count`, and then `count` pairs of a
/// register's number and its value. The results are the routine's.
pub(crate) const RESUME: FuncId = FuncId(u64::MAX - 16);

/// An opaque reference to compiled code. The number is the engine's to choose.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodeHandle(pub usize);

/// What the interpreter asks of the engine above it.
pub(crate) trait Tiers {
    /// The routine's IR, and its thresholds if it is to be profiled.
    fn routine(&self, id: FuncId) -> (Arc<Routine>, Option<Counting>);

    /// The size in bytes that the stack may grow to, given a function with frames this large.
    fn frame_room(&self, frame_bytes: usize) -> usize;

    /// `runs` is how often it has been called.
    fn hot_routine(&self, id: FuncId, runs: u64) -> Answer<CodeHandle>;

    fn hot_loop(&self, id: FuncId, header: BlockId, runs: u64) -> Answer<Rc<OsrCode>>;

    /// Runs compiled code, with its arguments at the start of `values`, where its results go too.
    fn enter(&self, code: CodeHandle, values: &mut [u64]) -> Result<(), Stopped>;
}

#[derive(Clone, Copy)]
pub(crate) struct Counting {
    /// How many iterations of a loop pass before the engine is asked for code.
    pub threshold: u32,
    /// The same for calls of the routine.
    pub call_threshold: u32,
    /// A huge routine may be too large to compile whole, so its entry block is an OSR point, like a
    /// loop header.
    pub is_huge: bool,
}

/// For on-stack replacement (OSR): which registers pass between an interpreter frame and a compiled
/// part of its routine.
pub(crate) struct OsrMap {
    /// The registers passed to the compiled code. They follow its first argument, the number of the entry,
    /// which is always 0 because OSR code has only one.
    pub inputs: Vec<Reg>,
    /// Its first result indexes these.
    pub exits: Vec<OsrExit>,
    /// After this many early exits, it is worth compiling again.
    pub early_exit_budget: u64,
}

pub(crate) struct OsrExit {
    /// The block at which the interpreter resumes. The remaining results go to `outputs`.
    pub block: BlockId,
    pub outputs: Vec<Reg>,
    /// Whether the block was left out only because it had not run yet.
    pub is_early: bool,
}

pub(crate) struct OsrCode {
    code: CodeHandle,
    osr_map: OsrMap,
    results: usize,
    early_exit_budget: Cell<u64>,
}

impl OsrCode {
    pub fn new(code: CodeHandle, osr_map: OsrMap) -> Self {
        let results = 1 + osr_map.exits.iter().map(|it| it.outputs.len()).max().unwrap_or(0);
        Self { code, results, early_exit_budget: osr_map.early_exit_budget.into(), osr_map }
    }
}

/// Guest calls do not recurse on the host's stack: frames lie end to end in one reservation.
/// Compiled code may call back in, and that run starts above the frames already there.
pub(crate) struct Interpreter {
    /// Never shrinks, so pointers to its values stay valid as long as the interpreter.
    library: RefCell<FxHashMap<FuncId, Rc<ThreadedCode>>>,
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

    fn code(&self, tiers: &dyn Tiers, id: FuncId) -> &ThreadedCode {
        let mut library = self.library.borrow_mut();
        let code = library.entry(id).or_insert_with(|| {
            let (routine, counting) = tiers.routine(id);
            let code = encode::encode(&routine, counting);
            let room = tiers.frame_room(size_of::<u64>() * (code.frame_size + HEADER_SLOTS));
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
            at = osr::resume(at, &run, &values[1..])?;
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
