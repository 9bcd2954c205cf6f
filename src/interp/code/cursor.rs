//! The program counter and frame pointer, and threaded dispatch by tail calls.
//!
//! Each handler ends by calling the next, and an optimising build turns that call into a jump. So
//! every handler has an indirect branch of its own, which is predicted far better than one shared
//! `match`. Rust does not guarantee tail calls, so fuel bounds the depth: each jump and call uses
//! one unit, long straight-line code gets a dummy jump now and then, and when the fuel runs out the
//! chain returns to a trampoline loop in `Interpreter::call`.

use std::cell::Cell;

use cairn_runtime::{Context, Stop};

use super::{Instr, SlotOrConst, ThreadedCode, TrapSite};
use crate::interp::{Interpreter, Tiers};
use crate::ir::{BlockId, Unwind};

/// The most words between two instructions that use fuel.
pub(in crate::interp) const LONGEST_STRETCH: usize = 48;

const FUEL: u32 = 48;

pub(in crate::interp) type Handler = fn(Cursor, &Run, u32) -> Flow;

/// Why a chain of handlers returned.
pub(in crate::interp) enum Flow {
    /// At [`Run::paused`], for want of fuel.
    Paused,
    /// The first frame is about to return, at [`Run::paused`].
    Returned,
    Stopped,
}

/// One call into the interpreter.
pub(in crate::interp) struct Run<'a, 'io> {
    pub interpreter: &'a Interpreter,
    pub tiers: &'a dyn Tiers,
    pub context: &'a Context<'io>,
    pub unwind: &'a Unwind,
    pub paused: Cell<Cursor>,
}

/// Precedes each frame.
#[repr(C, align(8))]
struct FrameHeader {
    code: *const ThreadedCode,
    /// The caller's cursor, at its call instruction. Its `pc` is null in the first frame of a run.
    caller: Cursor,
}

pub(in crate::interp) const HEADER_SLOTS: usize = size_of::<FrameHeader>() / size_of::<u64>();

/// The program counter and the frame pointer.
///
/// Invariant: `frame` lies in the interpreter's stack behind a [`FrameHeader`], with the slots that
/// the header's code asks for; that code is in the interpreter's library; and `pc` is one of its
/// words. A cursor never outlives its [`Run`], and only takes slots and distances from its own
/// code.
#[derive(Clone, Copy)]
pub(in crate::interp) struct Cursor {
    pc: *const Instr,
    frame: *mut u64,
}

impl Cursor {
    /// Starts a frame for `code` behind `caller`, unless the stack is full.
    #[inline(always)]
    fn push(
        frame: *mut u64,
        stack_end: *mut u64,
        code: &ThreadedCode,
        caller: Self,
    ) -> Option<Self> {
        (frame.wrapping_add(code.frame_size) <= stack_end).then(|| {
            // SAFETY: the header goes just after the last frame in use, and there is room up to the
            // new one's end.
            unsafe { frame.cast::<FrameHeader>().sub(1).write(FrameHeader { code, caller }) };
            Self { pc: code.instrs.as_ptr(), frame }
        })
    }

    pub fn first(interpreter: &Interpreter, code: &ThreadedCode) -> Option<Self> {
        let nobody = Self { pc: std::ptr::null(), frame: std::ptr::null_mut() };
        Self::push(
            interpreter.free.get().wrapping_add(HEADER_SLOTS),
            interpreter.end.get(),
            code,
            nobody,
        )
    }

    /// At a call, whose `d` is the distance from this frame to the next.
    #[inline(always)]
    pub fn push_callee(self, run: &Run, code: &ThreadedCode) -> Option<Self> {
        Self::push(
            self.frame.wrapping_add(self.word(0).d as usize),
            run.interpreter.end.get(),
            code,
            self,
        )
    }

    /// At a call: the callee's code, if it has been looked up.
    #[inline(always)]
    pub fn linked_callee<'a>(self) -> Option<&'a ThreadedCode> {
        let callee =
            std::ptr::with_exposed_provenance::<ThreadedCode>(self.word(0).state.get() as usize);
        // SAFETY: the pointer is null or was set to code in the interpreter's library.
        unsafe { callee.as_ref() }
    }

    #[inline(always)]
    fn header<'a>(self) -> &'a FrameHeader {
        // SAFETY: by the invariant. A header is not written again while its frame is in use.
        unsafe { &*self.frame.cast::<FrameHeader>().sub(1) }
    }

    pub fn code<'a>(self) -> &'a ThreadedCode {
        // SAFETY: by the invariant.
        unsafe { &*self.header().code }
    }

    #[inline(always)]
    pub fn caller(self) -> Option<Self> {
        Some(self.header().caller).filter(|caller| !caller.pc.is_null())
    }

    /// The instruction, or one of the words that follow it.
    #[inline(always)]
    pub fn word<'a>(self, index: usize) -> &'a Instr {
        // SAFETY: by the invariant, and because `encode` gives each handler the words that it reads.
        unsafe { &*self.pc.add(index) }
    }

    #[inline(always)]
    pub fn get(self, slot: u32) -> u64 {
        debug_assert!((slot as usize) < self.code().frame_size);
        // SAFETY: `encode` keeps slots below the frame's size.
        unsafe { *self.frame.add(slot as usize) }
    }

    #[inline(always)]
    pub fn set(self, slot: u32, value: u64) {
        debug_assert!((slot as usize) < self.code().frame_size);
        // SAFETY: as for `get`.
        unsafe { *self.frame.add(slot as usize) = value }
    }

    /// The value of the operand word `index` words on.
    #[inline(always)]
    pub fn operand(self, index: usize) -> u64 {
        let &Instr { d: mask, a: slot, b: constant, .. } = self.word(index);
        self.get(slot) & mask as i32 as u64 | constant
    }

    /// At a jump or a branch: how many words away its target is.
    #[inline(always)]
    pub fn distance(self) -> isize {
        self.word(0).d as i32 as isize
    }

    #[inline(always)]
    pub fn resume(self, run: &Run) -> Flow {
        self.skip(0, run, FUEL)
    }

    /// Goes on `words` words further.
    #[inline(always)]
    pub fn skip(self, words: usize, run: &Run, fuel: u32) -> Flow {
        let next = Self { pc: self.pc.wrapping_add(words), ..self };
        next.word(0).handler.get()(next, run, fuel)
    }

    /// Like [`skip`](Self::skip), in either direction, and uses fuel.
    #[inline(always)]
    pub fn jump(self, words: isize, run: &Run, fuel: u32) -> Flow {
        let next = Self { pc: self.pc.wrapping_offset(words), ..self };
        if fuel == 0 {
            run.paused.set(next);
            return Flow::Paused;
        }
        next.skip(0, run, fuel - 1)
    }

    pub fn at_block(self, block: BlockId) -> Self {
        let code = self.code();
        Self {
            pc: code.instrs.as_ptr().wrapping_add(code.block_starts[block.index()] as usize),
            ..self
        }
    }

    /// The instruction's number within its code.
    pub fn index(self) -> usize {
        (self.pc.addr() - self.code().instrs.as_ptr().addr()) / size_of::<Instr>()
    }

    /// Runs `body`, during which the interpreter may be entered again above this frame.
    pub fn suspend<T>(self, run: &Run, body: impl FnOnce() -> T) -> T {
        let free = run.interpreter.free.replace(self.frame.wrapping_add(self.code().frame_size));
        let result = body();
        run.interpreter.free.set(free);
        result
    }

    fn site<'a>(self) -> &'a TrapSite {
        let sites = &self.code().sites;
        &sites[sites.partition_point(|site| (site.at as usize) < self.index())]
    }

    /// Raises the instruction's fault.
    #[cold]
    #[inline(never)]
    pub fn trap(self, run: &Run) -> Flow {
        let site = self.site();
        let detail = match site.detail {
            SlotOrConst::Slot(slot) => self.get(slot),
            SlotOrConst::Const(bits) => bits,
        };
        run.unwind.begin(Stop::Trap(site.kind, detail.wrapping_add(site.addend)));
        self.leave(run)
    }

    /// Adds this frame and its interpreted callers to the call chain.
    #[cold]
    pub fn leave(self, run: &Run) -> Flow {
        for frame in std::iter::successors(Some(self), |frame| frame.caller())
            .take_while(|_| !run.unwind.is_full())
        {
            run.unwind.leave(frame.code().id, &frame.site().origin);
        }
        Flow::Stopped
    }
}
