//! Loads the guest languages that have relocations, and applies those with the formula kernel.

pub(super) mod machine7;
pub(super) mod postfix;
