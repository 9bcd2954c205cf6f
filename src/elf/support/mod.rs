//! What every phase uses, and that knows nothing of any.

mod arena;
mod clock;
mod log;
mod symbol_name;
mod workers;

pub use arena::Arena;
pub use clock::Clock;
pub use log::Log;
pub use symbol_name::{canonical_cxx, demangled, text};
pub use workers::Workers;
