//! `cairn dump`

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};

use cairn::elf::Command;
use cairn::{Options, Program, Stage, optimizer_step_names};
use clap::Parser;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::failure::{Failure, Status};
use crate::flags::{CODE_STAGES, Files, one_of};
use crate::ld_line;
use crate::objects::Linking;

const STAGES: &[(&str, Stage)] = {
    let &[ir, opt, clif, asm] = CODE_STAGES;
    &[("source", Stage::Source), ("object", Stage::Object), ir, opt, clif, asm]
};

const EXAMPLES: &str = "ELF objects, or ld's command line, show the link's relocation kernel.

Examples:
  cairn dump examples/primes.st --stage asm --routine is_prime
  cairn dump main.o --stage opt";

/// Show a program, or a link's relocation kernel, as source, IR or machine code
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    view: View,
    #[command(flatten)]
    files: Files,
}

#[derive(Parser)]
#[command(name = "cairn dump", about = None)]
struct View {
    /// What to show; `opt` is the IR after the optimiser, and `object` is a Machine #7 file word by word
    #[arg(long, default_value = "ir", value_parser = one_of(STAGES))]
    stage: Stage,
    /// Stop the optimiser after this pass, and show the IR unless --stage asks for code
    #[arg(long, value_name = "PASS", value_parser = pass_parser())]
    after: Option<String>,
    /// Show only this routine
    #[arg(long, value_name = "NAME")]
    routine: Option<String>,
    /// Show only the kernel that applies the relocations
    #[arg(long, conflicts_with = "routine")]
    kernel: bool,
    /// Do not inline calls
    #[arg(long)]
    no_inline: bool,
    /// Postfix: check bounds with instructions, and leave none to the hardware
    #[arg(long)]
    no_guard_pages: bool,
}

/// Each pass is two steps: itself, and the tidying after it.
fn passes() -> impl Iterator<Item = &'static str> {
    optimizer_step_names().step_by(2)
}

/// Passes that earlier releases had, each with the pass that now ends at the same point.
const RETIRED_PASSES: [(&str, &str); 4] = [
    ("intervals", "unroll"),
    ("stores", "promote-2"),
    ("sink", "promote-2"),
    ("forward-4", "forward-3"),
];

fn pass_parser() -> impl TypedValueParser<Value = String> {
    let retired = RETIRED_PASSES.map(|(name, _)| PossibleValue::new(name).hide(true));
    PossibleValuesParser::new(passes().map(PossibleValue::new).chain(retired)).map(|name| {
        let retired = RETIRED_PASSES.iter().find(|&&(old, _)| old == name);
        retired.map_or(name, |&(_, present)| present.into())
    })
}

impl View {
    /// Sets the optimiser's options, and gives the stage to show.
    fn configure(&self, options: &mut Options) -> Stage {
        options.inline = !self.no_inline;
        options.guard_pages = !self.no_guard_pages;
        let Some(index) = passes().position(|pass| Some(pass) == self.after.as_deref()) else {
            return self.stage;
        };
        options.optimizer_steps = Some(2 * (index + 1));
        if self.stage == Stage::Ir { Stage::Optimized } else { self.stage }
    }

    fn show_link(&self, mut command: Command) -> Status {
        if self.routine.is_some() {
            let message = "a link has no routines; without --routine, its kernel is shown";
            return Err(Failure::Usage(message.into()));
        }
        let stage = self.configure(command.options());
        command.dump_kernel(stage, output()).map_err(Failure::Interrupted)?;
        Ok(0)
    }
}

fn output() -> impl Write {
    BufWriter::new(io::stdout().lock())
}

pub fn execute(Args { view, files }: Args) -> Status {
    let inputs = files.open()?;
    let mut options = Options::default();
    if files.are_elf(&inputs)? {
        return view.show_link(Linking::default().any_command(options, &inputs, true)?);
    }
    let stage = view.configure(&mut options);
    files.configure(&mut options);
    let program = Program::load(&inputs, &options)?;
    let written = if view.kernel {
        program.dump_kernel(stage, output())
    } else {
        program.dump(stage, view.routine.as_deref(), output())
    };
    written.map_err(Failure::Interrupted)?;
    Ok(0)
}

pub fn execute_ld_line(mut args: Vec<OsString>) -> Status {
    let view = ld_line::take_own_flags::<View>(&mut args);
    view.show_link(ld_line::command(&args)?)
}
