//! `cairn gen`

use std::path::{Path, PathBuf};

use cairn::{Output, Width, machine7};

use crate::failure::Status;
use crate::flags;

/// Write a large, seeded, runnable Machine #7 object
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn gen --relocations 4000000 -o big.m7")]
pub struct Args {
    /// How many relocations it has
    #[arg(long, value_name = "N", value_parser = flags::number)]
    relocations: u64,
    /// The object to write
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The same seed gives the same bytes
    #[arg(long, default_value = "1", value_parser = flags::number)]
    seed: u64,
    /// Bits per word
    #[arg(long, value_name = "BITS", default_value = "64", value_parser = flags::width())]
    word: Width,
}

pub fn execute(Args { relocations, output, seed, word }: Args) -> Status {
    Output::new(output, &[] as &[&Path])?.write(&machine7::generate(relocations, seed, word)?)?;
    Ok(0)
}
