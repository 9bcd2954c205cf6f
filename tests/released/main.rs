//! Programs, scripts and files that were written for past releases. They must keep working, so
//! these tests are only ever added to.
//!
//! The files in this directory are for 28d3d85, and `stored` holds files as that release made or
//! shipped them. Each later release has a directory for what it added.

mod library;
#[cfg(feature = "elf")]
mod linker;
mod release_9137645;
#[cfg(feature = "cli")]
mod scripts;
