//! `cairn dump`

use std::io::{self, BufWriter};

use cairn::{Options, Program, Stage};

use crate::failure::{Failure, Status};
use crate::flags::{Files, one_of};

const STAGES: &[(&str, Stage)] = &[
    ("source", Stage::Source),
    ("ir", Stage::Ir),
    ("opt", Stage::Optimized),
    ("clif", Stage::Clif),
    ("asm", Stage::Asm),
];

/// Show a program as source, IR or machine code
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn dump examples/primes.st --stage asm --routine is_prime")]
pub struct Args {
    /// What to show; `opt` is the IR after inlining
    #[arg(long, default_value = "ir", value_parser = one_of(STAGES))]
    stage: Stage,
    /// Show only this routine
    #[arg(long, value_name = "NAME")]
    routine: Option<String>,
    /// Do not inline calls
    #[arg(long)]
    no_inline: bool,
    #[command(flatten)]
    files: Files,
}

pub fn execute(Args { stage, routine, no_inline, files }: Args) -> Status {
    let mut options = Options::default();
    options.inline = !no_inline;
    files.configure(&mut options);
    let program = Program::load(&files.open()?, &options)?;
    program
        .dump(stage, routine.as_deref(), BufWriter::new(io::stdout().lock()))
        .map_err(Failure::Interrupted)?;
    Ok(0)
}
