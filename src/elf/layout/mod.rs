//! The sixth phase: gives every section and symbol an address.
//!
//! The order is headers and the loader's tables, code, constants, what the loader relocates and
//! then protects, data, and zeros.

mod addresses;
mod dynamic_section;
mod errata;
mod far_branches;
mod gather;
mod image;
mod islands;
mod merge;
mod order;
mod placed;
mod relr;
mod section;
mod segments;
mod split;
mod synthetic;
mod thunks;
mod unwind_index;

pub use dynamic_section::DynamicValue;
pub use image::{Image, Location};
pub use islands::{CodeSite, INSTRUCTION, Island, JUMP, LANDING_PAD, PlacedThunk, ThunkTarget};
pub use merge::{PieceRun, Pool};
pub use placed::Layout;
pub use section::{CodePosition, Member, OutputSection, Synthetic};
pub use segments::Segment;
pub use synthetic::{BUILD_ID_HEADER, COMMENT, FRAME_INDEX_HEADER};

use super::scan::Plan;
use crate::source::Error;

/// Lays the plan out from `base` on. The unwind index and thunks depend on addresses, so they are
/// added after a first layout, which is then redone.
pub fn lay_out<'a>(plan: &Plan<'a>, base: u64) -> Result<Layout<'a>, Error> {
    let mut layout = Layout::new(plan, base)?;
    if unwind_index::complete(plan, &mut layout)? {
        layout.place(plan, base)?;
    }
    thunks::add(plan, &mut layout, base)?;
    errata::warn_of_branches_across_pages(&plan.link, &layout);
    Ok(layout)
}
