//! Runs one program under every engine setting and checks that they cannot be told apart.

use cairn::{Engine, Error, Input, Options, Outcome, Program, TrapKind};

/// A program with everything that it is given.
#[derive(Clone, Default)]
pub struct Launch {
    pub inputs: Vec<Input>,
    pub options: Options,
    pub args: Vec<String>,
    pub stdin: Vec<u8>,
}

/// One way to run a program.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub engine: Engine,
    pub hot_threshold: u32,
    pub inline: bool,
    /// If given, the optimiser stops after so many steps, and its IR is evaluated instead of compiled.
    pub optimizer_steps: Option<usize>,
    pub background: bool,
    /// Whether the front end does without its analyses.
    pub assumes_nothing: bool,
    pub guard_pages: bool,
    /// Whether hot code gets baseline code first, however small the program is.
    pub baseline: bool,
    /// Whether machine code checks the accesses that were proved safe.
    pub checks_proofs: bool,
}

impl Setting {
    pub fn new(engine: Engine, hot_threshold: u32, inline: bool) -> Self {
        Self {
            engine,
            hot_threshold,
            inline,
            optimizer_steps: None,
            background: false,
            assumes_nothing: false,
            guard_pages: false,
            baseline: false,
            checks_proofs: false,
        }
    }

    /// The interpreter comes first, and the command's default last. `small_threshold` moves the tier
    /// changes around.
    pub fn all(small_threshold: u32) -> [Self; 8] {
        let default = Options::default().hot_threshold;
        let guarded = |setting| Self { guard_pages: true, ..setting };
        let with_baseline = |setting| Self { baseline: true, ..setting };
        [
            Self::new(Engine::Interp, default, true),
            Self::new(Engine::Jit, default, true),
            guarded(Self::new(Engine::Jit, default, false)),
            with_baseline(Self::new(Engine::Tiered, 1, true)),
            Self::new(Engine::Tiered, small_threshold, true),
            guarded(Self::new(Engine::Tiered, 1, true)),
            guarded(with_baseline(Self::new(Engine::Tiered, small_threshold, true))),
            guarded(Self::new(Engine::Tiered, default, true)),
        ]
    }

    pub fn applied_to(self, options: &Options) -> Options {
        let mut options = options.clone();
        (options.engine, options.hot_threshold, options.inline) =
            (self.engine, self.hot_threshold, self.inline);
        options.optimizer_steps = self.optimizer_steps;
        options.background = Some(self.background);
        options.assumes_nothing = self.assumes_nothing;
        options.guard_pages = self.guard_pages;
        options.checks_proofs = self.checks_proofs;
        if self.baseline {
            options.baseline_size = 0;
        }
        options
    }
}

/// What one run did.
pub struct Observation {
    pub setting: Setting,
    pub output: Vec<u8>,
    pub outcome: Outcome,
}

impl Launch {
    pub fn observe(&self, setting: Setting) -> Result<Observation, Error> {
        let program = Program::load(&self.inputs, &setting.applied_to(&self.options))?;
        let mut output = Vec::new();
        let run = program.run().args(&self.args).stdin(&self.stdin[..]);
        let outcome = run.stdout(&mut output).finish()?;
        Ok(Observation { setting, output, outcome })
    }
}

impl Observation {
    pub fn trap_kind(&self) -> Option<TrapKind> {
        self.outcome.trap.as_ref().map(|trap| trap.kind())
    }

    /// The status, or the trap's whole message.
    pub fn ending(&self) -> String {
        let Outcome { status, trap, .. } = &self.outcome;
        trap.as_ref().map_or_else(|| format!("status {status}"), |trap| trap.to_string())
    }

    pub fn compiled_a_running_loop(&self) -> bool {
        self.outcome.stats.compiled.iter().any(|each| each.reason.contains("hot loop"))
    }

    /// Fails if the engine left its work to another, which could hide a wrong result.
    pub fn assert_engine_did_the_work(&self) {
        let (setting, stats) = (self.setting, &self.outcome.stats);
        let as_promised = match setting.engine {
            Engine::Interp => stats.native_entries == 0 && stats.compiled.is_empty(),
            Engine::Jit => stats.native_entries > 0 && stats.interpreted == 0,
            _ => setting.hot_threshold > 1 || setting.background || stats.native_entries > 0,
        };
        assert!(as_promised && stats.refused.is_empty(), "{setting:?} ran as:\n{stats}");
    }

    pub fn assert_agrees_with(&self, reference: &Self) {
        let who = format!("{:?} against {:?}", self.setting, reference.setting.engine);
        let may_strike_anywhere = self.trap_kind() == reference.trap_kind()
            && matches!(self.trap_kind(), Some(TrapKind::StackOverflow | TrapKind::Timeout));
        let shared = self.output.len().min(reference.output.len());
        if may_strike_anywhere {
            return assert_same_output(&who, &self.output[..shared], &reference.output[..shared]);
        }
        assert_same_output(&who, &self.output, &reference.output);
        assert!(
            (self.outcome.status, &self.outcome.trap)
                == (reference.outcome.status, &reference.outcome.trap),
            "{who} ended with\n{}\ninstead of\n{}",
            self.ending(),
            reference.ending()
        );
    }
}

/// Shows only the first difference, since outputs can be long.
#[track_caller]
pub fn assert_same_output(who: &str, actual: &[u8], expected: &[u8]) {
    let at = actual.iter().zip(expected).take_while(|(a, b)| a == b).count();
    let around = |bytes: &[u8]| {
        bytes[at.saturating_sub(40)..bytes.len().min(at + 40)].escape_ascii().to_string()
    };
    assert!(
        actual == expected,
        "{who}: output differs at byte {at}\n  actual: {}\nexpected: {}",
        around(actual),
        around(expected)
    );
}
