//! `cairn run`

use std::ffi::CString;
use std::io::{self, IsTerminal};

use cairn::{Engine, Input, Options, Program, TraceStep};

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
    let inputs = launch.files.open()?;
    if launch.files.are_elf(&inputs) {
        if trace || launch.timeout.is_some() {
            return Err(Failure::Usage("--trace and --timeout do not apply to native code".into()));
        }
        return run_native(inputs, &launch, options, stats);
    }
    let program = Program::load(&inputs, &options)?;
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

fn run_native(mut inputs: Vec<Input>, launch: &Launch, options: Options, stats: bool) -> Status {
    launch.linking.add_libraries(&mut inputs)?;
    let program = launch.linking.linker(options)?.load(&inputs)?;
    // The program may leave through `exit`, so there is no later moment for this.
    if stats {
        tell(program.stats());
    }
    let name = launch.files.paths[0].as_os_str().as_encoded_bytes();
    let args: Vec<_> =
        [name].into_iter().chain(launch.arg_bytes()).flat_map(CString::new).collect();
    // SAFETY: running these objects is what the user asked for, and no other thread is at work.
    // The signals that Rust and cairn have changed go back to what a C program expects.
    let status = unsafe {
        for signal in [libc::SIGPIPE, libc::SIGXFSZ, libc::SIGSEGV, libc::SIGBUS] {
            libc::signal(signal, libc::SIG_DFL);
        }
        program.run(&args)?
    };
    std::process::exit(status)
}

fn show(TraceStep { place, instruction, stack, truncated, .. }: TraceStep) {
    tell(format_args!(
        "{place:<24} {instruction:<18} [{}{}]",
        if truncated { "... " } else { "" },
        stack.join(" ")
    ));
}
