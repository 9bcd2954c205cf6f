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
mod slots;

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;

use cairn_runtime::{Context, Mapping, Stop};
use code::Code;
use cursor::{Cursor, Flow, Run};
use rustc_hash::FxHashMap;

use crate::ir::{BlockId, FuncId, Function, Reg, Stopped, TrapKind, Unwind};

/// A way into compiled code. The number is the engine's to choose.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Compiled(pub usize);

/// What the interpreter asks of the engine above it.
pub(crate) trait Tiers {
    /// The function must have been verified.
    fn function(&self, id: FuncId) -> Rc<Function>;

    /// How many calls or loop iterations make code hot. `None` turns counting off.
    fn threshold(&self) -> Option<u32>;

    /// Compiled code for a hot routine. `None` means never.
    fn hot_routine(&self, id: FuncId) -> Option<Compiled>;

    fn hot_loop(&self, id: FuncId, header: BlockId) -> Option<HotLoop>;

    /// Runs compiled code, with its arguments at the start of `values`, where its results go too.
    fn enter(&self, code: Compiled, values: &mut [u64]) -> Result<(), Stopped>;
}

/// One loop of a function, compiled on its own.
pub(crate) struct HotLoop {
    pub code: Compiled,
    /// The registers that it takes as arguments, after a first one that is 0.
    pub inputs: Vec<Reg>,
    /// Its first result indexes this list of where to go on, and which registers the rest are for.
    pub exits: Vec<(BlockId, Vec<Reg>)>,
}

/// Guest calls do not recurse on the host's stack: frames lie end to end in one reservation.
/// Compiled code may call back in, and that run starts above the frames already there.
pub(crate) struct Interpreter {
    /// Never shrinks, so pointers to its values stay valid as long as the interpreter.
    library: RefCell<FxHashMap<FuncId, Rc<Code>>>,
    /// The first slot that no suspended run uses, and the end of the stack.
    free: Cell<*mut u64>,
    end: *mut u64,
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
            end: slots.end.cast(),
            _stack: stack,
        })
    }

    /// How many functions have been prepared for interpreting.
    pub fn function_count(&self) -> usize {
        self.library.borrow().len()
    }

    /// About how often `id` has been called through the interpreter, up to the `threshold`.
    pub fn calls(&self, id: FuncId, threshold: u32) -> u64 {
        let count =
            |code: &Rc<Code>| u64::from(threshold).saturating_sub(code.heat.remaining()).max(1);
        self.library.borrow().get(&id).map_or(0, count)
    }

    /// The share of runs in which the test that ends `block` can be expected to hold, if it has been
    /// counted. The start of a run does not show all that can happen, so it is never 0 or 1.
    pub fn odds(&self, id: FuncId, block: BlockId) -> Option<f32> {
        let [held, failed] = self.library.borrow().get(&id)?.outcomes(block).map(|it| it as f32);
        (held + failed > 0.0).then(|| ((held + 0.5) / (held + failed + 1.0)).clamp(0.002, 0.998))
    }

    fn code(&self, tiers: &dyn Tiers, id: FuncId) -> &Code {
        let mut library = self.library.borrow_mut();
        let code = library
            .entry(id)
            .or_insert_with(|| Rc::new(encode::encode(&tiers.function(id), tiers.threshold())));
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
        let code = self.code(tiers, id);
        if let Some(&compiled) = code.heat.warm(|| tiers.hot_routine(id)) {
            return tiers.enter(compiled, values);
        }
        let Some(mut at) = Cursor::first(self, code) else {
            unwind.begin(Stop::Trap(TrapKind::StackOverflow, 0));
            return Err(Stopped);
        };
        (0..).zip(&values[..code.param_count]).for_each(|(slot, &value)| at.set(slot, value));
        let run = Run {
            interpreter: self,
            stack_end: self.end,
            tiers,
            context,
            unwind,
            paused: Cell::new(at),
        };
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
