//! Optimised IR to native code, through Cranelift. Nothing outside this module knows Cranelift.
//!
//! `lower` writes Cranelift's IR, `emitter` compiles that into the definitions of a module, and
//! `compiler` has `cranelift-jit` place and link them in an `arena`.
//!
//! Compiled code tests bounds, divisors and the depth of the host's stack itself, and every routine
//! returns a status beside its results. A failed test leaves through a shared cold exit, which reports
//! to [`host`] and returns a non-zero status. Where guard pages make a bounds check, [`faults`] leads
//! to the same exit.
//!
//! Routines call each other with their values in registers. The host enters through *boxed*
//! functions, which take arguments from an array and put results back in it.

mod abi;
mod arena;
mod compiler;
mod emitter;
mod faults;
mod host;
mod listing;
mod loops;
mod lower;
pub(crate) mod perf_map;
mod placement;
mod symbols;
mod target;

use std::io;
use std::sync::Arc;

use arena::Arena;
use cairn_runtime::Context;
pub(crate) use compiler::{CodeRange, Compiler, NamedFunction, PendingLinks, Role};
use cranelift_module::ModuleError;
pub(crate) use host::NativeEntry;
use host::{Env, Sites};
pub(crate) use listing::Format;
#[cfg(test)]
pub(crate) use loops::tests::main_loop_kinds;
use target::CodeTarget;
pub(crate) use target::is_supported;

use crate::ir::{Callbacks, FuncId, Function, Layout, Line, Stopped, Unwind};

/// How much of the host's stack must lie below the limit that compiled code tests against: room
/// for one frame, and for the compiler or a primitive on top of it.
pub(crate) const STACK_RESERVE: usize = 4 << 20;

/// Why something could not be compiled.
#[derive(Clone, Debug)]
pub(crate) struct CompileError(pub String);

impl CompileError {
    pub fn cancelled() -> Self {
        Self("the run has ended".into())
    }

    fn no_memory(cause: io::Error) -> Self {
        Self(format!("the host gives no executable memory: {cause}"))
    }
}

impl From<ModuleError> for CompileError {
    fn from(error: ModuleError) -> Self {
        match error {
            ModuleError::Allocation { err } => Self::no_memory(err),
            other => Self(other.to_string()),
        }
    }
}

/// Runs the compiled code of one program. The addresses of its context and the shape of its memory
/// are constants in that code.
pub(crate) struct Jit<'a, 'io> {
    env: Box<Env<'a, 'io>>,
    arena: Arc<Arena>,
}

impl<'a, 'io> Jit<'a, 'io> {
    /// Also gives the one compiler whose code it runs. That must be entered on the current stack, of
    /// which it may use all above `stack_limit`.
    pub fn new(
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        stack_limit: usize,
        call_table: &[FuncId],
    ) -> Result<(Self, Compiler), CompileError> {
        if context.memory.has_guard_pages() {
            faults::prepare_thread()
                .map_err(|cause| CompileError(format!("faults cannot be caught: {cause}")))?;
        }
        let sites = Arc::<Sites>::default();
        let env = Box::new(Env::new(context, unwind, sites.clone(), stack_limit));
        let arena = Arc::new(Arena::new(usize::MAX).map_err(CompileError::no_memory)?);
        let compiler =
            Compiler::new(CodeTarget::Program(env.addresses()), arena.clone(), sites, call_table)?;
        Ok((Self { env, arena }, compiler))
    }

    /// Lets the code use more of the stack than it was compiled for.
    pub fn lower_stack_limit(&self, limit: usize) {
        self.env.stack_limit.update(|old| old.min(limit));
    }

    /// Lets baseline code go on for so many ticks before it reports again.
    pub fn sample_after(&self, ticks: u32) {
        self.env.ticks_until_sample.set(ticks.into());
    }

    /// Lets this thread run what the compiler has made, and makes older code call it.
    pub fn install(&self, links: &PendingLinks) {
        self.arena.synchronize();
        for &(cell, code) in &links.cells {
            self.arena.bind(cell, code);
        }
    }

    pub fn enter(
        &self,
        entry: NativeEntry,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        assert!(self.arena.has_code_at(entry.boxed), "the code is another program's");
        // SAFETY: the entry is in this arena, so it is live, and was compiled for this very `env`.
        unsafe { self.env.enter(entry, Some(callbacks), values) }
    }
}

/// One compiled function that calls no other, and can run on any memory and on several threads.
pub(crate) struct Leaf {
    arena: Arc<Arena>,
    sites: Arc<Sites>,
    entry: NativeEntry,
}

impl Leaf {
    pub fn new(
        name: &str,
        function: Function,
        checks_proofs: bool,
    ) -> Result<(Self, CodeRange), CompileError> {
        assert!(function.calls().next().is_none(), "a leaf makes no calls");
        let arena = Arena::new((function.size() << 9) + (1 << 17));
        let arena = Arc::new(arena.map_err(CompileError::no_memory)?);
        let sites = Arc::<Sites>::default();
        let mut compiler = Compiler::new(CodeTarget::AnyMemory, arena.clone(), sites.clone(), &[])?;
        let batch = vec![NamedFunction { name: name.into(), function, role: Role::Boxed }];
        let (mut codes, entry) =
            compiler
                .compile(batch, &Layout::unknown().checking_proofs(checks_proofs), &|| false)?;
        let entry = entry.expect("a boxed function has an entry point");
        Ok((Self { arena, sites, entry }, codes.remove(0)))
    }

    /// Shows the code that [`new`](Self::new) would make.
    pub fn listing(function: Function, format: Format) -> Result<Vec<Line>, CompileError> {
        let arena = Arc::new(Arena::new(1).map_err(CompileError::no_memory)?);
        let mut compiler = Compiler::new(CodeTarget::AnyMemory, arena, Arc::default(), &[])?;
        compiler.listing(function, &Layout::unknown(), format, &|_| unreachable!("it is a leaf"))
    }

    pub fn run(
        &self,
        context: &Context,
        unwind: &Unwind,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        self.arena.synchronize();
        let env = Env::new(context, unwind, self.sites.clone(), 0);
        // SAFETY: the code is alive, and was compiled to take all it needs from whichever `Env` it gets.
        unsafe { env.enter(self.entry, None, values) }
    }
}
