//! `cairn rows`

use std::path::PathBuf;

use cairn::Input;
use cairn::browse::Tables;

use crate::failure::{Failure, Status, print};

/// List the machines or a machine's relocation types, show one, or start a table for a new machine
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  cairn rows arm\n  cairn rows arm R_ARM_CALL\n  cairn rows --new *.o > mine.txt"
)]
pub struct Args {
    /// The machine; without it, the machines are listed
    machine: Option<String>,
    /// A row's name or number, to show it with its shorthands written out
    row: Option<String>,
    /// Also read this formula table
    #[arg(long, value_name = "FILE")]
    formulas: Vec<PathBuf>,
    /// Print the start of a table for the machine of these objects
    #[arg(long, value_name = "OBJECT", num_args = 1.., conflicts_with_all = ["machine", "formulas"])]
    new: Vec<PathBuf>,
}

pub fn open(paths: &[PathBuf]) -> Result<Vec<Input>, Failure> {
    Ok(paths.iter().map(Input::open).collect::<Result<_, _>>()?)
}

pub fn execute(Args { machine, row, formulas, new }: Args) -> Status {
    if !new.is_empty() {
        return print(cairn::elf::draft_table(&open(&new)?)?).map(|()| 0);
    }
    let tables = Tables::new(&open(&formulas)?)?;
    let text = match (machine, row) {
        (None, _) => tables.machines(),
        (Some(name), None) if tables.has_row(&name) => tables.row(None, &name)?,
        (Some(machine), None) => tables.rows(&machine)?,
        (Some(machine), Some(row)) => tables.row(Some(&machine), &row)?,
    };
    print(text).map(|()| 0)
}
