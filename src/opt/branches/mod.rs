//! Passes over conditional branches.

pub(super) mod layout;
pub(super) mod select;
pub(super) mod switch;
pub(super) mod thread;
