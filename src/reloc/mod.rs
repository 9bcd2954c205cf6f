//! Relocation: formulas applied to bytes, one at a time or by the million.
//!
//! Formula tables describe ELF machines, so they and their rows are built only with the linker.

#[cfg(feature = "elf")]
mod allowed;
#[cfg(feature = "elf")]
pub mod browse;
mod condition;
mod formula;
mod kernel;
#[cfg(feature = "elf")]
mod machine;
#[cfg(feature = "elf")]
mod merging;
#[cfg(feature = "elf")]
mod rule;
#[cfg(feature = "elf")]
mod table;
#[cfg(feature = "elf")]
mod working;

pub use formula::{Evaluation, Formula, Relocator, Step};
pub(crate) use kernel::{
    Batch, Binding, Cause, Field, Kernel, RecordLayout, Row, dump as dump_kernel,
};
#[cfg(feature = "elf")]
pub(crate) use {
    condition::Facts,
    formula::describe_fault,
    kernel::Guard,
    machine::{
        Attribute, Dynamic, Erratum, LazyEntry, LazyHeader, Machine, Position, Template, Thunk,
        TlsVariant,
    },
    merging::{AttributeMerge, AttributeRule, PropertyBits, PropertyMerge, PropertyRule},
    rule::{Action, Rule, Source, Traits},
    table::Catalog,
    working::{Working, value as value_of_rule},
};
