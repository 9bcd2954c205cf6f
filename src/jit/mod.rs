//! Optimised IR to native code, through Cranelift. Nothing outside this module knows Cranelift.
//!
//! Compiled code uses no signals. It tests bounds, divisors and the depth of the host's stack
//! itself, and every routine returns a status beside its results. A failed test leaves through
//! a shared cold exit, which reports to [`host`] and returns a non-zero status.
//!
//! Routines call each other with their values in registers. The host enters through *boxed*
//! functions, which take arguments from an array and put results back in it.

mod abi;
mod arena;
mod compiler;
mod host;
mod links;
mod listing;
mod lower;
mod placement;
mod target;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arena::Arena;
use cairn_runtime::Context;
pub(crate) use compiler::{CodeRange, Compiler, PendingLinks};
use host::Env;
pub(crate) use host::NativeEntry;
pub(crate) use listing::Format;
use target::CodeTarget;
pub(crate) use target::is_supported;

use crate::ir::{Callbacks, Function, Layout, Stopped, Unwind};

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
    ) -> Result<(Self, Compiler), CompileError> {
        let env = Box::new(Env::new(context, unwind, stack_limit));
        let arena = Arc::new(Arena::new(usize::MAX).map_err(CompileError::no_memory)?);
        let compiler = Compiler::new(CodeTarget::Program(env.addresses()), arena.clone());
        Ok((Self { env, arena }, compiler))
    }

    /// Lets the code use more of the stack than it was compiled for.
    pub fn lower_stack_limit(&self, limit: usize) {
        self.env.stack_limit.update(|old| old.min(limit));
    }

    /// Makes older code call what its compiler has made since.
    pub fn install(&self, links: &PendingLinks) {
        for &(cell, address) in &links.cells {
            assert!(self.arena.contains(address), "another program's code");
            self.arena.cells[cell].store(address, Relaxed);
        }
    }

    pub fn enter(
        &self,
        entry: NativeEntry,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        assert!(self.arena.contains(entry.boxed), "another program's code");
        // SAFETY: the entry is in this arena, so it is live, and was compiled for this very `env`.
        unsafe { self.env.enter(entry, Some(callbacks), values) }
    }
}

/// One compiled function that calls no other, and can run on any memory and on several threads.
pub(crate) struct Leaf {
    _arena: Arc<Arena>,
    entry: NativeEntry,
}

impl Leaf {
    pub fn new(function: Function) -> Result<(Self, CodeRange), CompileError> {
        assert!(function.calls().next().is_none(), "a leaf makes no calls");
        let arena = Arena::new((function.size() << 9) + (1 << 17));
        let arena = Arc::new(arena.map_err(CompileError::no_memory)?);
        let mut compiler = Compiler::new(CodeTarget::AnyMemory, arena.clone());
        let (mut codes, entry) =
            compiler.compile(vec![function], &Layout::unknown(), true, &|| false)?;
        Ok((Self { _arena: arena, entry: entry.expect("one was asked for") }, codes.remove(0)))
    }

    pub fn run(
        &self,
        context: &Context,
        unwind: &Unwind,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        // SAFETY: the code is alive, and was compiled to take all it needs from whichever `Env` it gets.
        unsafe { Env::new(context, unwind, 0).enter(self.entry, None, values) }
    }
}
