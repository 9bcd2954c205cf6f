//! `cairn dump`

use std::io::{self, BufWriter};

use cairn::{Options, Program, Stage, optimizer_step_names};
use clap::builder::PossibleValuesParser;

use crate::failure::{Failure, Status};
use crate::flags::{Files, one_of};

const STAGES: &[(&str, Stage)] = &[
    ("source", Stage::Source),
    ("object", Stage::Object),
    ("ir", Stage::Ir),
    ("opt", Stage::Optimized),
    ("clif", Stage::Clif),
    ("asm", Stage::Asm),
];

/// Show a program as source, IR or machine code
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn dump examples/primes.st --stage asm --routine is_prime")]
pub struct Args {
    /// What to show; `opt` is the IR after the optimiser, and `object` is a Machine #7 file word by word
    #[arg(long, default_value = "ir", value_parser = one_of(STAGES))]
    stage: Stage,
    /// Stop the optimiser after this pass, and show the IR unless --stage asks for code
    #[arg(long, value_name = "PASS", value_parser = PossibleValuesParser::new(passes()))]
    after: Option<String>,
    /// Show only this routine
    #[arg(long, value_name = "NAME")]
    routine: Option<String>,
    /// Do not inline calls
    #[arg(long)]
    no_inline: bool,
    #[command(flatten)]
    files: Files,
}

/// Each pass is two steps: itself, and the tidying after it.
fn passes() -> impl Iterator<Item = &'static str> {
    optimizer_step_names().step_by(2)
}

pub fn execute(Args { mut stage, after, routine, no_inline, files }: Args) -> Status {
    let mut options = Options::default();
    options.inline = !no_inline;
    if let Some(index) = passes().position(|pass| Some(pass) == after.as_deref()) {
        options.optimizer_steps = Some(2 * (index + 1));
        stage = if stage == Stage::Ir { Stage::Optimized } else { stage };
    }
    files.configure(&mut options);
    let program = Program::load(&files.open_program("dump")?, &options)?;
    program
        .dump(stage, routine.as_deref(), BufWriter::new(io::stdout().lock()))
        .map_err(Failure::Interrupted)?;
    Ok(0)
}
