//! The `cairn` command: one module per subcommand, on top of the library's public API.

mod allocator;
mod asm;
mod bench;
mod blame;
mod check;
mod compare;
mod dump;
mod exec;
mod explore;
mod failure;
mod flags;
mod generate;
mod install_ld;
mod jobs;
mod ld_line;
mod link;
mod objects;
mod observation;
mod reloc;
mod replay;
mod rows;
mod run;
mod signals;

use std::process::ExitCode;

use cairn::elf::Mode;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use failure::{Failure, Status, print};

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
    Check(check::Args),
    Explore(explore::Args),
    Compare(compare::Args),
    Bench(bench::Args),
    /// Link ELF objects and libraries, from ld's command line
    Link,
    InstallLd(install_ld::Args),
    Reloc(reloc::Args),
    Rows(rows::Args),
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
    let mut args = std::env::args_os().peekable();
    let status = if args.next().is_some_and(|program| link::is_ld(&program)) {
        link::execute(Mode::Ld, args)
    } else if args.next_if(|command| command == "link").is_some() {
        link::execute(Mode::Link, args)
    } else {
        execute()
    };
    status.unwrap_or_else(Failure::report).into()
}

fn grammar() -> clap::Command {
    Cli::command().mut_subcommand("link", link::describe)
}

fn execute() -> Status {
    let matches = grammar().try_get_matches();
    let args: Vec<_> = std::env::args_os().skip(2).collect();
    let are_usual = !matches.as_ref().is_err_and(clap::Error::use_stderr);
    match std::env::args_os().nth(1).as_ref().and_then(|name| name.to_str()) {
        Some("bench") if ld_line::is_meant(&args, are_usual) => {
            return bench::execute_ld_line(args);
        }
        Some("dump") if ld_line::is_meant(&args, are_usual) => return dump::execute_ld_line(args),
        Some("compare") if ld_line::is_meant(&args, are_usual) => {
            return compare::compare_links(&mut ld_line::command(&args)?);
        }
        _ => {}
    }
    let matches = matches.unwrap_or_else(|wrong| wrong.exit());
    let mut command = Cli::from_arg_matches(&matches).unwrap_or_else(|wrong| wrong.exit()).command;
    if let Command::Run(run::Args { launch, .. })
    | Command::Compare(compare::Args { launch })
    | Command::Bench(bench::Args { launch, .. }) = &mut command
        && let Some((_, matches)) = matches.subcommand()
    {
        launch.linking.note_order(matches);
    }
    match command {
        Command::Run(args) => run::execute(args),
        Command::Check(args) => check::execute(args),
        Command::Explore(args) => explore::execute(args),
        Command::Compare(args) => compare::execute(args),
        Command::Bench(args) => bench::execute(args),
        Command::Link => link::execute(Mode::Link, std::env::args_os().skip(2)),
        Command::InstallLd(args) => install_ld::execute(args),
        Command::Reloc(args) => reloc::execute(args),
        Command::Rows(args) => rows::execute(args),
        Command::Asm(args) => asm::execute(args),
        Command::Dump(args) => dump::execute(args),
        Command::Gen(args) => generate::execute(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut grammar(), "cairn", &mut script);
            print(String::from_utf8_lossy(&script).trim_end()).map(|()| 0)
        }
    }
}
