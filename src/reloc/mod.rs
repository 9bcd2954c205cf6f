//! Relocation: formulas applied to bytes, one at a time or by the million.

mod allowed;
pub mod browse;
mod formula;
mod kernel;
mod machine;
mod rule;
mod table;
mod working;

pub(crate) use formula::describe_fault;
pub use formula::{Evaluation, Formula, Relocator, Step};
pub(crate) use kernel::{Batch, Binding, Cause, Field, Guard, Kernel, RecordLayout, Row};
pub(crate) use machine::{Attribute, Dynamic, Machine, Position, Template, Thunk, TlsVariant};
pub(crate) use rule::{Action, Facts, Rule, Source, Traits};
pub(crate) use table::Catalog;
pub(crate) use working::{Working, value as value_of_rule};
