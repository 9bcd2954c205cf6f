//! Holds every engine to what an evaluator says that a program does.

use std::time::Duration;

use cairn::TrapKind;

use crate::campaign::{ShownOnFailure, Tally};
use crate::dice::Dice;
use crate::engines::{Launch, Observation, Setting, assert_same_output};

pub const ENDS_NORMALLY: &str = "ends normally";
pub const PRINTS: &str = "prints";
pub const LOOP_ENTERED: &str = "loop compiled in mid-run";
pub const IN_PIECES: &str = "compiled in pieces";
pub const OPTIMIZED_AFTER_BASELINE: &str = "optimised after baseline code";
pub const HOT_BY_DEFAULT: &str = "hot at the default threshold";

/// How many frames a `Trap` keeps.
const KEPT_FRAMES: usize = 256;

/// How an evaluator's run ended.
#[derive(Debug)]
pub enum End {
    Status(u8),
    /// With the place of each frame, the innermost first.
    Trap(TrapKind, Vec<String>),
    /// It needs more stack than `SMALL_STACK`, by far.
    Overflow,
    /// The language does not say what comes next. The engines must still agree.
    Unspecified,
    /// The evaluator gave up, so the program is not run.
    TooLong,
}

/// Makes runaway programs end soon.
const SMALL_STACK: usize = 256 << 10;

pub struct Expected {
    pub output: Vec<u8>,
    pub end: End,
}

pub fn check(
    mut launch: Launch,
    listing: &str,
    expected: &Expected,
    dice: &mut Dice,
    tally: &mut Tally,
) {
    if dice.one_in(4) {
        // Ordinary programs are then pruned, and cut into pieces.
        launch.options.max_whole = dice.pick(&[30, 100, 400]);
    }
    let Launch { options, args, stdin, .. } = &launch;
    let stdin = stdin.escape_ascii();
    let _shown =
        ShownOnFailure(format!("{listing}\n{options:?}\nargs {args:?}, stdin \"{stdin}\""));
    tally.count(match &expected.end {
        End::Status(_) => ENDS_NORMALLY.into(),
        End::Trap(kind, _) => format!("{kind:?}"),
        other => format!("{other:?}"),
    });
    let largest_threshold = dice.pick(&[4, 12, 100]);
    let mut settings = Setting::all(dice.within(2..=largest_threshold) as u32).to_vec();
    // Each setting gets its turn with guard pages and without.
    if dice.one_in(2) {
        for setting in &mut settings {
            setting.guard_pages = !setting.guard_pages;
        }
    }
    // Without the code generator: after some step of the optimiser, and after the last.
    let steps = cairn::optimizer_step_names().count();
    let evaluated = [(1, dice.below(steps)), (4, steps)]
        .map(|(like, steps)| Setting { optimizer_steps: Some(steps), ..settings[like] });
    let mut more = evaluated.to_vec();
    // Where the language does not say what happens, the two translations may differ.
    if !matches!(expected.end, End::Unspecified) {
        more.push(Setting { assumes_nothing: true, ..settings[dice.below(2)] });
    }
    more.push(Setting { background: true, baseline: dice.one_in(2), ..settings[4] });
    more.extend([1, 4].map(|like| Setting { checks_proofs: true, ..settings[like] }));
    settings.splice(1..1, more);
    match expected.end {
        End::TooLong => return,
        End::Overflow => launch.options.stack_bytes = SMALL_STACK,
        End::Unspecified if !ends_soon(&launch, settings[0]) => return tally.count("endless"),
        // A time limit adds checks to the generated code.
        _ if dice.one_in(8) => launch.options.timeout = Some(Duration::from_secs(3600)),
        _ => {}
    }

    let observe = |setting| {
        launch.observe(setting).unwrap_or_else(|error| panic!("{setting:?} refused it: {error}"))
    };
    let runs: Vec<_> = settings.into_iter().map(observe).collect();
    for run in &runs {
        expected.assert_met_by(run);
        run.assert_agrees_with(&runs[0]);
        run.assert_engine_did_the_work();
    }
    let by_default = &runs[runs.len() - 1];
    for (behaviour, seen) in [
        (PRINTS, !expected.output.is_empty()),
        (LOOP_ENTERED, runs.iter().any(Observation::compiled_a_running_loop)),
        (IN_PIECES, runs.iter().any(compiled_in_pieces)),
        (OPTIMIZED_AFTER_BASELINE, runs.iter().any(left_baseline_code)),
        (HOT_BY_DEFAULT, by_default.outcome.stats.native_entries > 0),
    ] {
        if seen {
            tally.count(behaviour);
        }
    }
}

fn compiled_in_pieces(run: &Observation) -> bool {
    run.outcome.stats.compiled.iter().any(|each| each.name.contains("piece"))
}

fn left_baseline_code(run: &Observation) -> bool {
    run.outcome.stats.compiled.iter().any(|each| each.reason == "still hot")
}

fn ends_soon(launch: &Launch, interpreter: Setting) -> bool {
    let mut limited = launch.clone();
    limited.options.timeout = Some(Duration::from_millis(200));
    limited.observe(interpreter).unwrap().trap_kind() != Some(TrapKind::Timeout)
}

impl Expected {
    fn assert_met_by(&self, run: &Observation) {
        let who = format!("{:?} against the evaluator", run.setting);
        let shared = run.output.len().min(self.output.len());
        let (actual, expected) = match self.end {
            End::Overflow => (&run.output[..shared], &self.output[..shared]),
            End::Unspecified => (&run.output[..shared], &self.output[..]),
            _ => (&run.output[..], &self.output[..]),
        };
        assert_same_output(&who, actual, expected);
        let ends_alike = match (&self.end, &run.outcome.trap) {
            (End::Status(status), None) => run.outcome.status == *status,
            (End::Trap(kind, places), Some(trap)) => {
                let frames = trap.frames().iter().map(|frame| &frame.place);
                (trap.kind(), run.outcome.status) == (*kind, 70)
                    && frames.eq(places.iter().take(KEPT_FRAMES))
            }
            (End::Overflow, Some(trap)) => trap.kind() == TrapKind::StackOverflow,
            (end, _) => matches!(end, End::Unspecified),
        };
        assert!(ends_alike, "{who} ended with\n{}\ninstead of {:?}", run.ending(), self.end);
    }
}
