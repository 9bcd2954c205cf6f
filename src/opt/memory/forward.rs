//! Store-to-load forwarding and redundant load elimination: replaces a load by the value that was
//! last stored to, or loaded from, the same location.

use rustc_hash::FxHashMap;

use super::{AvailableValue, MemoryLocation, carry};
use crate::ir::{
    BinaryOp, BlockId, Builder, Definitions, Function, Guard, Layout, Op, Operand, Reg, Type,
};
use crate::opt::flow::FlowGraph;
use crate::opt::{cleanup, simplify};

/// How many locations are remembered at once, and how many stores of one loop are looked at.
const MOST_KNOWN: usize = 32;
const MOST_STORES: usize = 64;
/// Forwarding a pointer can make the loads through it redundant too.
const MOST_ROUNDS: usize = 3;

struct Forwarder<'a> {
    layout: &'a Layout,
    flow: FlowGraph,
    definitions: Definitions,
    /// By block: what memory holds at its end, the oldest first.
    at_ends: Vec<Vec<AvailableValue>>,
    /// By loop header: what the previous iteration has stored.
    carried: FxHashMap<BlockId, Vec<AvailableValue>>,
    has_changed: bool,
}

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    let mut rounds = 0;
    while rounds < MOST_ROUNDS && forward(function, layout) {
        simplify::run(function, layout);
        rounds += 1;
    }
    rounds > 0
}

fn forward(function: &mut Function, layout: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Load { .. })) {
        return false;
    }
    let mut forwarder = Forwarder {
        layout,
        flow: FlowGraph::new(function),
        definitions: Definitions::new(function),
        at_ends: vec![Vec::new(); function.blocks.len()],
        carried: FxHashMap::default(),
        has_changed: false,
    };
    forwarder.visit(function);
    if function.ops().any(|op| matches!(op, Op::Fits(_))) && forwarder.find_carried(function) {
        forwarder.visit(function);
    }
    cleanup::remove_dead_code(function, &forwarder.flow.cfg);
    forwarder.has_changed
}

impl Forwarder<'_> {
    fn visit(&mut self, function: &mut Function) {
        for id in self.flow.cfg.order.clone() {
            let mut known = self.at_start(function, id);
            known.extend(self.carried.get(&id).into_iter().flatten());
            self.at_ends[id.index()] = self.block(function, id, known);
        }
    }

    fn find_carried(&mut self, function: &mut Function) -> bool {
        let FlowGraph { cfg, loops } = &self.flow;
        self.definitions = Definitions::new(function);
        for id in loops.ids().filter(|&id| loops.is_innermost(id) && loops[id].is_reducible) {
            let analyses = (self.layout, cfg, &self.definitions);
            let known =
                carry::add_parameters(function, analyses, &loops.body(id, cfg), &self.at_ends);
            if !known.is_empty() {
                self.carried.insert(loops[id].header, known);
            }
        }
        self.definitions = Definitions::new(function);
        !self.carried.is_empty()
    }

    fn at_start(&self, function: &mut Function, id: BlockId) -> Vec<AvailableValue> {
        let FlowGraph { cfg, loops, .. } = &self.flow;
        let mut entries = cfg.predecessors(id).iter().filter(|&&from| !cfg.is_back_edge(from, id));
        let Some(first) = entries.next() else { return Vec::new() };
        let mut known = self.at_ends[first.index()].clone();
        if let Some(each) = loops.headed_by(id) {
            if known.is_empty() || entries.next().is_some() || !loops[each].is_reducible {
                return Vec::new();
            }
            let body = loops.body(each, cfg);
            let ops = body.iter().flat_map(|&block| &function[block].insts).map(|inst| &inst.op);
            for (count, op) in
                ops.filter(|op| op.clobbers_memory() || matches!(op, Op::Store { .. })).enumerate()
            {
                self.forget(&mut known, op);
                if known.is_empty() || count == MOST_STORES {
                    return Vec::new();
                }
            }
        } else if entries.next().is_some() {
            known.retain_mut(|it| self.join(function, id, it).is_some());
        }
        known
    }

    /// Succeeds if the location is available in every predecessor, adding a phi if the values
    /// differ.
    fn join(&self, function: &mut Function, id: BlockId, known: &mut AvailableValue) -> Option<()> {
        let predecessors = self.flow.cfg.predecessors(id);
        let ty = function.type_of(known.value);
        let value_after = |from: &BlockId| {
            let found = self.find(&self.at_ends[from.index()], known.location)?;
            Some(found).filter(|&it| function.type_of(it) == ty)
        };
        let values: Vec<_> = predecessors.iter().map(value_after).collect::<Option<_>>()?;
        if values.iter().any(|&value| value != known.value) {
            let param = function.new_reg(ty);
            function[id].params.push(param);
            known.value = param.into();
            for (&from, value) in predecessors.iter().zip(values) {
                function[from].exit.pass(value);
            }
        }
        Some(())
    }

    fn find(&self, known: &[AvailableValue], location: MemoryLocation) -> Option<Operand> {
        known.iter().rfind(|it| it.location.is_same(location, self.layout)).map(|it| it.value)
    }

    /// Drops what `op` may overwrite.
    fn forget(&self, known: &mut Vec<AvailableValue>, op: &Op) {
        if op.clobbers_memory() {
            known.clear();
        } else if let Op::Store { access, .. } = op {
            let written = MemoryLocation::of(access, &self.definitions);
            known.retain(|it| !it.location.may_overlap(written, self.layout));
        }
    }

    fn block(
        &mut self,
        function: &mut Function,
        id: BlockId,
        mut known: Vec<AvailableValue>,
    ) -> Vec<AvailableValue> {
        let insts = std::mem::take(&mut function[id].insts);
        Builder::append(function, id, |b| {
            for inst in insts {
                self.forget(&mut known, &inst.op);
                if let Some(access) = inst.op.access().filter(|it| it.guard == Guard::Probed) {
                    let location = MemoryLocation::of(access, &self.definitions);
                    let value = match inst.op {
                        Op::Load { dst, signed, .. } => match self.find(&known, location) {
                            Some(value) if b.type_of(value) == b.type_of(dst) => {
                                b.pos = inst.origin.innermost();
                                assign_extended(b, dst, value, location.bytes, signed);
                                self.has_changed = true;
                                continue;
                            }
                            _ => dst.into(),
                        },
                        Op::Store { src, .. } => src,
                        _ => unreachable!("it has an access"),
                    };
                    known.drain(..(known.len() + 1).saturating_sub(MOST_KNOWN));
                    known.push(AvailableValue { location, value });
                }
                b.keep(inst);
            }
        });
        known
    }
}

/// Sets `dst` to the low `bytes` of `value`, extended as a load would.
fn assign_extended(b: &mut Builder, dst: Reg, mut value: Operand, bytes: u32, signed: bool) {
    let ty = b.type_of(dst);
    let unused = i64::from(ty.bits() - 8 * bytes);
    if ty != Type::F64 && signed {
        value = b.binary_imm(BinaryOp::Shl, value, unused);
        value = b.binary_imm(BinaryOp::ShrS, value, unused);
    } else if ty != Type::F64 {
        value = b.binary_imm(BinaryOp::And, value, (ty.wrap(u64::MAX) >> unused) as i64);
    }
    b.assign(dst, value);
}
