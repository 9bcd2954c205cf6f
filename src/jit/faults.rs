//! Turns a fault on a guard page into a trap.
//!
//! The signal handler does as little as it can. If the fault is at an access that compiled code left to
//! the hardware, it saves the registers and makes the function go on at its *landing pad*. That calls
//! the host and returns a status, just as a failed check does, so no frame is ever jumped over. Any
//! other fault goes to the handler that was there before.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use cranelift_codegen::CompiledCode;
use iced_x86::{Decoder, DecoderOptions, Register};

use super::host::Sites;
use super::lower::{FaultRole, Location};

/// The accesses of one function that may fault. Offsets are from its start.
pub(super) struct FaultTable {
    landing_pad: u32,
    /// The offset and the site of each, in order.
    accesses: Box<[(u32, u32)]>,
    size: usize,
}

impl FaultTable {
    /// `None` if the function has no landing pad. Its source locations must index `locations`.
    pub fn new(code: &CompiledCode, locations: &[Location]) -> Option<Self> {
        let ranges = code.buffer.get_srclocs_sorted();
        let role =
            |index: usize| Some(locations.get(ranges.get(index)?.loc.bits() as usize)?.fault);
        locations.last().filter(|last| last.fault == FaultRole::LandingPad)?;
        let pad = (0..ranges.len()).find(|&index| role(index) == Some(FaultRole::LandingPad));
        let mut accesses = Vec::new();
        for trap in
            code.buffer.traps().iter().filter(|trap| trap.code.as_raw().get() <= LAST_FAULT_CODE)
        {
            let Some(FaultRole::Site(site)) =
                role(ranges.partition_point(|range| range.end <= trap.offset))
            else {
                unreachable!("an access that may fault is given a site");
            };
            accesses.push((trap.offset, site));
        }
        let landing_pad = ranges[pad.expect("an edge leads to the landing pad")].start;
        Some(Self { landing_pad, accesses: accesses.into(), size: code.code_buffer().len() })
    }
}

/// Cranelift's own trap codes, such as that of a division, are higher.
const LAST_FAULT_CODE: u8 = 2;

/// The state of the processor at a fault.
#[derive(Clone, Copy)]
struct Snapshot {
    site: usize,
    /// The faulting instruction is at `pc`, in a function that ends at `end`.
    pc: usize,
    end: usize,
    /// In the order of their numbers.
    registers: [u64; 16],
}

pub(super) struct CaughtFault {
    pub site: usize,
    pub host_address: u64,
}

/// Catches the faults of one program's code.
pub(super) struct Catcher {
    pub sites: Arc<Sites>,
    snapshot: Cell<Option<Snapshot>>,
}

thread_local! {
    /// The catcher of the code that this thread is running.
    static CURRENT: Cell<*const Catcher> = const { Cell::new(ptr::null()) };
}

impl Catcher {
    pub fn new(sites: Arc<Sites>) -> Self {
        Self { sites, snapshot: Cell::new(None) }
    }

    /// `run` must not unwind.
    #[inline]
    pub fn during<T>(&self, run: impl FnOnce() -> T) -> T {
        let outer = CURRENT.replace(self);
        let result = run();
        CURRENT.set(outer);
        result
    }

    /// If `pc` is an access that may fault, keeps the registers and gives the place to go on at.
    #[cfg(all(target_arch = "x86_64", target_os = "linux"))]
    fn catch(&self, pc: usize, registers: [u64; 16]) -> Option<usize> {
        let mut functions = self.sites.faults.iter().map(|(_, function)| function);
        let (start, table) =
            functions.find(|(start, table)| (*start..start + table.size).contains(&pc))?;
        let index = table
            .accesses
            .binary_search_by_key(&(pc - start), |&(offset, _)| offset as usize)
            .ok()?;
        let site = table.accesses[index].1 as usize;
        self.snapshot.set(Some(Snapshot { site, pc, end: start + table.size, registers }));
        Some(start + table.landing_pad as usize)
    }

    /// The fault that has just been caught. The kernel reports only the first byte that was refused, so
    /// the start of an access that straddles two pages must be worked out from its instruction.
    pub fn take(&self) -> CaughtFault {
        let Snapshot { site, pc, end, registers } =
            self.snapshot.take().expect("only a fault leads to a landing pad");
        // SAFETY: this is the rest of a function that is still running, and code is readable.
        let code =
            unsafe { std::slice::from_raw_parts(ptr::with_exposed_provenance::<u8>(pc), end - pc) };
        let instruction = Decoder::new(64, code, DecoderOptions::NONE).decode();
        let value = |register: Register| match register {
            Register::None => 0,
            _ => registers[register as usize - Register::RAX as usize],
        };
        let scaled =
            value(instruction.memory_index()).wrapping_mul(instruction.memory_index_scale().into());
        let host_address = value(instruction.memory_base())
            .wrapping_add(scaled)
            .wrapping_add(instruction.memory_displacement64());
        CaughtFault { site, host_address }
    }
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
pub(super) use signals::prepare_thread;

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
pub(super) fn prepare_thread() -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod signals {
    use std::ffi::{c_int, c_void};
    use std::sync::OnceLock;
    use std::{io, mem, ptr};

    use libc::{SIGSEGV, siginfo_t};

    use super::CURRENT;

    type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

    static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

    /// Makes sure that faults on this thread reach the handler.
    pub(in crate::jit) fn prepare_thread() -> io::Result<()> {
        static INSTALLED: OnceLock<Result<(), io::ErrorKind>> = OnceLock::new();
        (*INSTALLED.get_or_init(|| install().map_err(|error| error.kind())))?;
        // A process inherits its parent's mask, and a fault that is blocked kills it.
        // SAFETY: these calls only read and write the set that they are given.
        unsafe {
            let mut set = mem::zeroed();
            libc::sigemptyset(&mut set);
            libc::sigaddset(&mut set, SIGSEGV);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
        }
        Ok(())
    }

    fn install() -> io::Result<()> {
        // SAFETY: zeros are a valid `sigaction`, and `handle` has the signature that `SA_SIGINFO` asks for.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            if libc::sigaction(SIGSEGV, ptr::null(), &mut action) != 0 {
                return Err(io::Error::last_os_error());
            }
            PREVIOUS.get_or_init(|| action);
            action.sa_sigaction = handle as Handler as usize;
            // The previous handler may be one that reports the overflow of a stack.
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            if libc::sigaction(SIGSEGV, &action, ptr::null_mut()) != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(())
    }

    /// # Safety
    /// The arguments must be those that the kernel gives a handler.
    unsafe extern "C" fn handle(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
        use libc::{
            REG_R8, REG_R9, REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RAX, REG_RBP,
            REG_RBX, REG_RCX, REG_RDI, REG_RDX, REG_RIP, REG_RSI, REG_RSP,
        };
        #[rustfmt::skip]
        const BY_NUMBER: [c_int; 16] = [
            REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI,
            REG_R8, REG_R9, REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15,
        ];
        // SAFETY: the kernel's structures last for this call, and a catcher for as long as it is current.
        let (is_fault, saved, catcher) = unsafe {
            let saved = &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs;
            ((*info).si_code > 0, saved, CURRENT.get().as_ref())
        };
        let registers = BY_NUMBER.map(|number| saved[number as usize] as u64);
        let pc = &mut saved[REG_RIP as usize];
        if is_fault
            && let Some(pad) = catcher.and_then(|catcher| catcher.catch(*pc as usize, registers))
        {
            *pc = pad as i64;
            return;
        }
        let Some(previous) = PREVIOUS.get() else { return };
        // SAFETY: the previous handler has the signature that its flags say.
        unsafe {
            match previous.sa_sigaction {
                // A fault happens again on return, and a signal that was sent must be sent again.
                libc::SIG_DFL | libc::SIG_IGN => {
                    libc::sigaction(signal, previous, ptr::null_mut());
                    if !is_fault {
                        libc::raise(signal);
                    }
                }
                address if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                    mem::transmute::<usize, Handler>(address)(signal, info, context);
                }
                address => mem::transmute::<usize, unsafe extern "C" fn(c_int)>(address)(signal),
            }
        }
    }
}
