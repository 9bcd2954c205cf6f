//! The `cairn` command: one module per subcommand, on top of the library's public API.

mod allocator;
mod asm;
mod bench;
mod compare;
mod dump;
mod failure;
mod flags;
mod generate;
mod link;
mod objects;
mod observation;
mod reloc;
mod replay;
mod run;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use failure::{Failure, print};

/// A tiered virtual machine and linker for stack languages
#[derive(Parser)]
#[command(name = "cairn", version)]
#[command(
    after_help = "Example:\n  cairn gen --relocations 1000000 -o big.m7 && cairn run --stats big.m7"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Compare(compare::Args),
    Bench(bench::Args),
    Link(link::Args),
    Reloc(reloc::Args),
    Asm(asm::Args),
    Dump(dump::Args),
    Gen(generate::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(cairn completions bash)")]
    Completions {
        /// The shell that will read it
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    // A write past `ulimit -f` should fail like one to a full disk, not kill the process.
    // SAFETY: ignoring a signal installs no handler.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let is_link = std::env::args_os().nth(1).is_some_and(|command| command == "link");
    let args = std::env::args_os().map(|arg| if is_link { link::respell(arg) } else { arg });
    let status = match Cli::parse_from(args).command {
        Command::Run(args) => run::execute(args),
        Command::Compare(args) => compare::execute(args),
        Command::Bench(args) => bench::execute(args),
        Command::Link(args) => link::execute(args),
        Command::Reloc(args) => reloc::execute(args),
        Command::Asm(args) => asm::execute(args),
        Command::Dump(args) => dump::execute(args),
        Command::Gen(args) => generate::execute(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "cairn", &mut script);
            print(String::from_utf8_lossy(&script).trim_end()).map(|()| 0)
        }
    };
    status.unwrap_or_else(Failure::report).into()
}
