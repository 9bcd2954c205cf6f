//! Optimised IR to native code, through Cranelift. Nothing outside this module knows Cranelift.
//!
//! Compiled code uses no signals. It tests bounds, divisors and the depth of the host's stack
//! itself, and every routine returns a status beside its results. A failed test leaves through
//! a shared cold exit, which reports to [`host`] and returns a non-zero status.
//!
//! Routines call each other with their values in registers. The host enters through *boxed*
//! functions, which take arguments from an array and put results back in it.

mod calls;
mod compiler;
mod flags;
mod host;
mod listing;
mod lower;
mod memory;
mod nan;
mod scalar;

use std::cell::RefCell;

use cairn_runtime::Context;
pub(crate) use compiler::{CodeRange, Failure, is_supported};
use compiler::{Compiler, Target};
use host::{Entry, Env};
pub(crate) use listing::Format;

use crate::ir::{Callbacks, FuncId, Function, Stopped, Unwind};
use crate::source::Pos;

/// How much of the host's stack must lie below the limit that compiled code tests against: room
/// for one frame, and for the compiler or a primitive on top of it.
pub(crate) const STACK_RESERVE: usize = 4 << 20;

/// A way into code that one [`Jit`] has compiled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Native(usize);

/// The compiled code of one running program. The addresses of its context and the shape of its
/// memory are constants in that code.
pub(crate) struct Jit<'a, 'io> {
    compiler: RefCell<Compiler>,
    entries: RefCell<Vec<Entry>>,
    env: Box<Env<'a, 'io>>,
}

impl<'a, 'io> Jit<'a, 'io> {
    /// The code must be entered on the current stack, of which it may use all above `stack_limit`.
    pub fn new(
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        stack_limit: usize,
    ) -> Result<Self, Failure> {
        let env = Box::new(Env::new(context, unwind, stack_limit));
        Ok(Self { compiler: Compiler::new(1 << 30)?.into(), entries: RefCell::default(), env })
    }

    /// Compiles routines together, so that calls among them are direct. If the first is `boxed`
    /// instead, gives the way into it.
    pub fn compile(
        &self,
        batch: Vec<Function>,
        boxed: bool,
    ) -> Result<(Vec<CodeRange>, Option<Native>), Failure> {
        let (report, entry) =
            self.compiler.borrow_mut().compile(Target::Program(&self.env), batch, boxed)?;
        Ok((report, entry.map(|entry| self.register(entry))))
    }

    pub fn is_compiled(&self, id: FuncId) -> bool {
        self.compiler.borrow().is_compiled(id)
    }

    /// The way into a routine that has been compiled.
    pub fn entry(&self, id: FuncId) -> Result<Native, Failure> {
        self.compiler.borrow_mut().entry(id).map(|entry| self.register(entry))
    }

    fn register(&self, entry: Entry) -> Native {
        let mut entries = self.entries.borrow_mut();
        entries.push(entry);
        Native(entries.len() - 1)
    }

    pub fn enter(
        &self,
        native: Native,
        callbacks: &dyn Callbacks,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let entry = self.entries.borrow()[native.0];
        // SAFETY: the entry was compiled for this very `env` by the compiler that `self` owns.
        unsafe { self.env.enter(entry, Some(callbacks), values) }
    }

    /// What `function` compiles to, with a comment from `describe` at each new source position.
    pub fn listing(
        &self,
        function: Function,
        format: Format,
        describe: &dyn Fn(Pos) -> String,
    ) -> Result<String, Failure> {
        self.compiler.borrow_mut().listing(Target::Program(&self.env), function, format, describe)
    }
}

/// One compiled function that calls no other, and can run on any memory and on several threads.
pub(crate) struct Leaf {
    _compiler: Compiler,
    entry: Entry,
}

// SAFETY: once built, the compiler is only kept for its code and tables, which nothing changes.
unsafe impl Sync for Leaf {}

impl Leaf {
    pub fn new(function: Function) -> Result<(Self, CodeRange), Failure> {
        assert!(function.calls().next().is_none(), "a leaf makes no calls");
        let mut compiler = Compiler::new((function.size() << 9) + (1 << 16))?;
        let (mut report, entry) = compiler.compile(Target::AnyMemory, vec![function], true)?;
        Ok((
            Self { _compiler: compiler, entry: entry.expect("one was asked for") },
            report.remove(0),
        ))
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
