//! What each language's definition promises, checked through the library on every engine.

mod background;
mod bounds;
mod case;
#[path = "../support/engines.rs"]
mod engines;
mod formula;
mod library;
mod machine7;
mod postfix;
mod resources;
mod saved_files;
mod stacker;
mod tiers;
mod underflow;
