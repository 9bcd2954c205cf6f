//! The `cairn` binary as a user or a script meets it.

mod bench;
mod c_programs;
mod commands;
mod explore;
#[cfg(target_arch = "x86_64")]
mod faults;
mod host;
mod listings;
mod messages;
mod reloc;
mod run;
mod sandbox;
mod usage;
