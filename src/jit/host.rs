//! The border between Rust and compiled code, in both directions.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use cairn_runtime::{Context, Library, Service, Stop, Window};

use super::faults::{Catcher, FaultTable};
use super::symbols::HostFunction;
use super::target::{Addresses, WindowAddresses};
use crate::ir::{
    Callbacks, FuncId, Operand, Origin, Primitive, Probe, Signature, Space, Stopped, TrapKind,
    Type, Unwind,
};

/// What a boxed function is: `(env, values, target) -> status`. A trampoline calls `target`.
type Boxed = unsafe extern "C" fn(*const Env, *mut u64, usize) -> u32;

/// An entry point: a boxed function, and the routine that it calls if it is a trampoline.
#[derive(Clone, Copy)]
pub(crate) struct NativeEntry {
    pub(super) boxed: usize,
    target: usize,
    /// How many values it reads or writes.
    values: usize,
}

impl NativeEntry {
    pub(super) fn new(boxed: usize, target: usize, signature: &Signature) -> Self {
        Self { boxed, target, values: signature.params.len().max(signature.results.len()) }
    }
}

/// The compiler adds to these while its earlier code runs.
#[derive(Default)]
pub(super) struct Sites {
    pub calls: boxcar::Vec<HostCallSite>,
    /// Each table comes with the address of its function.
    pub faults: boxcar::Vec<(usize, FaultTable)>,
}

/// A place where compiled code calls the host. The code passes its index among the [`Sites`].
pub(super) struct HostCallSite {
    pub function: FuncId,
    pub origin: Origin,
    pub request: Request,
}

pub(super) enum Request {
    /// A [`Fault`](crate::ir::Fault). The code passes its detail, unless that is `known`.
    Trap {
        kind: TrapKind,
        known: Option<u64>,
        addend: u64,
    },
    /// A probe has failed. The code passes the index that it tested, which is of this type.
    Probe(Box<Probe>, Type),
    /// An access has faulted. No code passes such a site: it is found from the place of the fault.
    Fault {
        kind: TrapKind,
        space: Space,
    },
    /// The function has come to its landing pad.
    CaughtFault,
    /// A callee or a primitive has stopped, and this frame only joins the call chain.
    Leave,
    Primitive(Primitive),
    /// With this many values in the array.
    Call(FuncId, usize),
}

/// What compiled code and its callbacks reach the rest of the world through.
#[repr(C)]
pub(super) struct Env<'a, 'io> {
    /// By [`Space`].
    pub windows: [&'a Window; 5],
    /// Where a primitive leaves its result, and where code that stops leaves the trap's detail.
    pub result: Cell<u64>,
    /// Code tests against the initial limit as a constant, and reads this one, which may since have
    /// been lowered, only when that test fails.
    pub stack_limit: Cell<usize>,
    /// Baseline code counts this down. See [`FuncId::SAMPLE`].
    pub ticks_until_sample: Cell<i64>,
    pub context: &'a Context<'io>,
    unwind: &'a Unwind,
    catcher: Catcher,
    /// Valid while `enter` is on the stack, which is the only time that callbacks run.
    callbacks: Cell<Option<*const (dyn Callbacks + 'static)>>,
    /// A panic in a callback waits here while the compiled frames return.
    panic: Cell<Option<Box<dyn Any + Send>>>,
}

impl<'a, 'io> Env<'a, 'io> {
    pub fn new(
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        sites: Arc<Sites>,
        stack_limit: usize,
    ) -> Self {
        let windows = Space::ALL.map(|space| context.memory.window(space));
        let callbacks = Cell::new(None);
        let panic = Cell::new(None);
        Self {
            windows,
            result: Cell::new(0),
            stack_limit: stack_limit.into(),
            ticks_until_sample: Cell::new(0),
            context,
            unwind,
            catcher: Catcher::new(sites),
            callbacks,
            panic,
        }
    }

    pub fn addresses(&self) -> Addresses {
        let windows = Space::ALL.map(|space| WindowAddresses {
            fields: std::ptr::from_ref(self.windows[space as usize]).expose_provenance(),
            base: self.windows[space as usize].base.expose_provenance(),
            can_grow: self.context.memory.can_grow(space),
        });
        Addresses {
            env: std::ptr::from_ref(self).expose_provenance(),
            stack_limit: self.stack_limit.get(),
            windows,
        }
    }

    /// # Safety
    /// `entry` must be live code, compiled either for this `Env` or for any memory.
    pub unsafe fn enter(
        &self,
        entry: NativeEntry,
        callbacks: Option<&dyn Callbacks>,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        assert!(values.len() >= entry.values, "too few values for the signature");
        // SAFETY: this only changes a lifetime. The pointer is taken back before the borrow ends.
        let callbacks = unsafe {
            std::mem::transmute::<Option<&dyn Callbacks>, Option<*const (dyn Callbacks + 'static)>>(
                callbacks,
            )
        };
        let outer = self.callbacks.replace(callbacks);
        // SAFETY: the caller vouches for the code, which has this signature and stays within
        // `values`. It was made from verified IR, in which every access is checked, proved or guarded.
        let run = || unsafe {
            std::mem::transmute::<usize, Boxed>(entry.boxed)(
                self,
                values.as_mut_ptr(),
                entry.target,
            )
        };
        let status = self.catcher.during(run);
        self.callbacks.set(outer);
        if status == 0 {
            return Ok(());
        }
        self.panic.take().map_or(Err(Stopped), |payload| panic::resume_unwind(payload))
    }

    fn site(&self, index: usize) -> &HostCallSite {
        &self.catcher.sites.calls[index]
    }

    #[inline(always)]
    fn perform(&self, primitive: Primitive, args: [u64; 3]) -> Result<(), Stopped> {
        match primitive.call(self.context, args) {
            Ok(value) => {
                self.result.set(value);
                Ok(())
            }
            Err(stop) => {
                self.unwind.begin(stop);
                Err(Stopped)
            }
        }
    }

    /// Runs a callback and gives its status. A panic must not unwind through compiled frames.
    #[inline(always)]
    fn guard(&self, body: impl FnOnce() -> Result<(), Stopped>) -> u32 {
        let outcome = panic::catch_unwind(AssertUnwindSafe(body));
        outcome
            .map_err(|payload| self.panic.set(Some(payload)))
            .map_or(1, |done| done.is_err().into())
    }
}

/// These stand for the same service of any library.
const READ_BYTE: Primitive = Primitive::Postfix(Service::ReadByte, Library::Rts5);
const PRINT_STRING: Primitive = Primitive::Postfix(Service::PrintString, Library::Rts5);

/// The address of the [`HostFunction`] that has this name.
pub(super) fn function_named(name: &str) -> Option<*const u8> {
    /// Gives each of these a function of its own, which need not look up its site. Inner loops call them
    /// for a few nanoseconds of work. All primitives with the name of one must behave alike.
    macro_rules! specialised {
        ($($known:expr),*) => {
            [$({
                extern "C" fn perform_known(env: &Env, _site: usize, a: u64, b: u64, c: u64) -> u32 {
                    env.guard(|| env.perform($known, [a, b, c]))
                }
                (HostFunction::Primitive($known), perform_known as *const u8)
            }),*]
        };
    }
    let primitives = specialised![Primitive::PutByte, Primitive::ScanByte, READ_BYTE];
    let others = [
        (HostFunction::Stop, stop as *const u8),
        (HostFunction::Call, call as *const u8),
        (HostFunction::Primitive(PRINT_STRING), print_string as *const u8),
    ];
    match others.into_iter().chain(primitives).find(|(function, _)| function.to_string() == name) {
        Some((_, address)) => Some(address),
        // The site tells which primitive is meant.
        None => name.starts_with(HostFunction::PREFIX).then_some(primitive as *const u8),
    }
}

/// The exit of a function that stops. Gives the status to return.
extern "C" fn stop(env: &Env, site: usize) -> u32 {
    env.guard(|| {
        let mut site = env.site(site);
        let mut detail = env.result.get();
        if let Request::CaughtFault = site.request {
            let caught = env.catcher.take();
            site = env.site(caught.site);
            detail = caught.host_address;
        }
        let mut origin = &site.origin;
        match site.request {
            Request::Trap { kind, known, addend } => {
                env.unwind.begin(Stop::Trap(kind, known.unwrap_or(detail).wrapping_add(addend)))
            }
            Request::Probe(ref probe, ty) => {
                let memory = &env.context.memory;
                let start = memory.window(probe.space).start.wrapping_add(detail);
                let (part, address) = probe.failure(memory, ty, start);
                let shown = probe.detail.and_then(Operand::constant).unwrap_or(address);
                env.unwind.begin(Stop::Trap(part.kind, shown));
                origin = &part.origin;
            }
            Request::Fault { kind, space } => {
                let window = env.context.memory.window(space);
                let address =
                    detail.wrapping_sub(window.base.addr() as u64).wrapping_add(window.start);
                env.unwind.begin(Stop::Trap(kind, Type::I32.wrap(address)));
            }
            _ => {}
        }
        Err(env.unwind.leave(site.function, origin))
    })
}

/// The libraries differ only in what they make of a null pointer.
extern "C" fn print_string(env: &Env, site: usize, address: u64, b: u64, c: u64) -> u32 {
    if address == 0 {
        return primitive(env, site, address, b, c);
    }
    env.guard(|| env.perform(PRINT_STRING, [address, b, c]))
}

#[inline(never)]
extern "C" fn primitive(env: &Env, site: usize, a: u64, b: u64, c: u64) -> u32 {
    env.guard(|| {
        let Request::Primitive(primitive) = env.site(site).request else {
            unreachable!("not a primitive's site")
        };
        env.perform(primitive, [a, b, c])
    })
}

/// # Safety
/// `values` must point to as many values as `site` says, all initialised.
unsafe extern "C" fn call(env: &Env, site: usize, values: *mut u64) -> u32 {
    env.guard(|| {
        let (&Request::Call(callee, count), Some(callbacks)) =
            (&env.site(site).request, env.callbacks.get())
        else {
            unreachable!("not a call's site")
        };
        // SAFETY: `enter` is on the stack, so `callbacks` is valid; the caller vouches for `values`.
        unsafe { (*callbacks).call(callee, std::slice::from_raw_parts_mut(values, count)) }
    })
}
