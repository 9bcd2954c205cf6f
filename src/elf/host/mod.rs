//! Running x86-64 objects on this host, against its own C library: as a dynamic executable for the
//! real loader, or loaded into this process.

mod loaded;
mod process;
mod program;
mod startup;

pub use loaded::{Loaded, with_hosted_plan};
pub use process::load_library;
pub use program::as_program;
