//! Loop vectorisation: tells whether the iterations of a one-block loop can run several at a time, in
//! 128-bit vectors.

use super::aliases::{self, AliasCheck};
use super::{CountedLoop, Shape, Shapes, Widths};
use crate::ir::{Function, Layout, Op};

pub(in crate::jit) const VECTOR_BYTES: u32 = 16;
/// Each alias check or reduction costs about as much as vectors gain on this many iterations.
const ITERATIONS_PER_SETUP: u32 = 2;
/// If a loop that shifts an array in place soon runs again, each load spans two of its recent stores and
/// must wait for both. In an array of this many vectors, those are complete by then.
const MIN_VECTORS_IF_SHIFTED: u32 = 8;

pub(in crate::jit) struct VectorPlan {
    /// These hold only if the alias checks pass.
    pub shapes: Shapes,
    pub widths: Widths,
    /// Whether the loop goes through its arrays from high addresses to low ones.
    pub is_descending: bool,
    pub alias_checks: Vec<AliasCheck>,
    /// A run of the loop with fewer iterations is faster without vectors.
    pub min_iterations: u32,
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
        let setups = (alias_checks.len() + shapes.reductions.len()) as u32;
        let mut min_iterations = 1 + widths.lanes + ITERATIONS_PER_SETUP * setups;
        if aliases::shifts_in_place(&streams) {
            min_iterations = min_iterations.max(MIN_VECTORS_IF_SHIFTED * widths.lanes);
        }
        Some(Self { shapes, widths, is_descending, alias_checks, min_iterations })
    }
}

/// Whether the loop only fills or copies. The `bulk` pass handles the long runs of such a loop.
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
