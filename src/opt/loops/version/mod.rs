//! Loop versioning: takes the bounds checks out of an innermost loop.
//!
//! Before the loop, one test for each array tells whether all of its accesses will fit. If so, a
//! fast version runs without their checks. If not, a copy of the original loop runs, and traps at
//! the right access if it gets there. `strided` handles the arrays that a counted loop steps
//! through, and `tables` those whose index has a known range. `divisors` uses the same two versions
//! to speed up division.

mod divisors;
mod strided;
mod tables;

use strided::StridedArrays;
use tables::{Indices, LookupTable};

use super::{NaturalLoop, Nest, guard, size_of};
use crate::ir::{
    BinaryOp, BlockId, Builder, Exit, Fits, Function, Inst, Layout, Op, Operand, Space, Test,
    TrapKind, Type, UnaryOp,
};
use crate::opt::flow::copy_blocks;
use crate::opt::memory::{MemoryLocation, address_mut};
use crate::opt::ssa;

const LARGEST_COPIED: usize = 300;
/// Shorter loops do not pay for the tests before them.
const MIN_ITERATIONS: f64 = 3.0;
/// Where guard pages make the checks, a loop gains only simpler addresses, the idioms of `bulk`, and
/// vectors or unrolling.
const MAX_COPIED_IF_GUARDED: usize = 120;
const MIN_ITERATIONS_IF_GUARDED: f64 = 8.0;
/// Each takes a register.
const MOST_ARRAYS: usize = 7;
/// An array must be probed in this share of iterations.
const LEAST_USE: f64 = 0.3;

struct LoopVersioner<'a> {
    function: &'a mut Function,
    layout: &'a Layout,
    nest: &'a Nest,
    /// Its preheader moves on as tests are added.
    natural: NaturalLoop,
    body: Vec<BlockId>,
}

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Probe(_) | Op::Divide { b: Operand::Reg(_), .. }))
    {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let is_worth_copying = |&&natural: &&NaturalLoop| {
        let (largest, fewest) = if layout.has_guard_pages {
            (MAX_COPIED_IF_GUARDED, MIN_ITERATIONS_IF_GUARDED)
        } else {
            (LARGEST_COPIED, MIN_ITERATIONS)
        };
        nest.flow.loops.is_innermost(natural.id)
            && nest.iterations(natural) >= fewest
            && size_of(function, &nest.body(natural)) <= largest
    };
    let chosen: Vec<_> = nest.naturals.iter().filter(is_worth_copying).copied().collect();
    let has_tables = !chosen.is_empty() && !layout.has_guard_pages;
    let indices =
        if has_tables { Indices::new(function, layout, &nest) } else { Indices::default() };
    let mut has_changed = false;
    for natural in chosen {
        let body = nest.body(natural);
        has_changed |=
            LoopVersioner { function, layout, nest: &nest, natural, body }.apply(&indices);
    }
    if has_changed {
        ssa::repair(function);
    }
    has_changed
}

impl LoopVersioner<'_> {
    fn apply(mut self, indices: &Indices) -> bool {
        let strided = StridedArrays::plan(&mut self);
        let tables = self.tables(indices, strided.as_ref());
        let divisors = self.divisors();
        if strided.is_none() && tables.is_empty() && divisors.is_empty() {
            return false;
        }
        let NaturalLoop { header, preheader, .. } = self.natural;
        let slow = copy_blocks(self.function, &self.body)[&header];
        let fallback = Exit::Jump(slow, self.function[preheader].exit.args().to_vec());
        let firsts: Vec<_> = tables.iter().map(|table| self.test_table(table, &fallback)).collect();
        if let Some(strided) = strided {
            strided.apply(&mut self, &fallback);
        }
        self.use_tables(indices, &tables, &firsts);
        divisors.into_iter().for_each(|divisor| self.multiply_instead(divisor, &fallback));
        true
    }

    /// `firsts` has the first address of each table.
    fn use_tables(&mut self, indices: &Indices, tables: &[LookupTable], firsts: &[Operand]) {
        let Self { ref mut function, layout, nest, natural, ref body } = *self;
        for &id in body {
            let insts = std::mem::take(&mut function[id].insts);
            Builder::append(function, id, |b| {
                for mut inst in insts {
                    if let Some(location) = location(&inst.op, nest)
                        && let Some(element) = indices.element(nest, natural, location)
                        && let Some(at) =
                            tables.iter().position(|it| it.holds(layout, location.space, element))
                    {
                        if matches!(inst.op, Op::Probe(_)) {
                            continue;
                        }
                        b.pos = inst.origin.innermost();
                        let (_, address, offset) =
                            address_mut(&mut inst.op).expect("it has a location");
                        *address = tables::address(b, nest, firsts[at], element.index);
                        *offset = (element.reach.least - tables[at].reach.least) as i32;
                    }
                    b.keep(inst);
                }
            });
        }
    }

    /// The location of each probe and access, with the probe's frequency, or 0 for an access.
    fn touches(&self) -> impl Iterator<Item = (MemoryLocation, f64)> {
        self.body.iter().flat_map(move |&id| {
            self.function[id].insts.iter().filter_map(move |inst| {
                let is_probe = matches!(inst.op, Op::Probe(_));
                Some((
                    location(&inst.op, self.nest)?,
                    if is_probe { self.nest.frequency(id) } else { 0.0 },
                ))
            })
        })
    }

    fn is_worth_a_register(&self, frequency: f64) -> bool {
        frequency > LEAST_USE * self.nest.frequency(self.natural.header)
    }

    fn tables(&self, indices: &Indices, strided: Option<&StridedArrays>) -> Vec<LookupTable> {
        let mut tables = Vec::new();
        for (location, frequency) in self.touches() {
            if strided.is_none_or(|strided| strided.find(location, self.layout).is_none())
                && let Some(element) = indices.element(self.nest, self.natural, location)
            {
                LookupTable::gather(&mut tables, self.layout, location.space, element, frequency);
            }
        }
        tables.retain(|table| self.is_worth_a_register(table.frequency));
        tables.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
        tables.truncate(MOST_ARRAYS - strided.map_or(0, StridedArrays::len));
        tables
    }

    /// Emits the bounds check of a whole table, and returns its first address in 64 bits.
    fn test_table(&mut self, table: &LookupTable, fallback: &Exit) -> Operand {
        let first = Builder::append(self.function, self.natural.preheader, |b| {
            let first = b.binary_imm(BinaryOp::Add, table.base, table.reach.least);
            b.unary(UnaryOp::ZeroExtend, first)
        });
        let length = Operand::i64((table.reach.most - table.reach.least + 1) as u64);
        self.test_fit(table.space, first, 1, [Operand::i64(1), length], fallback);
        first
    }

    fn test_fit(
        &mut self,
        space: Space,
        address: Operand,
        bytes: u32,
        [stride, count]: [Operand; 2],
        fallback: &Exit,
    ) {
        let dst = self.function.new_reg(Type::I32);
        let fits = Fits { dst, space, address, offset: 0, bytes, stride, count };
        let test = fits.succeeds();
        let is_certain = fits.is_certain(self.layout);
        self.function[self.natural.preheader].insts.push(Inst::synthetic(Op::Fits(Box::new(fits))));
        if is_certain {
            // The test always holds, but `confirm` needs to see it to prove the bare accesses safe.
            // As a trapping check it adds no edge to the slow version, which may then be removed.
            Builder::append(self.function, self.natural.preheader, |b| {
                b.check(test, TrapKind::Unsupported)
            });
        } else {
            self.test(test, fallback);
        }
    }

    fn test(&mut self, test: Test, fallback: &Exit) {
        self.natural.preheader =
            guard(self.function, self.natural.preheader, test, fallback.clone());
    }
}

/// The location of a probe or an access, unless this pass has already rewritten it.
fn location(op: &Op, nest: &Nest) -> Option<MemoryLocation> {
    if op.access().and_then(|it| it.address.reg()).is_some_and(|reg| !nest.definitions.knows(reg)) {
        return None;
    }
    MemoryLocation::touched_by(op, &nest.definitions)
}
