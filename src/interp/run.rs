//! The dispatch loop.
//!
//! Guest calls do not recurse on the host's stack. Frames lie end to end in one reservation, each
//! behind a [`Link`] to its caller. Compiled code may call back in; that run starts above the
//! frames already there.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;

use cairn_runtime::{Context, Mapping, Stop};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::code::{CallSite, Code, Instr, Opcode, Source, opcode_families};
use super::{HotLoop, Tiers, encode::encode};
use crate::ir::{BinaryOp, Cond, DivideOp, FuncId, Size, Stopped, TrapKind, Type, UnaryOp, Unwind};

/// Precedes each frame: the caller's code, or null for the first frame of a run, and its `Call`.
#[repr(C, align(8))]
struct Link<Native>(*const Code<Native>, *const Instr);

const LINK_SLOTS: usize = size_of::<Link<()>>() / size_of::<u64>();

pub(crate) struct Interpreter<Native> {
    /// Never shrinks, so pointers to its values stay valid as long as the interpreter.
    library: RefCell<FxHashMap<FuncId, Rc<Code<Native>>>>,
    /// The first slot that no suspended run uses, and the end of the stack.
    free: Cell<*mut u64>,
    end: *mut u64,
    _stack: Mapping,
}

// SAFETY: every pointer and `Rc` inside leads to something that this value alone owns, and moves with it.
unsafe impl<Native: Send> Send for Interpreter<Native> {}

/// The place of execution.
///
/// Invariant: `code` is in the library, `pc` is one of its instructions, and `frame` has
/// `code.frame_size` slots inside the stack, behind a valid [`Link`].
struct Cursor<'a, Native> {
    code: &'a Code<Native>,
    pc: *const Instr,
    frame: *mut u64,
}

impl<Native> Cursor<'_, Native> {
    #[inline(always)]
    fn instr(&self) -> Instr {
        // SAFETY: by the invariant; `encode` keeps jumps inside the code.
        unsafe { *self.pc }
    }

    #[inline(always)]
    fn get(&self, slot: u32) -> u64 {
        debug_assert!((slot as usize) < self.code.frame_size);
        // SAFETY: slots come only from `code`, and `encode` keeps them below the frame's size.
        unsafe { *self.frame.add(slot as usize) }
    }

    #[inline(always)]
    fn set(&self, slot: u32, value: u64) {
        debug_assert!((slot as usize) < self.code.frame_size);
        // SAFETY: as for `get`.
        unsafe { *self.frame.add(slot as usize) = value }
    }

    #[inline(always)]
    fn read(&self, source: Source) -> u64 {
        match source {
            Source::Slot(slot) => self.get(slot),
            Source::Const(bits) => bits,
        }
    }

    #[inline(always)]
    fn frame_end(&self) -> *mut u64 {
        self.frame.wrapping_add(self.code.frame_size)
    }

    /// The calling frame, at its `Call`.
    #[inline(always)]
    fn caller(&self) -> Option<Self> {
        let link = self.frame.wrapping_sub(LINK_SLOTS);
        // SAFETY: `push_frame` wrote the link from a valid cursor, whose frame ends where it starts.
        let (code, pc) = unsafe {
            let Link(code, pc) = link.cast::<Link<Native>>().read();
            (code.as_ref()?, pc)
        };
        Some(Self { code, pc, frame: link.wrapping_sub(code.frame_size) })
    }

    fn site(&self) -> &super::code::Site {
        let at = (self.pc.addr() - self.code.instrs.as_ptr().addr()) / size_of::<Instr>();
        &self.code.sites[self.code.sites.partition_point(|site| (site.at as usize) < at)]
    }

    /// Raises the current instruction's fault.
    #[cold]
    fn trap(self, unwind: &Unwind) -> Stopped {
        let (kind, detail) = self.site().fault;
        unwind.begin(Stop::Trap(kind, self.read(detail)));
        self.leave(unwind)
    }

    /// Adds this frame and its interpreted callers to the call chain.
    #[cold]
    fn leave(self, unwind: &Unwind) -> Stopped {
        unwind.leave(self.code.id, &self.site().origin);
        self.leave_callers(unwind)
    }

    #[cold]
    fn leave_callers(self, unwind: &Unwind) -> Stopped {
        for frame in std::iter::successors(self.caller(), Self::caller) {
            unwind.leave(frame.code.id, &frame.site().origin);
        }
        Stopped
    }
}

impl<Native: Copy> Interpreter<Native> {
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

    /// Whether anything has called `id` through the interpreter.
    pub fn has_seen(&self, id: FuncId) -> bool {
        self.library.borrow().contains_key(&id)
    }

    fn code(&self, tiers: &impl Tiers<Native = Native>, id: FuncId) -> &Code<Native> {
        let mut library = self.library.borrow_mut();
        let code = library
            .entry(id)
            .or_insert_with(|| Rc::new(encode(&tiers.function(id), tiers.threshold())));
        // SAFETY: the library keeps the allocation, unchanged, until `self` is dropped.
        unsafe { &*Rc::as_ptr(code) }
    }

    #[inline(always)]
    fn callee(
        &self,
        tiers: &impl Tiers<Native = Native>,
        call: &CallSite<Native>,
    ) -> &Code<Native> {
        // SAFETY: a link is null or was set by `link` to code in this interpreter's library.
        unsafe { call.link.get().as_ref() }.unwrap_or_else(|| self.link(tiers, call))
    }

    #[cold]
    fn link(&self, tiers: &impl Tiers<Native = Native>, call: &CallSite<Native>) -> &Code<Native> {
        let code = self.code(tiers, call.callee);
        assert_eq!(
            (code.param_count, code.result_count),
            (call.args.len(), call.results.len()),
            "signature"
        );
        call.link.set(code);
        code
    }

    /// Starts a frame for `code` at `start`, unless the stack is full.
    #[inline(always)]
    fn push_frame<'a>(
        &self,
        start: *mut u64,
        code: &'a Code<Native>,
        link: Link<Native>,
    ) -> Option<Cursor<'a, Native>> {
        let cursor =
            Cursor { code, pc: code.instrs.as_ptr(), frame: start.wrapping_add(LINK_SLOTS) };
        (cursor.frame_end() <= self.end).then(|| {
            // SAFETY: `start` is the end of the last frame in use, and there is room above it.
            unsafe { start.cast::<Link<Native>>().write(link) };
            cursor
        })
    }

    /// Calls a function with its arguments at the start of `values`, where its results go too.
    pub fn call(
        &self,
        tiers: &impl Tiers<Native = Native>,
        context: &Context,
        unwind: &Unwind,
        id: FuncId,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let code = self.code(tiers, id);
        if let Some(&native) = code.heat.warm(|| tiers.hot_routine(id)) {
            return tiers.enter(native, values);
        }
        let Some(cursor) =
            self.push_frame(self.free.get(), code, Link(std::ptr::null(), std::ptr::null()))
        else {
            unwind.begin(Stop::Trap(TrapKind::StackOverflow, 0));
            return Err(Stopped);
        };
        (0..).zip(&values[..code.param_count]).for_each(|(slot, &value)| cursor.set(slot, value));
        self.run(tiers, context, unwind, cursor, values)
    }

    /// Runs compiled code above the frames up to `frame_end`, with room for `results` results.
    fn enter(
        &self,
        tiers: &impl Tiers<Native = Native>,
        frame_end: *mut u64,
        native: Native,
        args: impl Iterator<Item = u64>,
        results: usize,
    ) -> Result<SmallVec<[u64; 8]>, Stopped> {
        let mut values: SmallVec<_> = args.collect();
        values.resize(values.len().max(results), 0);
        let free = self.free.replace(frame_end);
        let entered = tiers.enter(native, &mut values);
        self.free.set(free);
        entered.map(|()| values)
    }

    #[inline(never)]
    fn call_native(
        &self,
        tiers: &impl Tiers<Native = Native>,
        at: Cursor<Native>,
        call: &CallSite<Native>,
        native: Native,
    ) -> Result<(), Stopped> {
        at.code.heat.hurry();
        let args = call.args.iter().map(|&arg| at.read(arg));
        let values = self.enter(tiers, at.frame_end(), native, args, call.results.len())?;
        call.results.iter().zip(values).for_each(|(&slot, value)| at.set(slot, value));
        Ok(())
    }

    /// Runs a compiled loop to its end, and gives the instruction at which to go on.
    #[inline(never)]
    fn run_loop(
        &self,
        tiers: &impl Tiers<Native = Native>,
        at: Cursor<Native>,
        hot: &HotLoop<Native>,
    ) -> Result<*const Instr, Stopped> {
        let args = hot.inputs.iter().map(|reg| at.get(at.code.slots[reg.index()]));
        let results = 1 + hot.exits.iter().map(|(_, outputs)| outputs.len()).max().unwrap_or(0);
        let values = self.enter(tiers, at.frame_end(), hot.native, args, results)?;
        let (block, outputs) = &hot.exits[values[0] as usize];
        outputs
            .iter()
            .zip(&values[1..])
            .for_each(|(reg, &value)| at.set(at.code.slots[reg.index()], value));
        Ok(at.code.instrs[at.code.block_starts[block.index()] as usize..].as_ptr())
    }

    fn run<'a>(
        &'a self,
        tiers: &impl Tiers<Native = Native>,
        context: &Context,
        unwind: &Unwind,
        start: Cursor<'a, Native>,
        results: &mut [u64],
    ) -> Result<(), Stopped> {
        // A local that never has its address taken, so that its three parts stay in registers.
        let mut at = Cursor { ..start };
        loop {
            let instr = at.instr();
            let Instr { d, a, b, .. } = instr;
            macro_rules! operand {
                ($ty:ident, slot) => {
                    at.get(b)
                };
                ($ty:ident, immediate) => {
                    Type::$ty.wrap(b as i32 as u64)
                };
            }
            macro_rules! or_trap {
                ($attempt:expr) => {
                    match $attempt {
                        Some(value) => value,
                        None => return Err(Cursor { ..at }.trap(unwind)),
                    }
                };
            }
            macro_rules! jump_if {
                ($condition:expr) => {
                    if $condition {
                        at.pc = at.pc.wrapping_offset(d as i32 as isize);
                        // Keeps this a branch: a conditional move would stall the next dispatch.
                        std::hint::black_box(());
                        continue;
                    }
                };
            }
            macro_rules! binary {
                ($op:ident, $ty:ident, $form:ident) => {
                    at.set(d, BinaryOp::$op.apply(Type::$ty, at.get(a), operand!($ty, $form)))
                };
            }
            macro_rules! divide {
                ($op:ident, $ty:ident, $form:ident) => {
                    at.set(
                        d,
                        or_trap!(DivideOp::$op.apply(Type::$ty, at.get(a), operand!($ty, $form))),
                    )
                };
            }
            macro_rules! branch {
                ($cond:ident, $ty:ident, $form:ident) => {
                    jump_if!(Cond::$cond.apply(Type::$ty, at.get(a), operand!($ty, $form)))
                };
            }
            macro_rules! address {
                () => {{
                    let sum = at.get(a).wrapping_add(b as i32 as u64);
                    if instr.wide { sum } else { Type::I32.wrap(sum) }
                }};
            }
            macro_rules! dispatch {
                (
                    binary { $($binary:ident: $b32:ident $b32i:ident $b64:ident $b64i:ident,)* }
                    divide { $($divide:ident: $d32:ident $d32i:ident $d64:ident $d64i:ident,)* }
                    branch { $($cond:ident: $c32:ident $c32i:ident $c64:ident $c64i:ident,)* }
                    float { $($float:ident)* }
                    unary { $($unary:ident)* }
                    memory { $($size:ident: $load:ident $store:ident,)* }
                ) => {
                    match instr.opcode {
                        $(
                            Opcode::$b32 => binary!($binary, I32, slot),
                            Opcode::$b32i => binary!($binary, I32, immediate),
                            Opcode::$b64 => binary!($binary, I64, slot),
                            Opcode::$b64i => binary!($binary, I64, immediate),
                        )*
                        $(
                            Opcode::$d32 => divide!($divide, I32, slot),
                            Opcode::$d32i => divide!($divide, I32, immediate),
                            Opcode::$d64 => divide!($divide, I64, slot),
                            Opcode::$d64i => divide!($divide, I64, immediate),
                        )*
                        $(
                            Opcode::$c32 => branch!($cond, I32, slot),
                            Opcode::$c32i => branch!($cond, I32, immediate),
                            Opcode::$c64 => branch!($cond, I64, slot),
                            Opcode::$c64i => branch!($cond, I64, immediate),
                        )*
                        $(Opcode::$float => binary!($float, F64, slot),)*
                        $(Opcode::$unary => at.set(d, UnaryOp::$unary.apply(at.get(a))),)*
                        $(
                            Opcode::$load => {
                                at.set(d, or_trap!(context.memory.load(instr.space, address!(), Size::$size)));
                            }
                            Opcode::$store => {
                                or_trap!(context.memory.store(instr.space, address!(), Size::$size, at.get(d)));
                            }
                        )*
                        Opcode::IfFloatEq => branch!(Eq, F64, slot),
                        Opcode::IfFloatNe => branch!(Ne, F64, slot),
                        Opcode::IfFloatLt => branch!(Lt, F64, slot),
                        Opcode::IfFloatGe => branch!(Ge, F64, slot),
                        Opcode::IfFloatGt => branch!(Gt, F64, slot),
                        Opcode::IfFloatLe => branch!(Le, F64, slot),
                        Opcode::Move => at.set(d, at.get(a)),
                        Opcode::Const => at.set(d, u64::from(b) << 32 | u64::from(a)),
                        Opcode::Jump => jump_if!(true),
                        Opcode::Trap => or_trap!(None),
                        Opcode::Call => {
                            let call = &at.code.calls[a as usize];
                            let code = self.callee(tiers, call);
                            let Some(&native) = code.heat.warm(|| tiers.hot_routine(code.id)) else {
                                let callee = or_trap!(self.push_frame(at.frame_end(), code, Link(at.code, at.pc)));
                                (0..).zip(&call.args).for_each(|(slot, &arg)| callee.set(slot, at.read(arg)));
                                at = callee;
                                continue;
                            };
                            if self.call_native(tiers, Cursor { ..at }, call, native).is_err() {
                                return Err(Cursor { ..at }.leave(unwind));
                            }
                        }
                        Opcode::Return => {
                            let values = at.code.returns[a as usize].iter().map(|&value| at.read(value));
                            let Some(caller) = at.caller() else {
                                results.iter_mut().zip(values).for_each(|(result, value)| *result = value);
                                return Ok(());
                            };
                            let slots = &caller.code.calls[caller.instr().a as usize].results;
                            slots.iter().zip(values).for_each(|(&slot, value)| caller.set(slot, value));
                            at = caller;
                        }
                        Opcode::Primitive => {
                            let site = &at.code.primitives[a as usize];
                            let [x, y, z] = site.args;
                            match site.primitive.call(context, [at.read(x), at.read(y), at.read(z)]) {
                                Ok(value) => at.set(d, site.result.wrap(value)),
                                Err(stop) => {
                                    unwind.begin(stop);
                                    return Err(Cursor { ..at }.leave(unwind));
                                }
                            }
                        }
                        Opcode::LoopHeader => {
                            let (id, (header, heat)) = (at.code.id, &at.code.loops[a as usize]);
                            if let Some(hot) = heat.warm(|| tiers.hot_loop(id, *header)) {
                                match self.run_loop(tiers, Cursor { ..at }, hot) {
                                    Ok(pc) => at.pc = pc,
                                    // The compiled loop has added this frame itself.
                                    Err(Stopped) => return Err(Cursor { ..at }.leave_callers(unwind)),
                                }
                                continue;
                            }
                        }
                    }
                };
            }
            opcode_families!(dispatch);
            at.pc = at.pc.wrapping_add(1);
        }
    }
}
