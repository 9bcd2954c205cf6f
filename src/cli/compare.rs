//! `cairn compare`

use std::io::{self, BufRead};

use cairn::elf::Command;
use cairn::{Engine, Input, Options};

use crate::blame::culprit;
use crate::failure::{DIFFERENCE, Failure, Status, print, tell};
use crate::flags::Launch;
use crate::observation::Observation;
use crate::replay::Replay;

/// Run on every engine, and show the first difference in output, status or trap
#[derive(clap::Args)]
#[command(after_help = "In place of files, it takes any command line of ld's, or @FILE.

Example:
  cairn compare examples/primes.st -- 100000")]
pub struct Args {
    #[command(flatten)]
    pub launch: Launch,
}

/// What to say, and the first engine that differs from the interpreter.
pub type Verdict = (String, Option<Engine>);

const ABOUT_EXACT: &str = "`exact` keeps the whole stack in memory, as --trace does. Either the program \
    reads a word that it has not set, or one outside its own block, or cairn's analysis of it is wrong";

pub fn execute(Args { launch }: Args) -> Status {
    let inputs = launch.files.open()?;
    if launch.files.are_elf(&inputs)? {
        compare_links(&mut launch.linking.any_command(
            launch.options(Engine::Interp),
            &inputs,
            true,
        )?)
    } else {
        compare_runs(&inputs, &launch, &mut Replay::new(io::stdin().lock()))
    }
}

fn compare_runs(inputs: &[Input], launch: &Launch, stdin: &mut Replay<impl BufRead>) -> Status {
    let observations = observe_engines(inputs, launch, stdin)?;
    let (report, wrong) = verdict(&observations);
    let mut difference = |engine, change: &dyn Fn(&mut Options)| -> Result<_, Failure> {
        let mut options = launch.options(engine);
        change(&mut options);
        Ok(observations[0].difference(&Observation::take(
            &options,
            inputs,
            launch,
            stdin.rewound(),
        )?))
    };
    if let Some(engine) = wrong {
        print(report)?;
        let differs =
            |steps| Ok(difference(engine, &|it| it.optimizer_steps = Some(steps))?.is_some());
        print(culprit(differs)?)?;
    } else if let Some(report) = difference(Engine::Interp, &|it| it.assumes_nothing = true)? {
        print(format!("{report}\n{ABOUT_EXACT}"))?;
    } else {
        return print(report).map(|()| 0);
    }
    Ok(DIFFERENCE)
}

pub fn compare_links(command: &mut Command) -> Status {
    let (report, wrong) = link_verdict(command)?;
    print(report)?;
    let Some(engine) = wrong else { return Ok(0) };
    command.options().engine = Engine::Interp;
    let (reference, _) = command.link()?;
    command.options().engine = engine;
    print(culprit(|steps| {
        command.options().optimizer_steps = Some(steps);
        Ok(!command.link().is_ok_and(|(image, _)| *image == *reference))
    })?)?;
    Ok(DIFFERENCE)
}

pub fn program_verdict(
    inputs: &[Input],
    launch: &Launch,
    stdin: &mut Replay<impl BufRead>,
) -> Result<Verdict, Failure> {
    Ok(verdict(&observe_engines(inputs, launch, stdin)?))
}

fn observe_engines(
    inputs: &[Input],
    launch: &Launch,
    stdin: &mut Replay<impl BufRead>,
) -> Result<Vec<Observation>, Failure> {
    let observe =
        |&engine| Observation::take(&launch.options(engine), inputs, launch, stdin.rewound());
    Engine::ALL.iter().map(observe).collect()
}

pub fn link_verdict(command: &mut Command) -> Result<Verdict, Failure> {
    command.options().engine = Engine::Interp;
    let (reference, stats) = command.link()?;
    if stats.relocations == 0 {
        tell(
            "note: there is nothing to relocate; without --whole-archive, an archive gives only what is used",
        );
    }
    for &engine in &Engine::ALL[1..] {
        command.options().engine = engine;
        let difference = match command.link() {
            Ok((image, _)) => image_difference(&reference, engine, &image),
            Err(refusal) => Some(format!("interp links this and {engine} does not\n{refusal}")),
        };
        if let Some(difference) = difference {
            return Ok((difference, Some(engine)));
        }
    }
    let bytes = reference.len();
    let relocations = stats.relocations;
    Ok((format!("all engines agree: an image of {bytes} bytes, {relocations} relocations"), None))
}

/// Where an engine's image first departs from the interpreter's.
fn image_difference(reference: &[u8], engine: Engine, image: &[u8]) -> Option<String> {
    (reference != image).then(|| {
        let at = reference.iter().zip(image).take_while(|(a, b)| a == b).count();
        let [ours, theirs] = [reference, image].map(|side| &side[at..side.len().min(at + 8)]);
        let heading = format!("interp and {engine} differ in the image, at byte {at:#x}");
        format!("{heading}\n  interp  {ours:02x?}\n  {engine:<8}{theirs:02x?}")
    })
}

/// The first observation is the reference.
fn verdict(observations: &[Observation]) -> Verdict {
    let reference = &observations[0];
    match observations[1..].iter().find_map(|it| Some((reference.difference(it)?, it.engine))) {
        Some((difference, engine)) => (difference, Some(engine)),
        None => (
            format!(
                "all engines agree: {} bytes of output, {}",
                reference.stdout.len(),
                reference.ending()
            ),
            None,
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observation::tests::observe;

    #[test]
    fn a_wrong_image_is_reported_with_the_first_difference() {
        assert_eq!(image_difference(&[1, 2, 3], Engine::Jit, &[1, 2, 3]), None);
        assert_eq!(
            image_difference(&[1, 2, 3], Engine::Jit, &[1, 15]).unwrap(),
            "interp and jit differ in the image, at byte 0x1\n  interp  [02, 03]\n  jit     [0f]"
        );
    }

    #[test]
    fn a_wrong_engine_result_is_reported_with_the_first_difference() {
        let mut observations: Vec<_> = Engine::ALL
            .iter()
            .map(|&engine| observe(engine, ": MAIN 12 >d CR 345 >d CR ;"))
            .collect();
        assert_eq!(
            verdict(&observations),
            ("all engines agree: 7 bytes of output, status 0".into(), None)
        );
        observations[2].stdout[4] = b'9';
        let report = "interp and tiered differ in output, at byte 4 (line 2)\n  interp  \"345\\n\"\n  tiered  \"395\\n\"";
        assert_eq!(verdict(&observations), (report.into(), Some(Engine::Tiered)));
    }
}
