//! Passes that find cheaper arithmetic.

pub(super) mod bits;
pub(super) mod divide;
pub(super) mod linear;
pub(super) mod narrow;
pub(super) mod truncate;
