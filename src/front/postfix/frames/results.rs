//! Liveness of the result registers, across calls.
//!
//! R32 and R64 keep their values until they are set, so each would have to go into every call and come
//! back out of it. Real code reads one only just after the callee that set it. A search backwards from
//! each read finds the few functions that a value really passes into or out of.

use rustc_hash::{FxHashMap, FxHashSet};

use super::bodies::{Bodies, Callee, Point, ranks};
use crate::front::postfix::code::LinkedCode;
use crate::front::postfix::library::{Builtin, Gives};
use crate::front::postfix::op::{Datum, Op};

/// The callees at whose entry one register is live, and those after whose return it is.
#[derive(Default)]
pub(super) struct Liveness {
    pub live_in: FxHashSet<Callee>,
    pub live_out: FxHashSet<Callee>,
}

struct Search<'a> {
    code: &'a LinkedCode,
    bodies: &'a Bodies,
    /// The functions that an indirect call may reach, in ascending order.
    indirect: &'a [usize],
    is_r64: bool,
    liveness: Liveness,
    /// The points at which the register is live, and from which the search has yet to go back.
    pending: Vec<Point>,
    /// The blocks at whose start it is live, as pairs of an entry and an index.
    seen: FxHashSet<(usize, usize)>,
    /// By entry and then by block, for the functions that have needed them.
    predecessors: FxHashMap<usize, Vec<Vec<usize>>>,
}

/// Every function that can run must be among `bodies`.
pub(super) fn analyse(
    code: &LinkedCode,
    bodies: &Bodies,
    main: usize,
    indirect: &[usize],
    is_r64: bool,
) -> Liveness {
    let mut search = Search {
        code,
        bodies,
        indirect,
        is_r64,
        liveness: Liveness::default(),
        pending: Vec::new(),
        seen: FxHashSet::default(),
        predecessors: FxHashMap::default(),
    };
    for (&entry, blocks) in &bodies.blocks {
        for (block, ops) in blocks.iter().map(|block| &block.ops).enumerate() {
            for (index, &(op, _)) in ops.iter().enumerate() {
                if matches!(op, Op::GetResult(datum) if search.is_register(datum)) {
                    search.pending.push(Point { entry, block, op: index });
                }
            }
        }
    }
    // R32 is the exit status.
    if !is_r64 {
        search.mark_live_out(Callee::Direct(main));
    }
    while let Some(point) = search.pending.pop() {
        search.go_back_from(point);
    }
    search.liveness
}

impl Search<'_> {
    fn is_register(&self, datum: Datum) -> bool {
        (datum == Datum::Double) == self.is_r64
    }

    fn is_set_by(&self, builtin: &Builtin) -> bool {
        builtin.gives != Gives::Nothing && (builtin.gives == Gives::Double) == self.is_r64
    }

    fn go_back_from(&mut self, Point { entry, block, op }: Point) {
        let blocks = &self.bodies.blocks[&entry];
        for &(op, _) in blocks[block].ops[..op].iter().rev() {
            // An earlier read has a search of its own.
            if matches!(op, Op::SetResult(datum) | Op::GetResult(datum) if self.is_register(datum))
                || matches!(op, Op::Builtin(builtin) if self.is_set_by(builtin))
            {
                return;
            }
            // The search goes on before the call only if it reaches the callee's entry.
            if let Some(callee) = Callee::of(self.code, op) {
                return self.mark_live_out(callee);
            }
        }
        if !self.seen.insert((entry, block)) {
            return;
        }
        if block == 0 {
            self.mark_live_in(Callee::Direct(entry));
        }
        let predecessors = self.predecessors.entry(entry).or_insert_with(|| {
            let ranks = ranks(blocks);
            let mut predecessors = vec![Vec::new(); blocks.len()];
            for (from, block) in blocks.iter().enumerate() {
                for start in &block.successors {
                    predecessors[ranks[start]].push(from);
                }
            }
            predecessors
        });
        for &from in &predecessors[block] {
            self.pending.push(Point { entry, block: from, op: blocks[from].ops.len() });
        }
    }

    fn mark_live_out(&mut self, callee: Callee) {
        if !self.liveness.live_out.insert(callee) {
            return;
        }
        let Callee::Direct(entry) = callee else {
            for &entry in self.indirect {
                self.mark_live_out(Callee::Direct(entry));
            }
            return;
        };
        for (block, ops) in self.bodies.blocks[&entry].iter().map(|block| &block.ops).enumerate() {
            if let Some((Op::Return(_), _)) = ops.last() {
                self.pending.push(Point { entry, block, op: ops.len() });
            }
        }
    }

    fn mark_live_in(&mut self, callee: Callee) {
        if !self.liveness.live_in.insert(callee) {
            return;
        }
        self.pending.extend(self.bodies.calls_of(callee));
        if matches!(callee, Callee::Direct(entry) if self.indirect.binary_search(&entry).is_ok()) {
            self.mark_live_in(Callee::Indirect);
        }
    }
}
