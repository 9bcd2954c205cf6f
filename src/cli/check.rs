//! `cairn check`

use std::io::Write;

use cairn::{Finding, Options};
use serde_json::json;

use crate::failure::{DIFFERENCE, Failure, Status, print};
use crate::flags::Files;

/// Report likely mistakes in a program, without running it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn check examples/mistake.pf")]
pub struct Args {
    /// Also show notes on habits that usually do no harm
    #[arg(long)]
    all: bool,
    /// Print JSON instead of messages
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: Files,
}

pub fn execute(Args { all, json, files }: Args) -> Status {
    let mut options = Options::default();
    files.configure(&mut options);
    let inputs = files.open_program("check")?;
    let mut findings = cairn::check(&inputs, &options)?;
    let status = if findings.iter().all(Finding::is_note) { 0 } else { DIFFERENCE };
    findings.retain(|finding| all || !finding.is_note());
    let printed = if json {
        let fields = findings.iter().map(|it| {
            json!({
                "kind": it.kind(),
                "file": it.file(),
                "line": it.line(),
                "message": it.message(),
                "note": it.is_note(),
            })
        });
        print(json!({ "findings": fields.collect::<Vec<_>>() }))
    } else {
        let text: Vec<_> = findings.iter().map(|it| it.to_ansi() + "\n").collect();
        let written = anstream::stdout().write_all(text.join("\n").as_bytes());
        written.map_err(|cause| Failure::Stream("write to standard output", cause))
    };
    printed.map(|()| status)
}
