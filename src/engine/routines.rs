//! A program's routines as IR. Each is translated when it is first needed.

use std::cell::{Cell, OnceCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cairn_runtime::affordable;
use rustc_hash::FxHashMap;

use super::deadline::insert_polls;
use super::speculate::apply_profile;
use crate::interp::Routine;
use crate::ir::{Block, FuncId, Function, Module, verify};
use crate::opt::Library;
use crate::options::Engine;
use crate::source::{Diagnostic, Error, ErrorKind};

const MOST_TRANSLATED: usize = 30_000_000;
/// About what an instruction takes, as IR and as the interpreter's code.
const BYTES_PER_INSTRUCTION: usize = 350;

/// Where a compiler finds routines.
pub(super) trait RoutineSource: Library {
    /// `None` for one that has never been called, unless this source can translate.
    fn routine(&self, id: FuncId) -> Option<Arc<Routine>>;

    fn call_table(&self) -> &[FuncId];

    /// Whether an interpreter runs the routines first, and counts what they do.
    fn is_profiled(&self) -> bool;

    fn name(&self, id: FuncId) -> String {
        self.routine(id).expect("only what has been translated is compiled").name.clone()
    }
}

/// The routines that have been translated so far. Another thread may read them and their counts.
pub(super) struct Translated {
    routines: Mutex<FxHashMap<FuncId, Arc<Routine>>>,
    call_table: Vec<FuncId>,
}

pub(super) struct Routines<'a> {
    pub module: &'a dyn Module,
    pub translated: Arc<Translated>,
    engine: Engine,
    has_deadline: bool,
    /// How many instructions there are so far.
    size: Cell<usize>,
    limit: OnceCell<usize>,
}

impl<'a> Routines<'a> {
    pub fn new(module: &'a dyn Module, engine: Engine, has_deadline: bool) -> Self {
        Self {
            module,
            translated: Arc::new(Translated {
                routines: Mutex::default(),
                call_table: module.call_table(),
            }),
            engine,
            has_deadline,
            size: Cell::new(0),
            limit: OnceCell::new(),
        }
    }

    pub fn get(&self, id: FuncId) -> Arc<Routine> {
        if let Some(known) = self.translated.routine(id) {
            return known;
        }
        let routine = Arc::new(self.translate(id));
        // With no compiler, each routine is asked for only once, so its IR need not be kept.
        // With one, even a routine that has run once must stay, since a hot caller may inline it.
        if self.engine != Engine::Interp {
            lock(&self.translated.routines).insert(id, routine.clone());
        }
        routine
    }

    /// How many instructions have been translated.
    pub fn total_size(&self) -> usize {
        self.size.get()
    }

    fn translate(&self, id: FuncId) -> Routine {
        let mut function = self.module.function(id);
        self.size.update(|size| size + function.size());
        if self.is_over_limit() {
            // It traps at once, which ends the run.
            function.blocks = vec![Block::empty()];
        }
        if self.has_deadline {
            insert_polls(&mut function);
        }
        if let Err(broken) = verify(&function) {
            panic!("invalid IR for `{}`: {broken}", self.module.name(id));
        }
        function.blocks.iter_mut().for_each(|block| block.insts.shrink_to_fit());
        Routine::new(self.module.name(id), function, self.engine == Engine::Tiered)
    }

    /// Under `ulimit -v`, IR may take half of the memory.
    fn limit(&self) -> usize {
        *self
            .limit
            .get_or_init(|| MOST_TRANSLATED.min(affordable(usize::MAX) / BYTES_PER_INSTRUCTION * 6))
    }

    fn is_over_limit(&self) -> bool {
        self.size.get() > self.limit()
    }

    pub fn check_limit(&self) -> Result<(), Error> {
        if !self.is_over_limit() {
            return Ok(());
        }
        let message =
            format!("the program's routines come to more than {} instructions", self.limit());
        Err(Diagnostic::new(message).error(ErrorKind::Limit))
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl RoutineSource for Translated {
    fn routine(&self, id: FuncId) -> Option<Arc<Routine>> {
        lock(&self.routines).get(&id).cloned()
    }

    fn call_table(&self) -> &[FuncId] {
        &self.call_table
    }

    fn is_profiled(&self) -> bool {
        true
    }
}

impl Library for Translated {
    fn function(&self, id: FuncId) -> Function {
        let routine = self.routine(id).expect("it has a size");
        let mut function = routine.function.clone();
        let copies = function.block_ids().map(|block| (block, block));
        apply_profile(&mut function, copies, &routine, &self.call_table);
        function
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        Some(self.routine(id)?.size)
    }

    fn calls(&self, id: FuncId) -> Option<u64> {
        self.routine(id).map_or(Some(0), |routine| Some(routine.profile.as_ref()?.calls()))
    }
}

impl RoutineSource for Routines<'_> {
    fn routine(&self, id: FuncId) -> Option<Arc<Routine>> {
        id.is_translated().then(|| self.get(id))
    }

    fn call_table(&self) -> &[FuncId] {
        &self.translated.call_table
    }

    fn is_profiled(&self) -> bool {
        false
    }
}

/// For the engine that never interprets, and so has no counts.
impl Library for Routines<'_> {
    fn function(&self, id: FuncId) -> Function {
        self.get(id).function.clone()
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        Some(self.routine(id)?.size)
    }

    fn calls(&self, _: FuncId) -> Option<u64> {
        None
    }
}
