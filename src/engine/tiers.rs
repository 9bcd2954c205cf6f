//! One running program: its functions, its interpreter and its compiled code.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use cairn_runtime::Context;
use rustc_hash::{FxHashMap, FxHashSet};

use super::backend::{Backend, Entry};
use super::deadline::insert_polls;
use super::pieces::{LARGEST_WHOLE, Pieces};
use super::regions::{Analysis, Region};
use super::{Compilation, Stats, cannot_compile, perf_map};
use crate::interp::{Compiled, HotLoop, Interpreter, Tiers};
use crate::ir::{
    Block, BlockId, Callbacks, FuncId, Function, Layout, Module, Stopped, Unwind, verify,
};
use crate::jit::{self, Failure};
use crate::opt::{ALL_STEPS, Library, Optimizer};
use crate::options::{Engine, Options};
use crate::source::{Diagnostic, Error, ErrorKind};

/// Callees join a batch until it has this many instructions. Calls within a batch are direct.
const BATCH_SIZE: usize = 2000;

/// Routines that share a tail could otherwise take the square of the program's size.
const MOST_TRANSLATED: usize = 30_000_000;

/// A compiled routine or loop.
#[derive(Clone)]
enum Code {
    Whole(Entry),
    InPieces(Rc<Pieces>),
}

pub(super) struct Tiered<'a, 'io> {
    module: &'a dyn Module,
    context: &'a Context<'io>,
    unwind: &'a Unwind,
    options: &'a Options,
    stack_limit: usize,
    functions: RefCell<FxHashMap<FuncId, Rc<Function>>>,
    analyses: RefCell<FxHashMap<FuncId, Analysis>>,
    /// `None` for the engine that never interprets.
    interpreter: Option<Interpreter>,
    optimizer: RefCell<Optimizer>,
    /// Made on first use, so that a short program never pays for it.
    backend: OnceCell<Result<Backend<'a, 'io>, Failure>>,
    /// The routines that the host has entered.
    routines: RefCell<FxHashMap<FuncId, Compiled>>,
    compiled: RefCell<Vec<Code>>,
    stats: RefCell<Stats>,
    native_entries: Cell<u64>,
    translated: Cell<usize>,
    /// What ended the run, if it was not the guest's doing.
    failure: OnceCell<Error>,
}

impl<'a, 'io> Tiered<'a, 'io> {
    pub fn new(
        module: &'a dyn Module,
        context: &'a Context<'io>,
        unwind: &'a Unwind,
        options: &'a Options,
        frame_bytes: usize,
        stack_limit: usize,
    ) -> Result<Self, Error> {
        let interpreter =
            (options.engine != Engine::Jit).then(|| Interpreter::new(frame_bytes)).transpose();
        Ok(Self {
            module,
            context,
            unwind,
            options,
            stack_limit,
            functions: RefCell::default(),
            analyses: RefCell::default(),
            interpreter: interpreter.map_err(|cause| Error::io("reserve a call stack", &cause))?,
            optimizer: Optimizer::new(options.inline, options.optimizer_steps.unwrap_or(ALL_STEPS))
                .into(),
            backend: OnceCell::new(),
            routines: RefCell::default(),
            compiled: RefCell::default(),
            stats: RefCell::default(),
            native_entries: Cell::new(0),
            translated: Cell::new(0),
            failure: OnceCell::new(),
        })
    }

    pub fn finish(self) -> Result<Stats, Error> {
        let interpreted =
            self.interpreter.map_or(0, |interpreter| interpreter.function_count() as u64);
        let stats = Stats {
            interpreted,
            native_entries: self.native_entries.get(),
            ..self.stats.into_inner()
        };
        self.failure.into_inner().map_or(Ok(stats), Err)
    }

    /// Calls a routine on whichever tier it belongs to.
    pub fn call(&self, id: FuncId, values: &mut [u64]) -> Result<(), Stopped> {
        match &self.interpreter {
            Some(interpreter) => interpreter.call(self, self.context, self.unwind, id, values),
            None => self.enter(self.or_fail(id, self.compile_routine(id, "first call"))?, values),
        }
    }

    fn backend(&self) -> Result<&Backend<'a, 'io>, Failure> {
        self.backend
            .get_or_init(|| Backend::new(self.context, self.unwind, self.stack_limit, self.options))
            .as_ref()
            .map_err(Clone::clone)
    }

    fn timed<T>(&self, compile: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = compile();
        self.stats.borrow_mut().compile += started.elapsed();
        result
    }

    fn compile_routine(&self, id: FuncId, reason: &str) -> Result<Compiled, Failure> {
        if let Some(&code) = self.routines.borrow().get(&id) {
            return Ok(code);
        }
        let code = self.timed(|| {
            let backend = self.backend()?;
            if self.size(id) > LARGEST_WHOLE {
                return self.in_pieces(Library::function(self, id), self.module.name(id));
            }
            if !backend.is_compiled(id) {
                self.compile_batch(self.optimize(id), false, self.module.name(id), reason)?;
            }
            backend.entry(id).map(|native| self.register(Code::Whole(native)))
        })?;
        self.routines.borrow_mut().insert(id, code);
        Ok(code)
    }

    fn optimize(&self, id: FuncId) -> Vec<Function> {
        self.optimizer.borrow_mut().routine(self, &Layout::of(&self.context.memory), id)
    }

    fn odds(&self, id: FuncId, block: BlockId) -> Option<f32> {
        self.interpreter.as_ref()?.odds(id, block)
    }

    /// Compiles a loop or a piece.
    fn compile_region(
        &self,
        function: Function,
        name: String,
        reason: &str,
    ) -> Result<Entry, Failure> {
        let layout = Layout::of(&self.context.memory);
        let function = self.optimizer.borrow_mut().fragment(self, &layout, function);
        Ok(self
            .compile_batch(vec![function], true, name, reason)?
            .expect("a boxed root has an entry"))
    }

    fn in_pieces(&self, function: Function, name: String) -> Result<Compiled, Failure> {
        let pieces = Pieces::new(function, name);
        // Once a piece is running there is no way back to the interpreter, so it must know now.
        if self.interpreter.is_some() {
            pieces.compile_all(|piece| self.compile_piece(&pieces, piece, "hot"))?;
        }
        Ok(self.register(Code::InPieces(Rc::new(pieces))))
    }

    fn compile_piece(
        &self,
        whole: &Pieces,
        piece: Function,
        reason: &str,
    ) -> Result<Entry, Failure> {
        self.compile_region(piece, format!("a piece of {}", whole.name), reason)
    }

    fn register(&self, code: Code) -> Compiled {
        let mut compiled = self.compiled.borrow_mut();
        compiled.push(code);
        Compiled(compiled.len() - 1)
    }

    fn enter_native(&self, entry: &Entry, values: &mut [u64]) -> Result<(), Stopped> {
        self.native_entries.set(self.native_entries.get() + 1);
        let Some(Ok(backend)) = self.backend.get() else { unreachable!("code without a compiler") };
        backend.enter(entry, self, values)
    }

    /// Compiles a routine and its worker, or a `boxed` loop, with the callees that are likely to run.
    fn compile_batch(
        &self,
        mut batch: Vec<Function>,
        boxed: bool,
        name: String,
        reason: &str,
    ) -> Result<Option<Entry>, Failure> {
        let backend = self.backend()?;
        let mut seen: FxHashSet<_> = (!boxed).then_some(batch[0].id).into_iter().collect();
        let mut size = 0;
        let mut next = 0;
        while let Some(caller) = batch.get(next) {
            let callees: Vec<_> =
                caller.calls().filter(|call| !call.cold).map(|call| call.callee).collect();
            for id in callees {
                let is_wanted = size < BATCH_SIZE
                    && !id.is_worker()
                    && !backend.is_compiled(id)
                    && self.calls(id) != Some(0)
                    && seen.insert(id);
                if is_wanted && self.size(id) <= LARGEST_WHOLE {
                    let callee = self.optimize(id);
                    size += callee.iter().map(Function::size).sum::<usize>();
                    batch.extend(callee);
                }
            }
            next += 1;
        }
        let ids: Vec<_> = batch.iter().map(|function| function.id.original()).collect();
        let (codes, entry) = backend.compile(batch, boxed)?;
        for (index, (id, code)) in ids.into_iter().zip(codes).enumerate() {
            let (name, reason) = match index {
                0 => (name.clone(), reason.to_owned()),
                _ => (self.module.name(id), format!("reached from {name}")),
            };
            if self.options.perf_map
                && let Err(error) = perf_map::record(&code, &name)
            {
                let _ = self.failure.set(error);
            }
            self.stats.borrow_mut().compiled.push(Compilation {
                name,
                reason,
                code_bytes: code.len(),
            });
        }
        Ok(entry)
    }

    /// Ends the run, where there is no interpreter to fall back on.
    fn or_fail<T>(&self, id: FuncId, compiled: Result<T, Failure>) -> Result<T, Stopped> {
        compiled.map_err(|failure| {
            let _ =
                self.failure.set(cannot_compile(&format!("`{}`", self.module.name(id)), failure));
            Stopped
        })
    }

    /// What cannot be compiled stays interpreted, and is not tried again.
    fn or_refuse<T>(&self, id: FuncId, compiled: Result<T, Failure>) -> Option<T> {
        let refuse = |Failure(cause)| {
            self.stats.borrow_mut().refused.push(format!("{}: {cause}", self.module.name(id)))
        };
        compiled.map_err(refuse).ok()
    }
}

impl Library for Tiered<'_, '_> {
    fn function(&self, id: FuncId) -> Function {
        let mut function = (*Tiers::function(self, id)).clone();
        for block in function.block_ids() {
            function[block].exit.set_odds(|| self.odds(id, block));
        }
        function
    }

    fn size(&self, id: FuncId) -> usize {
        Tiers::function(self, id).size()
    }

    fn calls(&self, id: FuncId) -> Option<u64> {
        Some(self.interpreter.as_ref()?.calls(id, self.options.hot_threshold))
    }
}

impl Tiers for Tiered<'_, '_> {
    fn function(&self, id: FuncId) -> Rc<Function> {
        let translate = || {
            let mut function = self.module.function(id);
            self.translated.set(self.translated.get() + function.size());
            if self.translated.get() > MOST_TRANSLATED {
                let message = format!(
                    "the program's routines come to more than {MOST_TRANSLATED} instructions"
                );
                let problem = Diagnostic::new(message)
                    .note("code that several routines share counts once for each");
                let _ = self.failure.set(problem.error(ErrorKind::Limit));
                function.blocks = vec![Block::empty()];
            }
            if self.context.deadline.is_some() {
                insert_polls(&mut function);
            }
            if let Err(broken) = verify(&function) {
                panic!("invalid IR for `{}`: {broken}", self.module.name(id));
            }
            Rc::new(function)
        };
        self.functions.borrow_mut().entry(id).or_insert_with(translate).clone()
    }

    fn threshold(&self) -> Option<u32> {
        (self.options.engine == Engine::Tiered && jit::is_supported())
            .then_some(self.options.hot_threshold)
    }

    fn hot_routine(&self, id: FuncId) -> Option<Compiled> {
        self.or_refuse(id, self.compile_routine(id, "hot routine"))
    }

    fn hot_loop(&self, id: FuncId, header: BlockId) -> Option<HotLoop> {
        self.timed(|| {
            let whole = Tiers::function(self, id);
            let mut analyses = self.analyses.borrow_mut();
            let analysis = analyses.entry(id).or_insert_with(|| Analysis::new(&whole));
            let Region { function, exits } =
                analysis.cut_loop(&whole, header, |block| self.odds(id, block));
            let inputs = analysis.inputs(&whole, header);
            let name = format!("loop {header} of {}", self.module.name(id));
            let code = if function.size() > LARGEST_WHOLE {
                self.or_refuse(id, self.in_pieces(function, name))
            } else {
                self.or_refuse(
                    id,
                    self.compile_region(function, name, "hot loop")
                        .map(|native| self.register(Code::Whole(native))),
                )
            };
            Some(HotLoop { code: code?, inputs, exits })
        })
    }

    fn enter(&self, Compiled(index): Compiled, values: &mut [u64]) -> Result<(), Stopped> {
        let code = self.compiled.borrow()[index].clone();
        match code {
            Code::Whole(entry) => self.enter_native(&entry, values),
            Code::InPieces(pieces) => {
                let compile = |piece: Function| {
                    self.or_fail(
                        piece.id,
                        self.timed(|| self.compile_piece(&pieces, piece, "reached")),
                    )
                };
                pieces.run(values, compile, |entry, values| self.enter_native(entry, values))
            }
        }
    }
}

impl Callbacks for Tiered<'_, '_> {
    fn call(&self, id: FuncId, values: &mut [u64]) -> Result<(), Stopped> {
        Tiered::call(self, id, values)
    }
}
