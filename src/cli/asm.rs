//! `cairn asm`

use std::path::PathBuf;

use cairn::{Output, Width, machine7};

use crate::failure::Status;
use crate::flags;

/// Assemble Machine #7 source into an object
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn asm examples/sum.m7s -o sum.m7")]
pub struct Args {
    /// The source file, or `-` for standard input
    source: PathBuf,
    /// The object to write
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Bits per word
    #[arg(long, value_name = "BITS", default_value = "64", value_parser = flags::width())]
    word: Width,
}

pub fn execute(Args { source, output, word }: Args) -> Status {
    Output::new(output, &[&source])?.write(&machine7::assemble(&flags::open(&source)?, word)?)?;
    Ok(0)
}
