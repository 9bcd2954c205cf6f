//! Finds redundant phis: those whose inputs are all one value or the phi itself, and those whose
//! inputs are the same as an earlier phi's.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use crate::ir::{BlockId, Cfg, Function, Operand, Reg};

/// A phi that is found redundant can make an earlier one so, but seldom more than a few times.
const MAX_ROUNDS: usize = 6;

/// The values that stand for registers.
pub(super) struct Replacements(Vec<Option<Operand>>);

impl Replacements {
    pub fn new(function: &Function) -> Self {
        Self(vec![None; function.reg_types.len()])
    }

    pub fn set(&mut self, reg: Reg, value: Operand) {
        if value != reg.into() {
            self.0[reg.index()] = Some(value);
        }
    }

    #[inline]
    pub fn resolve(&self, mut value: Operand) -> Operand {
        while let Operand::Reg(reg) = value
            && let Some(&Some(next)) = self.0.get(reg.index())
        {
            value = next;
        }
        value
    }

    /// Adds a replacement for each redundant phi, and tells whether there was one.
    pub fn add_redundant_phis(&mut self, function: &Function, cfg: &Cfg) -> bool {
        let joins: Vec<_> =
            cfg.order.iter().filter(|&&id| !function[id].params.is_empty()).collect();
        let mut distinct = Vec::new();
        for round in 0..MAX_ROUNDS {
            let mut has_progressed = false;
            for &&id in &joins {
                has_progressed |=
                    self.visit_join(function, id, cfg.predecessors(id), &mut distinct);
            }
            if !has_progressed || !cfg.has_loops() {
                return has_progressed || round > 0;
            }
        }
        true
    }

    /// Looks at the phis of one block, which only `sources` lead to. `distinct` is scratch space.
    pub fn visit_join(
        &mut self,
        function: &Function,
        join: BlockId,
        sources: &[BlockId],
        distinct: &mut Vec<(u64, usize)>,
    ) -> bool {
        let params = &function[join].params;
        let mut has_progressed = false;
        distinct.clear();
        for (index, &param) in params.iter().enumerate() {
            if self.0[param.index()].is_some() {
                continue;
            }
            let mut hasher = FxHasher::default();
            let mut only = None;
            let mut is_mixed = false;
            for input in self.inputs(function, join, sources, index) {
                input.hash(&mut hasher);
                is_mixed |= input.is_some() && only.is_some() && input != only;
                only = only.or(input);
            }
            match only {
                Some(value) if !is_mixed => {
                    self.set(param, value);
                    has_progressed = true;
                }
                _ => distinct.push((hasher.finish(), index)),
            }
        }
        // Sorting by the hashes of their inputs brings duplicates together.
        distinct.sort_unstable();
        for alike in distinct.chunk_by(|a, b| a.0 == b.0) {
            let (_, first) = alike[0];
            for &(_, index) in &alike[1..] {
                let [these, those] =
                    [index, first].map(|index| self.inputs(function, join, sources, index));
                if these.eq(those) {
                    self.set(params[index], params[first].into());
                    has_progressed = true;
                }
            }
        }
        has_progressed
    }

    /// A phi's inputs, with `None` for the phi itself.
    fn inputs(
        &self,
        function: &Function,
        join: BlockId,
        sources: &[BlockId],
        index: usize,
    ) -> impl Iterator<Item = Option<Operand>> {
        let own = function[join].params[index].into();
        sources.iter().map(move |&from| {
            let input = self.resolve(function[from].exit.args()[index]);
            (input != own).then_some(input)
        })
    }
}
