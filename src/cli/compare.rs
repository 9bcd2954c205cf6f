//! `cairn compare`

use std::io;

use cairn::Engine;

use crate::failure::{DIFFERENCE, Status, print};
use crate::flags::Launch;
use crate::observation::Observation;
use crate::replay::Replay;

/// Run on every engine, and show the first difference in output, status or trap
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn compare examples/primes.st -- 100000")]
pub struct Args {
    #[command(flatten)]
    launch: Launch,
}

pub fn execute(Args { launch }: Args) -> Status {
    let inputs = launch.files.open()?;
    let mut stdin = Replay::new(io::stdin().lock());
    let observations = Engine::ALL
        .iter()
        .map(|&engine| Observation::take(engine, &inputs, &launch, stdin.rewound()));
    let (report, status) = verdict(&observations.collect::<Result<Vec<_>, _>>()?);
    print(report).map(|()| status)
}

/// The first observation is the yardstick.
fn verdict(observations: &[Observation]) -> (String, u8) {
    let yardstick = &observations[0];
    match observations[1..].iter().find_map(|other| yardstick.difference(other)) {
        Some(difference) => (difference, DIFFERENCE),
        None => (
            format!(
                "all engines agree: {} bytes of output, {}",
                yardstick.stdout.len(),
                yardstick.ending()
            ),
            0,
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observation::tests::observe;

    #[test]
    fn a_wrong_engine_result_is_reported_with_the_first_difference() {
        let mut observations: Vec<_> = Engine::ALL
            .iter()
            .map(|&engine| observe(engine, ": MAIN 12 >d CR 345 >d CR ;"))
            .collect();
        assert_eq!(
            verdict(&observations),
            ("all engines agree: 7 bytes of output, status 0".into(), 0)
        );
        observations[2].stdout[4] = b'9';
        let report = "interp and tiered differ in output, at byte 4 (line 2)\n  interp  \"345\\n\"\n  tiered  \"395\\n\"";
        assert_eq!(verdict(&observations), (report.into(), 1));
    }
}
