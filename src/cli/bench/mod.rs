//! `cairn bench`

mod chart;
mod report;

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use cairn::{Engine, Input, Output, Program, Stats};
use indicatif::{ProgressBar, ProgressStyle};
use report::{Report, Sample};

use crate::compare::{link_verdict, program_verdict};
use crate::failure::{DIFFERENCE, Failure, Status, print, tell};
use crate::flags::Launch;
use crate::replay::Replay;

/// Work that is over sooner than this shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(500);

/// Time each phase on every engine, after checking that the engines agree
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn bench examples/primes.st --svg primes.svg -- 100000")]
pub struct Args {
    /// How many times to time each engine
    #[arg(long, value_name = "COUNT", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    repeat: u32,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also draw a chart
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    pub launch: Launch,
}

pub fn execute(Args { repeat, json, svg, launch }: Args) -> Status {
    let inputs = launch.files.open()?;
    let svg = svg
        .map(|path| {
            Output::new(path, &[&launch.files.paths[..], &launch.linking.formulas].concat())
        })
        .transpose()?;
    let name = inputs.iter().map(Input::name).collect::<Vec<_>>().join(" ");
    let progress = progress_bar(Engine::ALL.len() as u64 * (u64::from(repeat) + 1));
    let mut stdin = Replay::new(io::stdin().lock());
    let is_link = launch.files.are_elf(&inputs)?;
    let mut linker = is_link
        .then(|| launch.linking.any_command(launch.options(Engine::Interp), &inputs))
        .transpose()?;

    let (verdict, wrong) = match &mut linker {
        Some(linker) => link_verdict(linker)?,
        None => program_verdict(&inputs, &launch, &mut stdin)?,
    };
    if wrong.is_some() {
        progress.suspend(|| tell(verdict));
        return Ok(DIFFERENCE);
    }
    progress.inc(Engine::ALL.len() as u64);

    let mut once = |engine| -> Result<Stats, Failure> {
        if let Some(linker) = &mut linker {
            linker.options().engine = engine;
            return Ok(linker.link()?.1);
        }
        let program = Program::load(&inputs, &launch.options(engine))?;
        Ok(launch
            .prepare(&program)
            .stdin(stdin.rewound())
            .finish()
            .map_err(Failure::Interrupted)?
            .stats)
    };
    // The engines take turns, so that a slow spell of the machine falls on all of them.
    let mut samples = vec![Vec::new(); Engine::ALL.len()];
    for _ in 0..repeat {
        for (&engine, samples) in Engine::ALL.iter().zip(&mut samples) {
            progress.set_message(engine.to_string());
            let (started, stats) = (Instant::now(), once(engine)?);
            samples.push(Sample { total: started.elapsed(), stats });
            progress.inc(1);
        }
    }
    progress.finish_and_clear();

    let report = Report::new(name, verdict, &samples);
    if let Some(output) = svg {
        output.write(chart::draw(&report).as_bytes())?;
    }
    if json { print(report.to_json()) } else { print(report) }.map(|()| 0)
}

/// It draws on stderr, and only if that is a terminal.
fn progress_bar(steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")
        .expect("a valid template");
    let bar = ProgressBar::hidden()
        .with_style(style)
        .with_message("comparing")
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.set_length(steps);
    let later = bar.downgrade();
    // Without a thread to spare, there is just no bar.
    let _ = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(PATIENCE);
        if let Some(bar) = later
            .upgrade()
            .filter(|bar| !bar.is_finished() && io::IsTerminal::is_terminal(&io::stderr()))
        {
            bar.set_draw_target(indicatif::ProgressDrawTarget::stderr());
            bar.enable_steady_tick(PATIENCE);
        }
    });
    bar
}
