//! Seeded random programs, run on every engine and on evaluators that share no code with cairn.
//!
//! By default each language gets a quick slice that is the same every time. For a campaign, set
//! `CAIRN_SEED` (the first seed) and `CAIRN_PROGRAMS` (how many) or `CAIRN_SECONDS` (how long):
//!
//! ```text
//! CAIRN_SEED=1000000 CAIRN_SECONDS=1800 cargo test --test differential stacker
//! ```

mod campaign;
mod dice;
#[path = "../support/engines.rs"]
mod engines;
mod formula;
mod machine7;
mod postfix;

mod stacker;
mod verdict;
