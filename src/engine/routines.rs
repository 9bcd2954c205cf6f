//! A program's routines as IR. Each is translated when it is first needed.

use std::cell::{Cell, OnceCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cairn_runtime::affordable;
use rustc_hash::FxHashMap;

use super::deadline::insert_polls;
use super::pieces::{LARGEST_WHOLE, split_long_blocks};
use super::prune::prune;
use crate::interp::{Profile, Routine};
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
}

/// The routines that have been translated so far. Another thread may read them and their counts.
#[derive(Default)]
pub(super) struct Translated {
    routines: Mutex<FxHashMap<FuncId, Arc<Routine>>>,
    /// The pruned form of each huge routine, or `None` if too much of it has run.
    pruned: Mutex<FxHashMap<FuncId, Option<Arc<Function>>>>,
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
            translated: Arc::default(),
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
        if self.engine != Engine::Interp && function.size() > LARGEST_WHOLE {
            split_long_blocks(&mut function);
        }
        if let Err(broken) = verify(&function) {
            panic!("invalid IR for `{}`: {broken}", self.module.name(id));
        }
        function.blocks.iter_mut().for_each(|block| block.insts.shrink_to_fit());
        let profile = (self.engine == Engine::Tiered).then(|| Profile::new(&function));
        Routine { name: self.module.name(id), size: function.size(), function, profile }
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

impl Translated {
    /// Until a routine has been called often, little is known of what it runs.
    fn pruned(&self, routine: &Routine) -> Option<Arc<Function>> {
        routine.profile.as_ref().filter(|it| routine.size > LARGEST_WHOLE && it.calls() > 1)?;
        lock(&self.pruned)
            .entry(routine.function.id)
            .or_insert_with(|| prune(routine).map(Arc::new))
            .clone()
    }
}

impl RoutineSource for Translated {
    fn routine(&self, id: FuncId) -> Option<Arc<Routine>> {
        lock(&self.routines).get(&id).cloned()
    }
}

impl Library for Translated {
    fn function(&self, id: FuncId) -> Function {
        let routine = self.routine(id).expect("it has a size");
        if let Some(pruned) = self.pruned(&routine) {
            return (*pruned).clone();
        }
        let mut function = routine.function.clone();
        for block in function.block_ids() {
            function[block].exit.set_odds(|| routine.profile.as_ref()?.odds(block));
        }
        function
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        let routine = self.routine(id)?;
        Some(self.pruned(&routine).map_or(routine.size, |it| it.size()))
    }

    fn calls(&self, id: FuncId) -> Option<u64> {
        self.routine(id).map_or(Some(0), |routine| Some(routine.profile.as_ref()?.calls()))
    }
}

impl RoutineSource for Routines<'_> {
    fn routine(&self, id: FuncId) -> Option<Arc<Routine>> {
        Some(self.get(id))
    }
}

/// For the engine that never interprets, and so has no counts.
impl Library for Routines<'_> {
    fn function(&self, id: FuncId) -> Function {
        self.get(id).function.clone()
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        Some(self.get(id).size)
    }

    fn calls(&self, _: FuncId) -> Option<u64> {
        None
    }
}
