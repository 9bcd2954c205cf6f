//! The `cairn` binary as a user or a script meets it.

mod bench;
mod commands;
mod host;
mod reloc;
mod run;
mod sandbox;
mod usage;
