//! One function that calls no other, shared between threads and run on whatever memory it is given.
//! Relocation kernels and single formulas are such functions.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use cairn_runtime::Context;

use super::{Compilation, Interruption, Stats, cannot_compile};
use crate::interp::{CodeHandle, Counting, Demand, Interpreter, Routine, Tiers};
use crate::ir::{
    Evaluator, FuncId, Function, Layout, Line, Listing, Stopped, Unwind, confirm, verify,
};
use crate::jit::{self, Format, Leaf, perf_map};
use crate::opt;
use crate::options::{Engine, Options, Stage};
use crate::source::{Diagnostic, Error, ErrorKind, Pos};

pub(crate) struct Standalone {
    routine: Arc<Routine>,
    native: Option<Leaf>,
    /// In the place of native code, to check the optimiser.
    optimized: Option<Function>,
    /// Interpreters that no thread is using.
    idle: Mutex<Vec<Interpreter>>,
    runs: AtomicU64,
    stats: Stats,
}

impl Standalone {
    /// The tiered engine compiles the function if there is a reason to call it `hot`.
    pub fn new(
        function: Function,
        name: &str,
        hot: Option<String>,
        options: &Options,
    ) -> Result<Self, Error> {
        if let Err(broken) = verify(&function) {
            panic!("invalid IR for {name}: {broken}");
        }
        let mut this = Self {
            routine: Arc::new(Routine::new(name.into(), function, false)),
            native: None,
            optimized: None,
            idle: Mutex::default(),
            runs: AtomicU64::new(0),
            stats: Stats::default(),
        };
        let reason = match options.engine {
            Engine::Jit => Some("first call".into()),
            Engine::Tiered => hot.filter(|_| jit::is_supported()),
            Engine::Interp => None,
        };
        let Some(reason) = reason else { return Ok(this) };
        let started = Instant::now();
        let steps = options.optimizer_steps.unwrap_or(opt::ALL_STEPS);
        let mut optimized =
            opt::optimize_alone(this.routine.function.clone(), &Layout::unknown(), steps);
        if options.optimizer_steps.is_some() {
            confirm(&mut optimized, &Layout::unknown());
            return Ok(Self { optimized: Some(optimized), ..this });
        }
        match Leaf::new(name, optimized, options.checks_proofs) {
            Ok((leaf, code)) => {
                if options.perf_map {
                    perf_map::record(&code, name)?;
                }
                this.native = Some(leaf);
                this.stats.compiled.push(Compilation {
                    name: name.into(),
                    reason,
                    code_bytes: code.len(),
                });
            }
            Err(failure) if options.engine == Engine::Jit => {
                return Err(cannot_compile(name, failure));
            }
            Err(failure) => this.stats.refused.push(format!("{name}: {}", failure.0)),
        }
        this.stats.compile = started.elapsed();
        Ok(this)
    }

    /// Shows `function` as far as it is translated by `stage`.
    pub fn listing(
        mut function: Function,
        name: &str,
        stage: Stage,
        options: &Options,
    ) -> Result<Vec<Line>, Error> {
        if stage != Stage::Ir {
            let steps = options.optimizer_steps.unwrap_or(opt::ALL_STEPS);
            function = opt::optimize_alone(function, &Layout::unknown(), steps);
        }
        let format = match stage {
            Stage::Source | Stage::Object => {
                let problem =
                    Diagnostic::new("only a whole Machine #7 program has an object to show");
                return Err(problem.error(ErrorKind::Usage));
            }
            Stage::Ir | Stage::Optimized => {
                if options.optimizer_steps.is_none() {
                    confirm(&mut function, &Layout::unknown());
                }
                return Ok(Listing { function: &function, name: &|_| name.into() }.lines());
            }
            Stage::Clif => Format::Clif,
            Stage::Asm => Format::Assembly,
        };
        let mut lines = vec![Line { text: format!("{name}:"), pos: Pos::NONE }];
        lines.extend(Leaf::listing(function, format).map_err(|why| cannot_compile(name, why))?);
        Ok(lines)
    }

    /// Runs with the arguments at the start of `values`, where the results go too.
    pub fn run(
        &self,
        context: &Context,
        values: &mut [u64],
    ) -> Result<Option<Interruption>, Error> {
        self.runs.fetch_add(1, Relaxed);
        let unwind = Unwind::default();
        if let Some(leaf) = &self.native {
            let _stopped = leaf.run(context, &unwind, values);
            return Ok(unwind.finish());
        }
        if let Some(function) = &self.optimized {
            let _stopped =
                Evaluator::new(context, &unwind, 0).run(function, &Layout::unknown(), None, values);
            return Ok(unwind.finish());
        }
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let interpreter = spare
            .map_or_else(|| Interpreter::new(8 * self.routine.function.reg_types.len() + 4096), Ok);
        let interpreter = interpreter.map_err(|cause| Error::io("reserve a call stack", &cause))?;
        let _stopped = interpreter.call(self, context, &unwind, self.routine.function.id, values);
        idle().push(interpreter);
        Ok(unwind.finish())
    }

    /// What was compiled, and how it has been run so far.
    pub fn stats(&self) -> Stats {
        match (self.runs.load(Relaxed), self.native.is_some() || self.optimized.is_some()) {
            (runs, true) => Stats { native_entries: runs, ..self.stats.clone() },
            (runs, false) => Stats { interpreted: runs.min(1), ..self.stats.clone() },
        }
    }
}

/// The tier was chosen beforehand, so the interpreter counts nothing and never hands over.
impl Tiers for Standalone {
    fn routine(&self, _: FuncId) -> (Arc<Routine>, Option<Counting>) {
        (self.routine.clone(), None)
    }

    fn frame_room(&self, frame_bytes: usize) -> usize {
        frame_bytes
    }

    fn table_entry(&self, _: usize) -> FuncId {
        unreachable!("it calls no other function")
    }

    fn request(&self, _: Demand) {
        unreachable!("nothing is counted")
    }

    fn poll(&self) {}

    fn enter(&self, _: CodeHandle, _: &mut [u64]) -> Result<(), Stopped> {
        unreachable!("nothing was compiled")
    }
}
