//! The ELF linker, tried on what real compilers emit and held against lld.

mod arm;
mod bench;
mod binding;
mod dependencies;
mod flags;
mod hosted;
mod layout;
mod libraries;
mod lint;
mod machines;
mod ordinary;
mod process;
mod programs;
mod random;
mod real;
mod refusals;
mod rewrites;
mod rows;
mod sections;
mod slots;
mod symbols;
mod tables;
mod thunks;
mod versions;
mod warnings;
mod workshop;
