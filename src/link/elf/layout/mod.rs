//! The sixth phase: gives every section and symbol an address.
//!
//! The order is headers and the loader's tables, code, constants, what the loader relocates and
//! then protects, data, and zeros.

mod addresses;
mod dynamic_section;
mod gather;
mod image;
mod merge;
mod placed;
mod section;
mod segments;
mod synthetic;

pub use dynamic_section::Operand;
pub use image::{Image, Location};
pub use merge::Shard;
pub use placed::Layout;
pub use section::{Member, OutputSection, Synthetic};
pub use segments::Segment;
pub use synthetic::{BUILD_ID_HEADER, COMMENT, FRAME_INDEX_HEADER};
