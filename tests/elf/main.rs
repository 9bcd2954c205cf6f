//! The ELF linker, tried on what real compilers emit and held against lld.

mod binding;
mod flags;
mod hosted;
mod libraries;
mod lint;
mod ordinary;
mod programs;
mod random;
mod real;
mod refusals;
mod rewrites;
mod rows;
mod tables;
mod workshop;
