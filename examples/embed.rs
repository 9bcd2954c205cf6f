//! Embeds a Stacker program: loads it once, runs it with its own input and output, and handles a trap.
//!
//! `cargo run --example embed`

use std::time::Duration;

use cairn::{Error, Input, Options, Program};

/// Divides its argument by each number of its input.
const SOURCE: &str = ": MAIN DROP2 <d WHILE OVER / >d SPACE DROP <d END ;";

fn main() -> Result<(), Error> {
    let mut options = Options::default();
    options.timeout = Some(Duration::from_secs(1));
    let program = Program::load(&[Input::new("divide.st", SOURCE)], &options)?;

    let mut output = Vec::new();
    let outcome = program.run().args(["60"]).stdin(&b"2 3 5"[..]).stdout(&mut output).finish()?;
    println!("status {}: {}", outcome.status, String::from_utf8_lossy(&output).trim_end());

    let outcome = program.run().args(["60"]).stdin(&b"2 three"[..]).finish()?;
    if let Some(trap) = outcome.trap {
        println!("status {}: {} at {}", outcome.status, trap.kind(), trap.frames()[0].place);
    }
    Ok(())
}
