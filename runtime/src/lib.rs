//! What running guest code calls: memory, heap, traps, buffered I/O and primitives.
//!
//! This crate knows nothing of the IR or of Cranelift, so the interpreter and compiled code share
//! one definition of everything that has a side effect. It is a private part of `cairn-vm`, and
//! its API changes without notice.

mod context;
mod heap;
mod io;
mod mapping;
mod memory;
mod prefault;
mod primitives;
mod trace;
mod trap;

pub use context::Context;
pub use heap::Heap;
pub use io::Io;
pub use mapping::{GUARD_BYTES, Mapping, Stack, affordable, page_size};
pub use memory::{Memory, STACK_SLACK, STACK_TOP, Size, Space, Window};
pub use prefault::Prefaulter;
pub use primitives::{
    CopyLoop, Elementwise, INTEGER_BUFFER, Library, Primitive, Service, TensorFunction,
};
pub use trace::{Traced, Tracer};
pub use trap::{Stop, TrapKind};
