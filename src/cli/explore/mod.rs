//! `cairn explore`

mod page;

use std::io;
use std::path::PathBuf;

use cairn::{Engine, Input, Output};

use crate::failure::Status;
use crate::flags::Launch;

/// Run a program, and write one web page that shows it at every stage
#[derive(clap::Args)]
#[command(after_help = "The run is stopped after 10 seconds, unless --timeout says otherwise.

Example:
  cairn explore examples/primes.st -o primes.html -- 10000")]
pub struct Args {
    /// The page to write
    #[arg(short, long, value_name = "PAGE")]
    output: PathBuf,
    #[command(flatten)]
    launch: Launch,
}

pub fn execute(Args { output, launch }: Args) -> Status {
    let inputs = launch.files.open_program("explore")?;
    let output = Output::new(output, &launch.files.paths)?;
    let args: Vec<_> = launch.arg_bytes().collect();
    let exploration = cairn::explore::explore(
        &inputs,
        &launch.options(Engine::Tiered),
        &args,
        io::stdin().lock(),
    )?;
    let title = inputs.iter().map(Input::name).collect::<Vec<_>>().join(" ");
    output.write(page::page(&title, &exploration).as_bytes())?;
    Ok(0)
}
