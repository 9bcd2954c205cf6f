//! Passes that find cheaper arithmetic.

pub(super) mod divide;
pub(super) mod linear;
pub(super) mod narrow;
