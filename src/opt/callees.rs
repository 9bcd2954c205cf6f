//! Optimises the callees that the inliner asks about, and keeps them for their other callers.
//!
//! A callee is improved before its size is judged, so a chain of small words folds into one
//! expression. Budgets on depth and effort keep compile time linear.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::calls::inline::{Callees, InlineCandidate, LARGEST, MAX_DEPTH, SMALL};
use super::pipeline::{PassStage, Pipeline};
use crate::ir::{FuncId, Function, Layout};

/// How many instructions of callees may be looked at for one function.
const EFFORT: usize = 20_000;

/// The early passes seldom shrink a function by more than this factor.
const SHRINKAGE: usize = 3;

/// Where the optimiser finds functions.
pub(crate) trait Library {
    /// The function as its front end made it, with the odds of its branches where they are known.
    fn function(&self, id: FuncId) -> Function;

    /// `None` if the function is not to be had.
    fn size(&self, id: FuncId) -> Option<usize>;

    /// How often it has been called, if calls are counted.
    fn calls(&self, id: FuncId) -> Option<u64>;

    /// The optimiser calls this between passes, so that more urgent work need not wait for it.
    fn pause(&self) {}
}

/// A function maps to `None` while it is being optimised, which stops the descent at a cycle of calls.
pub(super) type Candidates = FxHashMap<FuncId, Option<Arc<InlineCandidate>>>;

/// The descent from one function into its callees.
pub(super) struct Descent<'a> {
    candidates: &'a mut Candidates,
    library: &'a dyn Library,
    layout: &'a Layout,
    steps: usize,
    depth: usize,
    effort_left: usize,
}

impl<'a> Descent<'a> {
    pub fn new(
        candidates: &'a mut Candidates,
        library: &'a dyn Library,
        layout: &'a Layout,
        steps: usize,
    ) -> Self {
        Self { candidates, library, layout, steps, depth: 0, effort_left: EFFORT }
    }

    /// The routine after the early passes, with its callees inlined.
    pub fn routine(&mut self, id: FuncId) -> Function {
        // A version cached as a callee may have had a poorer profile or less inlining, so start
        // afresh.
        if self.library.calls(id).is_some() {
            self.candidates.remove(&id);
        }
        self.candidate(id, LARGEST).expect("no other function is under way").function.clone()
    }

    /// Runs the first and the early passes.
    pub fn expand(&mut self, function: &mut Function) {
        self.depth += 1;
        let library = self.library;
        let mut pipeline = Pipeline::new(self.layout, self.steps, Some(self)).pausing(library);
        pipeline.run(PassStage::First, function);
        pipeline.run(PassStage::Early, function);
        self.depth -= 1;
    }
}

impl Callees for Descent<'_> {
    fn candidate(&mut self, id: FuncId, limit: usize) -> Option<Arc<InlineCandidate>> {
        let calls = self.library.calls(id);
        // Optimise it again once the profile has 16 times as many calls.
        let is_stale = |known: &InlineCandidate| known.calls < calls.map(|calls| calls / 16);
        if let Some(known) = self.candidates.get(&id)
            && !known.as_deref().is_some_and(is_stale)
        {
            return known.clone();
        }
        if self.depth > MAX_DEPTH {
            return None;
        }
        if self.depth > 0 {
            // Small callees are considered even after the effort budget is spent.
            let size = self.library.size(id)?;
            if size > SHRINKAGE * limit.max(SMALL) || size > SMALL && self.effort_left == 0 {
                return None;
            }
            self.effort_left = self.effort_left.saturating_sub(size);
        }
        self.candidates.insert(id, None);
        let mut function = self.library.function(id);
        self.expand(&mut function);
        let candidate = Some(Arc::new(InlineCandidate::new(function, calls)));
        self.candidates.insert(id, candidate.clone());
        candidate
    }

    fn calls(&self, id: FuncId) -> Option<u64> {
        self.library.calls(id)
    }
}
