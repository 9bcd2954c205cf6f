//! Passes that look at more than one function, or at a function's calls of itself.

pub(super) mod inline;
pub(super) mod recursion;
pub(super) mod signature;
pub(super) mod splice;
