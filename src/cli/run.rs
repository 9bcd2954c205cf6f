//! `cairn run`

use std::io::{self, IsTerminal};

use cairn::{Engine, Program, TraceStep};

use crate::failure::{Failure, Status, tell};
use crate::flags::{self, Launch};

/// Load, link and run a program
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn run --stats examples/primes.st -- 1000000")]
pub struct Args {
    /// What runs the code
    #[arg(long, default_value = "tiered", value_parser = flags::engine())]
    engine: Engine,
    /// Report on stderr what was compiled, why, and how long each phase took
    #[arg(long)]
    stats: bool,
    /// Show on stderr each instruction that runs, and the stack before it
    #[arg(long)]
    trace: bool,
    #[command(flatten)]
    launch: Launch,
}

pub fn execute(Args { engine, stats, trace, launch }: Args) -> Status {
    let mut options = launch.options(engine);
    options.flush_lines = io::stdout().is_terminal();
    let program = Program::load(&launch.files.open()?, &options)?;
    let run = program
        .run()
        .args(launch.arg_bytes())
        .stdin(io::stdin().lock())
        .stdout(io::stdout().lock());
    let outcome =
        if trace { run.trace(show) } else { run }.finish().map_err(Failure::Interrupted)?;
    if let Some(trap) = &outcome.trap {
        tell(trap.to_ansi());
    }
    if stats {
        tell(&outcome.stats);
    }
    Ok(outcome.status)
}

fn show(TraceStep { place, instruction, stack, truncated, .. }: TraceStep) {
    tell(format_args!(
        "{place:<24} {instruction:<18} [{}{}]",
        if truncated { "... " } else { "" },
        stack.join(" ")
    ));
}
