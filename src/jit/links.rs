//! The JIT's symbol table: the routines that a function can call while it is being lowered.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::arena::Arena;
use crate::ir::{FuncId, Signature};

pub(super) struct Links {
    pub arena: Arc<Arena>,
    /// The routines that can be called directly: those already compiled, and those of the current
    /// batch.
    pub routines: FxHashMap<FuncId, Signature>,
    /// The arena's cell for each routine that was called before it had code. The signature is part
    /// of the key, so a call through one cannot be mistyped.
    pub late: FxHashMap<(FuncId, Signature), usize>,
}
