//! `cairn bench`

mod chart;
mod link_report;
mod report;
mod rivals;
mod summary;

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use cairn::elf::Command;
use cairn::{Engine, Input, Output, Program, Stats};
use indicatif::{ProgressBar, ProgressStyle};
use link_report::LinkReport;
use report::Report;
use rivals::TimedLinker;
use summary::Sample;

use crate::compare::{Verdict, link_verdict, program_verdict};
use crate::failure::{DIFFERENCE, Failure, Status, print, tell};
use crate::flags::Launch;
use crate::ld_line;
use crate::replay::Replay;

/// Work that is over sooner than this shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(500);

/// Time each phase on every engine, after checking that the engines agree
#[derive(clap::Args)]
#[command(after_help = "In place of files, it takes any command line of ld's, or @FILE.

Examples:
  cairn bench examples/primes.st --svg primes.svg -- 100000
  cairn bench @links/app/args --against mold")]
pub struct Args {
    #[command(flatten)]
    plan: Plan,
    #[command(flatten)]
    pub launch: Launch,
}

#[derive(clap::Parser)]
#[command(name = "cairn bench")]
struct Plan {
    /// How many times to time each engine
    #[arg(long, value_name = "COUNT", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    repeat: u32,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also draw a chart
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// For a link: also time this linker, and cairn, as whole processes
    #[arg(long, value_name = "LINKER")]
    against: Vec<String>,
}

pub fn execute(Args { plan, launch }: Args) -> Status {
    let inputs = launch.files.open()?;
    let name = inputs.iter().map(Input::name).collect::<Vec<_>>().join(" ");
    if launch.files.are_elf(&inputs)? {
        let link = launch.linking.any_command(
            launch.options(Engine::Interp),
            &inputs,
            plan.against.is_empty(),
        )?;
        return plan.time_link(name, link);
    } else if !plan.against.is_empty() {
        return Err(Failure::Usage("--against is for links of ELF objects".into()));
    }
    let chart = plan.chart(&launch.files.paths)?;
    let progress = plan.progress_bar();
    let mut stdin = Replay::new(io::stdin().lock());
    let (verdict, None) =
        program_verdict(&inputs, &launch, &mut stdin).map(announced(&progress))?
    else {
        return Ok(DIFFERENCE);
    };
    let mut samples = vec![Vec::new(); Engine::ALL.len()];
    for _ in 0..plan.repeat {
        take_turns(&mut samples, &progress, |engine| {
            let program = Program::load(&inputs, &launch.options(engine))?;
            let outcome = launch.prepare(&program).stdin(stdin.rewound()).finish();
            Ok(outcome.map_err(Failure::Interrupted)?.stats)
        })?;
    }
    progress.finish_and_clear();
    plan.show(Report::new(name, verdict, &samples), chart)
}

pub fn execute_ld_line(mut args: Vec<OsString>) -> Status {
    let plan = ld_line::take_own_flags::<Plan>(&mut args);
    plan.time_link(args.join(" ".as_ref()).to_string_lossy().into(), ld_line::command(&args)?)
}

impl Plan {
    fn time_link(&self, name: String, mut link: Command) -> Status {
        let chart = self.chart(&if self.svg.is_some() { link.files()? } else { Vec::new() })?;
        let progress = self.progress_bar();
        let (verdict, None) = link_verdict(&mut link).map(announced(&progress))? else {
            return Ok(DIFFERENCE);
        };
        let mut rivals = TimedLinker::all(&self.against, &link)?;
        let mut samples = vec![Vec::new(); Engine::ALL.len()];
        for _ in 0..self.repeat {
            take_turns(&mut samples, &progress, |engine| {
                link.options().engine = engine;
                Ok(link.link()?.1)
            })?;
            rivals.iter_mut().try_for_each(TimedLinker::run)?;
        }
        progress.finish_and_clear();
        let mut report = Report::new(name, verdict, &samples);
        report.link = Some(LinkReport::new(&samples, &rivals));
        self.show(report, chart)
    }

    fn chart(&self, inputs: &[PathBuf]) -> Result<Option<Output>, Failure> {
        Ok(self.svg.as_ref().map(|path| Output::new(path, inputs)).transpose()?)
    }

    fn progress_bar(&self) -> ProgressBar {
        progress_bar(Engine::ALL.len() as u64 * (u64::from(self.repeat) + 1))
    }

    fn show(&self, report: Report, chart: Option<Output>) -> Status {
        if let Some(output) = chart {
            output.write(chart::draw(&report).as_bytes())?;
        }
        if self.json { print(report.to_json()) } else { print(report) }.map(|()| 0)
    }
}

/// Tells of a difference between the engines, or else counts their runs as done.
fn announced(progress: &ProgressBar) -> impl Fn(Verdict) -> Verdict {
    |(verdict, wrong)| {
        match wrong {
            Some(_) => progress.suspend(|| tell(&verdict)),
            None => progress.inc(Engine::ALL.len() as u64),
        }
        (verdict, wrong)
    }
}

/// Times each engine once. They take turns, so that a slow spell of the machine falls on all of them.
fn take_turns(
    samples: &mut [Vec<Sample>],
    progress: &ProgressBar,
    mut once: impl FnMut(Engine) -> Result<Stats, Failure>,
) -> Result<(), Failure> {
    for (&engine, samples) in Engine::ALL.iter().zip(samples) {
        progress.set_message(engine.to_string());
        let started = Instant::now();
        let stats = once(engine)?;
        samples.push(Sample { total: started.elapsed(), stats });
        progress.inc(1);
    }
    Ok(())
}

/// A bar that appears after `PATIENCE`, and only if stderr is a terminal.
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
