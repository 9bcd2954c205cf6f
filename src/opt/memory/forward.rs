//! Store-to-load forwarding and redundant load elimination: replaces a load by the value that was
//! last stored to, or loaded from, the same location.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{AvailableValue, MemoryLocation, carry};
use crate::ir::{
    BinaryOp, BlockId, Builder, Definitions, Function, Guard, Inst, Layout, Op, Operand, Reg, Type,
    UnaryOp,
};
use crate::opt::flow::FlowGraph;
use crate::opt::{cleanup, simplify};

/// How many locations are remembered at once, and how many stores of one loop are looked at.
const MOST_KNOWN: usize = 32;
const MOST_STORES: usize = 64;
/// A value that is kept for longer than this would be spilled, which is no better than loading it again
/// and takes the register allocator much longer.
const MAX_JOINS: u8 = 6;
/// Forwarding a pointer can make the loads through it redundant too.
const MOST_ROUNDS: usize = 3;

struct Forwarder<'a> {
    layout: &'a Layout,
    flow: FlowGraph,
    definitions: Definitions,
    /// By block: what memory holds at its end, the oldest first. Blocks without accesses share one list.
    at_ends: Vec<Rc<Vec<AvailableValue>>>,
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
    let registers = function.reg_types.len();
    let mut forwarder = Forwarder {
        layout,
        flow: FlowGraph::new(function),
        definitions: Definitions::new(function),
        at_ends: std::iter::repeat_n(Rc::default(), function.blocks.len()).collect(),
        carried: FxHashMap::default(),
        has_changed: false,
    };
    forwarder.visit(function);
    if function.ops().any(|op| matches!(op, Op::Fits(_))) && forwarder.find_carried(function) {
        forwarder.visit(function);
    }
    if !forwarder.has_changed && function.reg_types.len() > registers {
        cleanup::remove_dead_code(function, &forwarder.flow.cfg);
    }
    forwarder.has_changed
}

impl Forwarder<'_> {
    fn visit(&mut self, function: &mut Function) {
        for id in self.flow.cfg.order.clone() {
            let mut known = self.at_start(function, id);
            if let Some(carried) = self.carried.get(&id) {
                Rc::make_mut(&mut known).extend(carried);
            }
            let uses_memory = |inst: &Inst| inst.op.access().is_some() || inst.op.clobbers_memory();
            if function[id].insts.iter().any(uses_memory) {
                self.block(function, id, Rc::make_mut(&mut known));
            }
            self.at_ends[id.index()] = known;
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

    fn at_start(&self, function: &mut Function, id: BlockId) -> Rc<Vec<AvailableValue>> {
        let FlowGraph { cfg, loops, .. } = &self.flow;
        let mut entries = cfg.predecessors(id).iter().filter(|&&from| !cfg.is_back_edge(from, id));
        let Some(first) = entries.next() else { return Rc::default() };
        let mut known = self.at_ends[first.index()].clone();
        if let Some(each) = loops.headed_by(id) {
            if known.is_empty() || entries.next().is_some() || !loops[each].is_reducible {
                return Rc::default();
            }
            let body = loops.body(each, cfg);
            let ops = body.iter().flat_map(|&block| &function[block].insts).map(|inst| &inst.op);
            for (count, op) in
                ops.filter(|op| op.clobbers_memory() || matches!(op, Op::Store { .. })).enumerate()
            {
                self.forget(Rc::make_mut(&mut known), op);
                if known.is_empty() || count == MOST_STORES {
                    return Rc::default();
                }
            }
        } else if entries.any(|from| !Rc::ptr_eq(&known, &self.at_ends[from.index()])) {
            Rc::make_mut(&mut known).retain_mut(|each| self.join(function, id, each).is_some());
        }
        known
    }

    /// Succeeds if the location is available in every predecessor, adding a phi if the values
    /// differ.
    fn join(&self, function: &mut Function, id: BlockId, known: &mut AvailableValue) -> Option<()> {
        known.joins += 1;
        if known.joins > MAX_JOINS {
            return None;
        }
        let predecessors = self.flow.cfg.predecessors(id);
        let ty = function.type_of(known.value);
        let value_after = |from: &BlockId| {
            let found = self.find(&self.at_ends[from.index()], known.location)?;
            Some(found).filter(|&it| function.type_of(it) == ty)
        };
        let mut values = SmallVec::<[Operand; 4]>::new();
        for from in predecessors {
            values.push(value_after(from)?);
        }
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

    fn block(&mut self, function: &mut Function, id: BlockId, known: &mut Vec<AvailableValue>) {
        let insts = std::mem::take(&mut function[id].insts);
        function[id].insts.reserve(insts.len());
        Builder::append(function, id, |b| {
            for inst in insts {
                b.pos = inst.origin.innermost();
                let access = inst.op.access().filter(|access| access.guard == Guard::Probed);
                let location = access.map(|access| MemoryLocation::of(access, &self.definitions));
                if let (Op::Store { .. }, Some(location)) = (&inst.op, location) {
                    let spared = self.other_half(b, known, location);
                    known.extend(spared);
                }
                self.forget(known, &inst.op);
                let available = match (&inst.op, location) {
                    (&Op::Load { dst, signed, .. }, Some(location)) => {
                        if let Some(value) = self.contents(b, known, location, b.type_of(dst)) {
                            assign_extended(b, dst, value, location.bytes, signed);
                            self.has_changed = true;
                            continue;
                        }
                        Some(AvailableValue::new(location, dst.into(), false))
                    }
                    (&Op::Store { src, .. }, Some(location)) => {
                        Some(AvailableValue::new(location, src, true))
                    }
                    _ => None,
                };
                known.extend(available);
                known.drain(..known.len().saturating_sub(MOST_KNOWN));
                b.keep(inst);
            }
        });
    }

    /// The newest value that holds all of `location`, and how many of its bytes come before that.
    fn around(
        &self,
        known: &[AvailableValue],
        location: MemoryLocation,
    ) -> Option<(AvailableValue, u32)> {
        known.iter().rev().find_map(|&available| {
            let whole = available.location;
            let start = u32::try_from(location.place.minus(whole.place)?).ok()?;
            let is_part = start.checked_add(location.bytes)? <= whole.bytes
                && self.layout[whole.space].region == self.layout[location.space].region;
            is_part.then_some((available, start))
        })
    }

    /// A value of type `ty` whose low bytes are those of `location`.
    fn contents(
        &self,
        b: &mut Builder,
        known: &[AvailableValue],
        location: MemoryLocation,
        ty: Type,
    ) -> Option<Operand> {
        if let Some((whole, start)) = self.around(known, location) {
            return Some(extract(b, whole.value, start, ty));
        }
        if location.bytes != 8 {
            return None;
        }
        let [low, high] = halves(location).map(|half| self.around(known, half));
        let parts = [low?, high?];
        if !parts.iter().any(|(part, _)| part.is_stored) {
            return None;
        }
        let [low, high] = parts.map(|(part, start)| {
            let word = extract(b, part.value, start, Type::I32);
            b.resize(word, Type::I64)
        });
        let high = b.binary_imm(BinaryOp::Shl, high, 32);
        let both = b.binary(BinaryOp::Or, high, low);
        Some(extract(b, both, 0, ty))
    }

    /// If a store overwrites one half of a known value of eight bytes, the other half.
    fn other_half(
        &self,
        b: &mut Builder,
        known: &[AvailableValue],
        store: MemoryLocation,
    ) -> Option<AvailableValue> {
        let (whole, start) = self.around(known, store)?;
        if (whole.location.bytes, store.bytes) != (8, 4) || start % 4 != 0 {
            return None;
        }
        let location = halves(whole.location)[usize::from(start == 0)];
        Some(AvailableValue {
            location,
            value: extract(b, whole.value, 4 - start, Type::I32),
            ..whole
        })
    }
}

fn halves(whole: MemoryLocation) -> [MemoryLocation; 2] {
    [0, 4].map(|start| MemoryLocation { place: whole.place.plus(start), bytes: 4, ..whole })
}

/// The bytes of `value` from `start` on, as a value of type `ty`.
fn extract(b: &mut Builder, mut value: Operand, start: u32, ty: Type) -> Operand {
    if start == 0 && b.type_of(value) == ty {
        return value;
    }
    if b.type_of(value) == Type::F64 {
        value = b.unary(UnaryOp::FloatToBits, value);
    }
    value = b.binary_imm(BinaryOp::ShrU, value, 8 * i64::from(start));
    if ty == Type::F64 { b.unary(UnaryOp::BitsToFloat, value) } else { b.resize(value, ty) }
}

/// Sets `dst` to the low `bytes` of `value`, extended as a load would.
fn assign_extended(b: &mut Builder, dst: Reg, mut value: Operand, bytes: u32, signed: bool) {
    let ty = b.type_of(dst);
    let unused = i64::from(ty.bits() - 8 * bytes);
    if unused > 0 && signed {
        value = b.binary_imm(BinaryOp::Shl, value, unused);
        value = b.binary_imm(BinaryOp::ShrS, value, unused);
    } else if unused > 0 {
        value = b.binary_imm(BinaryOp::And, value, (ty.wrap(u64::MAX) >> unused) as i64);
    }
    b.assign(dst, value);
}
