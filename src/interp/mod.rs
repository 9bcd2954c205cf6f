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
mod requests;
mod slots;
mod tiers;

use std::cell::{Cell, RefCell};
use std::io;
use std::ops::Range;
use std::rc::Rc;

use cairn_runtime::{Context, Mapping, Stop};
use code::{Cursor, FUEL, Flow, HEADER_SLOTS, Run, ThreadedCode};
use profile::Profile;
pub(crate) use profile::Routine;
use rustc_hash::FxHashMap;
pub(crate) use tiers::{
    Answer, CodeHandle, Counting, Demand, HotSpot, OsrExit, OsrMap, Tier, Tiers,
};

use crate::ir::{FuncId, Stopped, TrapKind, Unwind};

/// Passing from one tier to the other takes about as long as interpreting this many jumps.
const TIER_SWITCH_EFFORT: u64 = 12;

/// A call from compiled code takes about as long as this many more from the interpreter.
const CALLED_FROM_COMPILED_CODE: u64 = 3;

/// Guest calls do not recurse on the host's stack: frames lie end to end in one reservation.
/// Compiled code may call back in, and that run starts above the frames already there.
pub(crate) struct Interpreter {
    /// Never shrinks, so pointers to its values stay valid as long as the interpreter.
    library: RefCell<FxHashMap<FuncId, Rc<ThreadedCode>>>,
    /// The code of each entry of the call table that has been called.
    table: RefCell<Vec<Option<Rc<ThreadedCode>>>>,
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
            table: RefCell::default(),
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

    #[inline]
    fn table_entry(&self, tiers: &dyn Tiers, index: usize) -> &ThreadedCode {
        let known = self.table.borrow().get(index).and_then(|code| code.as_ref().map(Rc::as_ptr));
        // SAFETY: the library holds the same allocation, as in `code`.
        known.map_or_else(|| self.fill_table(tiers, index), |code| unsafe { &*code })
    }

    #[inline(never)]
    fn fill_table(&self, tiers: &dyn Tiers, index: usize) -> &ThreadedCode {
        let code = self.code(tiers, tiers.table_entry(index));
        let mut table = self.table.borrow_mut();
        if table.len() <= index {
            table.resize(index + 1, None);
        }
        table[index] = Some(self.library.borrow()[&code.id].clone());
        code
    }

    /// Takes the engine's answer about a routine that has been called, or about one of its loops.
    pub fn answer(&self, spot: HotSpot, answer: Answer) {
        self.library.borrow()[&spot.id].answer(spot, answer);
    }

    /// Takes a sample from the baseline code of `spot`, and tells whether there is better code.
    pub fn sample(&self, tiers: &dyn Tiers, spot: HotSpot) -> bool {
        self.code(tiers, spot.id).sample(spot.header, tiers)
    }

    /// Calls a function with its arguments at the start of `values`, where its results go too. The
    /// function may be [`FuncId::TABLE`] or [`FuncId::RESUME`].
    pub fn call(
        &self,
        tiers: &dyn Tiers,
        context: &Context,
        unwind: &Unwind,
        id: FuncId,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let is_resumed = id == FuncId::RESUME;
        let code = match id {
            FuncId::RESUME => self.code(tiers, FuncId(values[0])),
            FuncId::TABLE => self.table_entry(tiers, values[values.len() - 1] as usize),
            _ => self.code(tiers, id),
        };
        code.heat.boost(CALLED_FROM_COMPILED_CODE);
        code.add_effort(TIER_SWITCH_EFFORT);
        tiers.poll();
        if !is_resumed && let Some(compiled) = code.count_call(tiers) {
            return tiers.enter(compiled, values);
        }
        // SAFETY: `code` is from the library, and no cursor leaves this function.
        let Some(mut at) = (unsafe { Cursor::first(self, code) }) else {
            unwind.begin(Stop::Trap(TrapKind::StackOverflow, 0));
            return Err(Stopped);
        };
        let run = Run { interpreter: self, tiers, context, unwind, paused: Cell::new(at) };
        if is_resumed {
            at = osr::resume(at, &run, &values[1..]);
        } else {
            for (slot, &value) in (0..).zip(&values[..code.param_count]) {
                // SAFETY: the parameters are the first slots of a frame.
                unsafe { at.set(slot, value) };
            }
        }
        loop {
            // SAFETY: `at` is the start of a block, or the place where a jump has paused.
            let flow = unsafe { at.resume(&run) };
            at = run.paused.get();
            match flow {
                // Running out of fuel is a free sample of where the time goes.
                Flow::Paused if at.code().profiled.is_some() => {
                    at.code().add_effort(FUEL.into());
                    tiers.poll();
                }
                Flow::Paused => {}
                Flow::Returned => break,
                Flow::Stopped => return Err(Stopped),
            }
        }
        for (word, value) in (1..).zip(&mut values[..code.result_count]) {
            // SAFETY: `at` is a return of `code`, which has an operand word for each result.
            *value = unsafe { at.operand(word) };
        }
        Ok(())
    }
}
