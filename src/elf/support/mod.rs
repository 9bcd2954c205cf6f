//! What every phase uses, and that knows nothing of any.

mod arena;
mod clock;
pub mod gnu_demangler;
mod log;
mod symbol_name;
mod workers;

pub use arena::Arena;
pub use clock::Clock;
pub use log::Log;
pub use symbol_name::{canonical_cxx, demangled, demangled_as_by_gnu, text};
pub use workers::Workers;
