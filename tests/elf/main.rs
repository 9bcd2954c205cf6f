//! The ELF linker, tried on what real compilers emit and held against lld.

mod hosted;
mod ordinary;
mod programs;
mod refusals;
mod rows;
mod workshop;
