//! `cairn run`

use std::ffi::CString;
use std::io::{self, IsTerminal};

use cairn::elf::Mode;
use cairn::{Engine, Input, Options, Program, TraceStep};

use crate::allocator;
use crate::exec::exec;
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
    pub launch: Launch,
}

pub fn execute(Args { engine, stats, trace, launch }: Args) -> Status {
    allocator::keep_freed_memory();
    let mut options = launch.options(engine);
    options.flush_lines = io::stdout().is_terminal();
    options.ends_process = true;
    let inputs = launch.files.open()?;
    if launch.files.are_elf(&inputs)? {
        if trace || launch.timeout.is_some() {
            return Err(Failure::Usage("--trace and --timeout do not apply to native code".into()));
        }
        return run_native(&inputs, &launch, options, stats);
    }
    let program = Program::load(&inputs, &options)?;
    program.warnings().iter().for_each(|warning| tell(warning.to_ansi()));
    let run = launch.prepare(&program).stdin(io::stdin().lock()).stdout(io::stdout().lock());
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

fn run_native(inputs: &[Input], launch: &Launch, options: Options, stats: bool) -> Status {
    let (image, report) = launch.linking.command(Mode::Run, options, inputs)?.link()?;
    if stats {
        tell(report);
    }
    let name = launch.files.paths[0].as_os_str().as_encoded_bytes();
    let args: Vec<_> =
        [name].into_iter().chain(launch.arg_bytes()).flat_map(CString::new).collect();
    let message = format!("cannot execute the program: {}", exec(&image, &args));
    Err(Failure::Unavailable(message, "set TMPDIR to a folder from which programs may run"))
}

fn show(TraceStep { place, instruction, stack, truncated, .. }: TraceStep) {
    tell(format_args!(
        "{place:<24} {instruction:<18} [{}{}]",
        if truncated { "... " } else { "" },
        stack.join(" ")
    ));
}
