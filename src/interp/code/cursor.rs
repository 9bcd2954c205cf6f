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
use crate::ir::{BlockId, Reg, Unwind};

/// The most words between two instructions that use fuel.
pub(in crate::interp) const LONGEST_STRETCH: usize = 48;

pub(in crate::interp) const FUEL: u32 = 48;

/// # Safety
/// The cursor must be in the newest frame of the run, at an instruction that `encode` made for this
/// handler. Its slots, operand words and jump target are then those that the handler expects.
pub(in crate::interp) type Handler = unsafe fn(Cursor, &Run, u32) -> Flow;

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
/// words. Every way to make or to move a cursor is either `unsafe` or checked.
#[derive(Clone, Copy)]
pub(in crate::interp) struct Cursor {
    pc: *const Instr,
    frame: *mut u64,
}

impl Cursor {
    /// Starts a frame for `code` behind `caller`, unless the stack is full.
    ///
    /// # Safety
    /// The header and the frame must begin after the last frame in use, and `code` must be in the library.
    #[inline(always)]
    unsafe fn push(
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

    /// # Safety
    /// `code` must be in the library of `interpreter`. No cursor that comes from this one may be used once
    /// its frame has been left, or the interpreter dropped.
    pub unsafe fn first(interpreter: &Interpreter, code: &ThreadedCode) -> Option<Self> {
        let nobody = Self { pc: std::ptr::null(), frame: std::ptr::null_mut() };
        let frame = interpreter.free.get().wrapping_add(HEADER_SLOTS);
        // SAFETY: `free` is past the frames of every suspended run.
        unsafe { Self::push(frame, interpreter.end.get(), code, nobody) }
    }

    /// At a call, whose `d` is the distance from this frame to the next.
    ///
    /// # Safety
    /// The instruction must be a call, and `code` must be in the library.
    #[inline(always)]
    pub unsafe fn push_callee(self, run: &Run, code: &ThreadedCode) -> Option<Self> {
        let frame = self.frame.wrapping_add(self.instr().d as usize);
        // SAFETY: a call's `d` reaches past its own frame and the next header.
        unsafe { Self::push(frame, run.interpreter.end.get(), code, self) }
    }

    /// At a call: the callee's code, if it has been looked up.
    ///
    /// # Safety
    /// The instruction must be a direct call.
    #[inline(always)]
    pub unsafe fn linked_callee<'a>(self) -> Option<&'a ThreadedCode> {
        let callee =
            std::ptr::with_exposed_provenance::<ThreadedCode>(self.instr().state.get() as usize);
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

    #[inline(always)]
    pub fn instr<'a>(self) -> &'a Instr {
        // SAFETY: by the invariant.
        unsafe { &*self.pc }
    }

    /// One of the words that follow the instruction.
    ///
    /// # Safety
    /// The instruction must have at least `index` operand words.
    #[inline(always)]
    pub unsafe fn word<'a>(self, index: usize) -> &'a Instr {
        // SAFETY: by the invariant, and the caller vouches for the index.
        unsafe { &*self.pc.add(index) }
    }

    /// # Safety
    /// `slot` must be one that `encode` has given out for this code.
    #[inline(always)]
    pub unsafe fn get(self, slot: u32) -> u64 {
        debug_assert!((slot as usize) < self.code().frame_size);
        // SAFETY: `encode` keeps slots below the frame's size.
        unsafe { *self.frame.add(slot as usize) }
    }

    /// # Safety
    /// As for [`get`](Self::get).
    #[inline(always)]
    pub unsafe fn set(self, slot: u32, value: u64) {
        debug_assert!((slot as usize) < self.code().frame_size);
        // SAFETY: as for `get`.
        unsafe { *self.frame.add(slot as usize) = value }
    }

    pub fn register(self, reg: Reg) -> u64 {
        // SAFETY: the slot comes from this code's own table.
        unsafe { self.get(self.code().slots[reg.index()]) }
    }

    pub fn set_register(self, reg: Reg, value: u64) {
        // SAFETY: as for `register`.
        unsafe { self.set(self.code().slots[reg.index()], value) }
    }

    /// The value of the operand word `index` words on.
    ///
    /// # Safety
    /// `index` must be at least 1, and the instruction must have that many operand words.
    #[inline(always)]
    pub unsafe fn operand(self, index: usize) -> u64 {
        // SAFETY: the caller vouches for the word, and an operand word's `a` is a slot.
        unsafe {
            let &Instr { d: mask, a: slot, b: constant, .. } = self.word(index);
            self.get(slot) & mask as i32 as u64 | constant
        }
    }

    /// At a jump or a branch: how many words away its target is.
    #[inline(always)]
    pub fn distance(self) -> isize {
        self.instr().d as i32 as isize
    }

    /// # Safety
    /// The cursor must be at an instruction, in the newest frame of `run`.
    #[inline(always)]
    pub unsafe fn resume(self, run: &Run) -> Flow {
        // SAFETY: the caller vouches for the place.
        unsafe { self.skip(0, run, FUEL) }
    }

    /// Goes on `words` words further.
    ///
    /// # Safety
    /// An instruction must start there, and this must be the newest frame of `run`.
    #[inline(always)]
    pub unsafe fn skip(self, words: usize, run: &Run, fuel: u32) -> Flow {
        let next = Self { pc: self.pc.wrapping_add(words), ..self };
        // SAFETY: the caller vouches for the instruction, and this is the handler that it was made for.
        unsafe { next.instr().handler.get()(next, run, fuel) }
    }

    /// Like [`skip`](Self::skip), in either direction, and uses fuel.
    ///
    /// # Safety
    /// As for [`skip`](Self::skip).
    #[inline(always)]
    pub unsafe fn jump(self, words: isize, run: &Run, fuel: u32) -> Flow {
        let next = Self { pc: self.pc.wrapping_offset(words), ..self };
        if fuel == 0 {
            run.paused.set(next);
            return Flow::Paused;
        }
        // SAFETY: the caller vouches for the place.
        unsafe { next.skip(0, run, fuel - 1) }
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
            // SAFETY: the slot comes from this code's own sites.
            SlotOrConst::Slot(slot) => unsafe { self.get(slot) },
            SlotOrConst::Const(bits) => bits,
        };
        run.unwind.begin(Stop::Trap(site.kind, site.ty.wrap(detail.wrapping_add(site.addend))));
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
