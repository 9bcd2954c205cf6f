//! Programs, scripts and files that were written for release 0.1.0. They must keep working, so
//! these tests are only ever added to. `stored` holds files as that release made or shipped them.

mod library;
#[cfg(feature = "elf")]
mod linker;
#[cfg(feature = "cli")]
mod scripts;
