//! Tables: arrays at an invariant address whose index has a known range, as after a mask. One test of
//! the whole range before the loop serves every access.

use rustc_hash::FxHashMap;

use crate::ir::{
    BinaryOp, Builder, Dominators, Expr, Facts, Function, Layout, NEAR, Operand, Range, Reg, Space,
    Type, UnaryOp,
};
use crate::opt::loops::{NaturalLoop, Nest};
use crate::opt::memory::MemoryLocation;

/// A wider range says more about the index's type than about the array.
const LONGEST: i64 = 1 << 22;

/// For each address root `a + b`: the ranges of `a` and `b`, over all the accesses that use it.
#[derive(Default)]
pub(super) struct Indices(FxHashMap<Reg, [Range; 2]>);

/// An address as `base + index`, of which only the index changes in the loop.
#[derive(Clone, Copy)]
pub(super) struct Element {
    pub base: Operand,
    pub index: Operand,
    /// The offsets from the base of the bytes that may be touched.
    pub reach: Range,
}

pub(super) struct LookupTable {
    pub space: Space,
    pub base: Operand,
    pub reach: Range,
    /// How often it is probed.
    pub frequency: f64,
}

impl Indices {
    pub fn new(function: &Function, layout: &Layout, nest: &Nest) -> Self {
        let dominators = Dominators::new(&nest.flow.cfg);
        let mut facts =
            Facts::new(function, layout, &nest.flow.cfg, &dominators).through_loops(function);
        let mut ranges = FxHashMap::default();
        for &id in &dominators.preorder {
            facts.enter(function, id);
            for inst in &function[id].insts {
                if let Some(root) = MemoryLocation::touched_by(&inst.op, &nest.definitions)
                    .and_then(|it| it.place.root)
                    && let Some(Expr::Binary(BinaryOp::Add, a, b)) =
                        nest.definitions.expr(root.into())
                {
                    let here = [a, b].map(|it| facts.range(it));
                    let known: &mut [Range; 2] = ranges.entry(root).or_insert(here);
                    *known = [0, 1].map(|side| known[side].union(here[side]));
                }
                facts.learn(&inst.op);
            }
            facts.leave(function, id);
        }
        Self(ranges)
    }

    pub fn element(
        &self,
        nest: &Nest,
        natural: NaturalLoop,
        location: MemoryLocation,
    ) -> Option<Element> {
        let root = location.place.root.filter(|_| location.place.ty == Type::I32)?;
        let Expr::Binary(_, a, b) = nest.definitions.expr(root.into())? else { return None };
        let (base, index, range) =
            match ([a, b].map(|it| nest.is_invariant(natural, it)), *self.0.get(&root)?) {
                ([true, false], [_, range]) => (a, b, range),
                ([false, true], [range, _]) => (b, a, range),
                _ => return None,
            };
        let offset = Type::I32.signed(location.place.offset);
        let reach =
            Range { least: offset, most: range.most + offset + i64::from(location.bytes) - 1 };
        Range::up_to(LONGEST).contains(range).then_some(Element { base, index, reach })
    }
}

impl LookupTable {
    /// Adds an access to the table that it belongs to, or starts a new table.
    pub fn gather(
        tables: &mut Vec<Self>,
        layout: &Layout,
        space: Space,
        element: Element,
        frequency: f64,
    ) {
        let Element { base, reach, .. } = element;
        let is_nested = |other| layout.is_within(space, other) || layout.is_within(other, space);
        let is_near = |it: &Self| (it.reach.least - reach.least).abs() <= NEAR;
        match tables.iter_mut().find(|it| it.base == base && is_nested(it.space) && is_near(it)) {
            Some(table) => {
                table.reach = table.reach.union(reach);
                table.frequency += frequency;
                if layout.is_within(space, table.space) {
                    table.space = space;
                }
            }
            None => tables.push(Self { space, base, reach, frequency }),
        }
    }

    pub fn holds(&self, layout: &Layout, space: Space, element: Element) -> bool {
        self.base == element.base
            && self.reach.contains(element.reach)
            && layout.is_within(self.space, space)
    }
}

/// `first + index` in 64 bits. A small factor is applied last, so that an addressing mode can do it.
pub(super) fn address(b: &mut Builder, nest: &Nest, first: Operand, index: Operand) -> Operand {
    let is_narrow = |value| {
        let expr = nest.definitions.expr(value);
        matches!(expr, Some(Expr::Binary(BinaryOp::And, _, Operand::Const(_, mask))) if mask <= LONGEST as u64)
    };
    let (index, factor) = match nest.definitions.expr(index) {
        Some(Expr::Binary(BinaryOp::Mul, x, Operand::Const(_, factor @ (2 | 4 | 8))))
            if is_narrow(x) =>
        {
            (x, factor)
        }
        _ => (index, 1),
    };
    let wide = b.unary(UnaryOp::ZeroExtend, index);
    let distance = b.binary(BinaryOp::Mul, wide, Operand::i64(factor));
    b.binary(BinaryOp::Add, first, distance)
}
