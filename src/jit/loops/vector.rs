//! Loop vectorisation: tells whether the iterations of a one-block loop can run several at a time, in
//! 128-bit vectors.

use super::aliases::{self, AliasCheck};
use super::{CountedLoop, Shape, Shapes, Widths};
use crate::ir::{Function, Layout, Op};

pub(in crate::jit) const VECTOR_BYTES: u32 = 16;

pub(in crate::jit) struct VectorPlan {
    /// These hold only if the alias checks pass.
    pub shapes: Shapes,
    pub widths: Widths,
    /// Whether the loop goes through its arrays from high addresses to low ones.
    pub is_descending: bool,
    pub alias_checks: Vec<AliasCheck>,
}

impl VectorPlan {
    pub(super) fn new(function: &Function, counted: &CountedLoop, layout: &Layout) -> Option<Self> {
        let &[only] = &counted.blocks[..] else { return None };
        let block = &function[only];
        let shapes = Shapes::side_by_side(function, block, &counted.nexts)?;
        let streams = aliases::streams(function, block, &shapes)?;
        let mut strides = streams.iter().map(|stream| stream.stride).filter(|&stride| stride != 0);
        let is_descending = strides.next()? < 0;
        if strides.any(|stride| (stride < 0) != is_descending) {
            return None;
        }
        let ops: Vec<_> =
            block.insts.iter().map(|inst| &inst.op).filter(|op| shapes.is_varying(op)).collect();
        if is_bulk_idiom(&ops, &shapes) {
            return None;
        }
        let widths = Widths::choose(function, &ops, &shapes)?;
        let alias_checks = aliases::checks(&streams, widths.lanes, layout)?;
        Some(Self { shapes, widths, is_descending, alias_checks })
    }
}

/// Whether the loop only fills or copies. The `bulk` pass has then left it none but short runs.
pub(super) fn is_bulk_idiom(ops: &[&Op], shapes: &Shapes) -> bool {
    let is_dense = |op: &&Op| {
        op.access().is_some_and(|access| match shapes.of(access.address) {
            Shape::Linear(stride) => stride.unsigned_abs() == access.size.bytes().into(),
            _ => false,
        })
    };
    match *ops {
        _ if !ops.iter().all(is_dense) => false,
        [&Op::Store { src, .. }] => shapes.of(src) == Shape::Uniform,
        [&Op::Load { dst, access: from, .. }, &Op::Store { src, access: to }] => {
            src == dst.into() && from.size == to.size
        }
        _ => false,
    }
}
