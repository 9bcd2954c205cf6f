//! The first phase: what the caller asks for, as fields or as ld's command line.

mod environment;
mod flags;
mod help;
mod keywords;
mod linker;
mod parse;
pub mod replay;
mod response;
mod settings;
mod state;
mod values;

pub use environment::parse_in_environment;
pub use flags::{Flag, flags};
pub use help::{help, version};
pub use linker::{Address, Format, Linker};
pub use parse::{Mode, parse};
pub use settings::{
    BuildId, Compression, Discard, InputSpec, Kind, Modifiers, Orphans, SectionOrder, Settings,
    Severity, Strip, Symbolic, Wanted,
};
pub use state::Arguments;
pub use values::{number, size};
