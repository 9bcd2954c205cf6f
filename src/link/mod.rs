//! Linking: the formats that say which relocations to apply, and where.

pub mod elf;
pub(crate) mod machine7;
pub(crate) mod postfix;
