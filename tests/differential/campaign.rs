//! Goes through seeds, says which one failed, and counts what the programs did.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Once;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, process, thread};

use crate::dice::Dice;

/// Programs take milliseconds, so one that takes this long was compiled into an endless loop.
const HUNG_AFTER: Duration = Duration::from_secs(120);

/// With fewer programs, shares say nothing about the generator.
const FAIR_SAMPLE: u64 = 100;

thread_local! {
    static SEED: Cell<u64> = const { Cell::new(0) };
}

/// How many programs showed each behaviour.
#[derive(Default)]
pub struct Tally {
    programs: u64,
    counts: BTreeMap<String, u64>,
}

impl Tally {
    pub fn count(&mut self, behaviour: impl Into<String>) {
        *self.counts.entry(behaviour.into()).or_default() += 1;
    }

    /// Fails unless each behaviour was seen, in at least the given percentage of programs.
    fn assert_covers(&self, required: &[(&str, u64)]) {
        for &(behaviour, percent) in required {
            let seen = self.counts.get(behaviour).copied().unwrap_or(0);
            assert!(
                seen > 0 && seen * 100 >= percent * self.programs,
                "the generator has gone stale: only {seen} programs with `{behaviour}`"
            );
        }
    }
}

/// Prints the program if the test fails while this lives.
pub struct ShownOnFailure(pub String);

impl Drop for ShownOnFailure {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("{}\nto repeat: CAIRN_SEED={} CAIRN_PROGRAMS=1", self.0, SEED.get());
        }
    }
}

/// Calls `check` once per seed. `required` guards against a generator whose programs do nothing.
pub fn run(
    language: &'static str,
    quick_slice: u64,
    required: &[(&str, u64)],
    check: impl Fn(&mut Dice, &mut Tally),
) {
    let first = variable("CAIRN_SEED").unwrap_or(0);
    let budget = variable("CAIRN_SECONDS").map(Duration::from_secs);
    let count = variable("CAIRN_PROGRAMS").or(budget.map(|_| u64::MAX)).unwrap_or(quick_slice);
    let (started, mut tally) = (Instant::now(), Tally::default());
    let watchdog = watch_for_hangs(language);
    // The handler for guard pages comes after this one, and must not be replaced.
    static ONCE: Once = Once::new();
    ONCE.call_once(report_crashes);
    while tally.programs < count && budget.is_none_or(|budget| started.elapsed() < budget) {
        SEED.set(first.wrapping_add(tally.programs));
        watchdog.send(SEED.get()).unwrap();
        check(&mut Dice::new(SEED.get()), &mut tally);
        tally.programs += 1;
    }
    let Tally { programs, counts } = &tally;
    let seconds = started.elapsed().as_secs_f64();
    tell(format!(
        "{language}: {programs} programs from seed {first} in {seconds:.1} s: {counts:?}"
    ));
    if *programs >= quick_slice.max(FAIR_SAMPLE) {
        tally.assert_covers(required);
    } else {
        tell(format!("{language}: too few programs to judge the generator's coverage"));
    }
}

fn variable(name: &str) -> Option<u64> {
    let text = env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`")))
}

/// Unlike `eprintln`, this is not captured by the test runner.
fn tell(line: String) {
    io::stderr().write_all((line + "\n").as_bytes()).unwrap();
}

fn watch_for_hangs(language: &'static str) -> mpsc::Sender<u64> {
    let (sender, seeds) = mpsc::channel();
    thread::spawn(move || {
        let mut latest = 0;
        loop {
            match seeds.recv_timeout(HUNG_AFTER) {
                Ok(seed) => latest = seed,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    tell(format!("{language}: CAIRN_SEED={latest} hangs"));
                    process::exit(1);
                }
            }
        }
    });
    sender
}

/// Wrong machine code may kill the process, which would otherwise lose the seed.
fn report_crashes() {
    extern "C" fn name_seed(signal: i32) {
        let mut line = io::Cursor::new([0; 80]);
        let _ = writeln!(line, "CAIRN_SEED={} died of signal {signal}", SEED.get());
        // SAFETY: the buffer holds `position` bytes, and both calls are async-signal-safe.
        unsafe {
            libc::write(2, line.get_ref().as_ptr().cast(), line.position() as usize);
            libc::_exit(1);
        }
    }
    for signal in [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE] {
        // SAFETY: the handler neither allocates nor returns.
        unsafe { libc::signal(signal, name_seed as extern "C" fn(i32) as libc::sighandler_t) };
    }
}
