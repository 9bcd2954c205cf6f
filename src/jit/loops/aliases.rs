//! Finds what must hold of a loop's addresses for its iterations to run side by side.
//!
//! A vector loop makes one access for several iterations, and then the next access. So an access runs
//! ahead of those that follow it in the block, and must not touch what they touch in earlier iterations.

use std::ops::Range;

use super::{Shape, Shapes};
use crate::ir::{Access, Block, Function, Layout, Op, Type};

/// A loop that needs more tests than this is left alone.
const MAX_CHECKS: usize = 16;
/// A vector load that follows a store by fewer bytes than this may have to wait for it to complete,
/// which takes longer than the scalar loop does.
const STORE_FORWARDING_BYTES: i64 = 128;

/// One access of the loop, through all its iterations.
#[derive(Clone, Copy)]
pub(in crate::jit) struct Stream {
    pub access: Access,
    pub is_store: bool,
    /// Plus or minus the access's size, or 0 for a load of one location.
    pub stride: i64,
}

pub(in crate::jit) enum AliasCheck {
    /// The two have one stride. The number of bytes by which `later` is ahead of `earlier`, in the
    /// direction of that stride, must not be in `forbidden`.
    Lead { earlier: Stream, later: Stream, forbidden: Range<i64> },
    /// The two must have no byte in common during the whole loop.
    Disjoint([Stream; 2]),
}

/// The block's accesses in order, or `None` if one of them cannot be a stream.
pub(super) fn streams(function: &Function, block: &Block, shapes: &Shapes) -> Option<Vec<Stream>> {
    let mut streams = Vec::new();
    for inst in &block.insts {
        let Some(&access) = inst.op.access() else { continue };
        let is_store = matches!(inst.op, Op::Store { .. });
        let stride = match shapes.of(access.address) {
            Shape::Uniform if !is_store => 0,
            // A narrower address could wrap round in the middle of a vector.
            Shape::Linear(stride)
                if stride.unsigned_abs() == access.size.bytes().into()
                    && function.type_of(access.address) == Type::I64 =>
            {
                stride
            }
            _ => return None,
        };
        streams.push(Stream { access, is_store, stride });
    }
    Some(streams)
}

/// The tests to make before the loop, or `None` if one is certain to fail or there are too many.
pub(super) fn checks(streams: &[Stream], lanes: u32, layout: &Layout) -> Option<Vec<AliasCheck>> {
    let region = |stream: Stream| layout[stream.access.space].region;
    let mut checks = Vec::new();
    for (index, &later) in streams.iter().enumerate() {
        for &earlier in &streams[..index] {
            if !earlier.is_store && !later.is_store || region(earlier) != region(later) {
                continue;
            }
            if earlier.stride != later.stride {
                checks.push(AliasCheck::Disjoint([earlier, later]));
                continue;
            }
            let vector_bytes = i64::from(lanes) * later.stride.abs();
            // A lead in `1..vector_bytes` would give a wrong result. The rest of each range is where a
            // load would follow a store too closely, which would only be slow.
            let forbidden = match (earlier.is_store, later.is_store) {
                (false, _) => 1..STORE_FORWARDING_BYTES,
                (true, false) => -STORE_FORWARDING_BYTES..vector_bytes,
                (true, true) => 1..vector_bytes,
            };
            if earlier.access.address == later.access.address {
                let distance = i64::from(later.access.offset) - i64::from(earlier.access.offset);
                if forbidden.contains(&(distance * later.stride.signum())) {
                    return None;
                }
            } else {
                checks.push(AliasCheck::Lead { earlier, later, forbidden });
            }
        }
        if checks.len() > MAX_CHECKS {
            return None;
        }
    }
    Some(checks)
}

/// Whether the loop loads and stores the same array at different offsets.
pub(super) fn shifts_in_place(streams: &[Stream]) -> bool {
    let accesses = |is_store| {
        streams.iter().filter(move |stream| stream.is_store == is_store).map(|stream| stream.access)
    };
    accesses(true).any(|store| {
        accesses(false).any(|load| load.address == store.address && load.offset != store.offset)
    })
}
