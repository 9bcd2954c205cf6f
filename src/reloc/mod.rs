//! Relocation: formulas applied to bytes, one at a time or by the million.

mod formula;
mod kernel;

pub use formula::{Evaluation, Formula, Relocator, Step};
pub(crate) use kernel::{Batch, Binding, Cause, Field, Kernel, RecordLayout, Row};
