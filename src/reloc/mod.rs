//! Relocation: formulas applied to bytes, one at a time or by the million.

mod allowed;
mod formula;
mod kernel;
mod table;
mod table_text;
mod working;

pub(crate) use formula::describe_fault;
pub use formula::{Evaluation, Formula, Relocator, Step};
pub(crate) use kernel::{Batch, Binding, Cause, Field, Kernel, RecordLayout, Row};
pub(crate) use table::{Machine, Rule, Source, Table};
pub(crate) use working::Working;
