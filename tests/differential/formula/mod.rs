//! Random relocation formulas, evaluated once and applied to batches of records.

mod evaluate;
mod generate;

use cairn::{Endian, Engine, Error, ErrorKind, Formula, Options, Stats};
use evaluate::{Fault, Machine};

use crate::campaign::{self, ShownOnFailure, Tally};
use crate::dice::Dice;
use crate::engines::Setting;

const BUFFER_LEN: usize = 64;

#[test]
fn engines_agree_with_the_evaluator() {
    let required = [
        ("gives a value", 50),
        ("patches bytes", 25),
        ("whole batch applies", 15),
        ("a later record fails", 10),
        (evaluate::UNDERFLOW, 0),
        (evaluate::DIVISION, 0),
        (evaluate::OUTSIDE, 0),
        (evaluate::TOO_WIDE, 0),
        (evaluate::LEFTOVERS, 0),
        (evaluate::NOT_SET, 0),
    ];
    campaign::run("formula", 1500, &required, |dice, tally| {
        let (width, endian) = (dice.width(), dice.pick(&[Endian::Little, Endian::Big]));
        let text = generate::formula(dice, width.bits());
        let _shown = ShownOnFailure(format!("{text}\n{width:?}, {endian:?}"));
        let formula = Formula::parse(&text, width, endian).unwrap_or_else(|why| panic!("{why}"));
        let mut names = generate::INPUTS.to_vec();
        dice.shuffle(&mut names);
        if dice.one_in(10) {
            names.truncate(names.len() - 3);
        }
        let bytes = (0..BUFFER_LEN).map(|_| dice.integer(8) as u8).collect();
        let machine = Machine::new(&text, width.bits(), endian == Endian::Big);
        let trial = Trial { formula, machine, names, bytes };
        trial.evaluate_once(dice, tally);
        trial.apply_batch(dice, tally);
    });
}

struct Trial<'a> {
    formula: Formula,
    machine: Machine<'a>,
    /// The inputs that are set.
    names: Vec<&'static str>,
    bytes: Vec<u8>,
}

impl Trial<'_> {
    /// A site's offset and its inputs.
    fn site(&self, dice: &mut Dice) -> (u64, Vec<(&'static str, u64)>) {
        let at = match dice.below(40) {
            0 => dice.integer(64) as u64,
            1..=3 => dice.within(0..=9) as u64,
            4..=6 => BUFFER_LEN as u64 - dice.below(10) as u64,
            _ => dice.within(24..=36) as u64,
        };
        let inputs = self.names.iter().map(|&name| match name.starts_with(['U', 'u']) {
            true => (name, dice.below(2) as u64),
            false => (name, dice.integer(64) as u64),
        });
        (at, inputs.collect())
    }

    fn evaluate_once(&self, dice: &mut Dice, tally: &mut Tally) {
        let (at, inputs) = self.site(dice);
        let _shown = ShownOnFailure(format!("at {at} of {:02x?} with {inputs:x?}", self.bytes));
        let mut after = self.bytes.clone();
        let expected = self.machine.run(&inputs, &mut after, at);
        tally.count(expected.as_ref().map_or_else(|fault| fault.message, |_| "gives a value"));
        if expected.is_err() {
            after.clone_from(&self.bytes);
        } else if after != self.bytes {
            tally.count("patches bytes");
        }
        for setting in settings() {
            let (mut bytes, options) =
                (self.bytes.clone(), setting.applied_to(&Options::default()));
            match (self.formula.evaluate(&inputs, &mut bytes, at, &options), &expected) {
                (Ok(actual), Ok(expected)) => {
                    assert_eq!((actual.value, actual.check), *expected, "{setting:?}");
                    assert_engine_did_the_work(setting, &actual.stats);
                }
                (Err(error), Err(fault)) => assert_describes(&error, fault),
                (actual, _) => panic!("{setting:?} gave {actual:?} instead of {expected:?}"),
            }
            assert_eq!(bytes, after, "{setting:?}");
        }
    }

    fn apply_batch(&self, dice: &mut Dice, tally: &mut Tally) {
        let address = dice.integer(64) as u64;
        let (mut records, mut after, mut failure) = (Vec::new(), self.bytes.clone(), None);
        // Failing records are mostly left out, so that batches get somewhere.
        let failures_from = dice.below(80);
        for attempt in 0..50 {
            let (at, mut inputs) = self.site(dice);
            let record: Vec<_> = [at].into_iter().chain(inputs.iter().map(|each| each.1)).collect();
            inputs.push(("P", address.wrapping_add(at)));
            if failure.is_none() {
                let mut patched = after.clone();
                match self.machine.run(&inputs, &mut patched, at) {
                    Ok((_, 0)) => {}
                    _ if attempt < failures_from => continue,
                    failed => failure = Some((records.len(), failed.err())),
                }
                after = patched;
            }
            records.push(record);
        }
        match failure {
            None if !records.is_empty() => tally.count("whole batch applies"),
            Some((1.., _)) => tally.count("a later record fails"),
            _ => {}
        }

        let Self { names, bytes, .. } = self;
        let _shown =
            ShownOnFailure(format!("{bytes:02x?} at {address:#x}\n{names:?}\n{records:x?}"));
        // A `Relocator` is always compiled, unless it is to be interpreted.
        for setting in settings().into_iter().filter(|setting| setting.hot_threshold == 1) {
            let options = setting.applied_to(&Options::default());
            let (relocator, mut bytes) =
                (self.formula.compile(names, &options).unwrap(), bytes.clone());
            match (relocator.apply(&mut bytes, address, &records.concat()), &failure) {
                (Ok(()), None) => {}
                (Err(error), Some((index, fault))) => {
                    let message = format!("{error}\n");
                    let names_record = match fault {
                        Some(_) => message.contains(&format!("in record {index}\n")),
                        None => message.contains(&format!("record {index} fails the formula's")),
                    };
                    assert!(names_record, "{setting:?} gave {error}\ninstead of {failure:?}");
                    assert_eq!(error.kind(), ErrorKind::Link);
                    fault.iter().for_each(|fault| assert_describes(&error, fault));
                }
                (actual, _) => panic!("{setting:?} gave {actual:?} instead of {failure:?}"),
            }
            assert_eq!(bytes, after, "{setting:?}");
            if !records.is_empty() {
                assert_engine_did_the_work(setting, &relocator.stats());
            }
        }
    }
}

fn assert_describes(error: &Error, fault: &Fault) {
    let message = error.to_string();
    assert!(
        message.contains(fault.message) && message.contains(&format!(":1:{}\n", fault.column)),
        "expected {fault:?}, not\n{message}"
    );
}

/// A formula has no calls, and is compiled whole or not at all.
fn settings() -> [Setting; 5] {
    let jit = Setting::new(Engine::Jit, 1, true);
    let tiered = |threshold| Setting::new(Engine::Tiered, threshold, true);
    let checked = Setting { checks_proofs: true, ..jit };
    [Setting::new(Engine::Interp, 1, true), jit, checked, tiered(1), tiered(u32::MAX)]
}

fn assert_engine_did_the_work(setting: Setting, stats: &Stats) {
    let must_compile = match setting.engine {
        Engine::Tiered => setting.hot_threshold == 1,
        engine => engine == Engine::Jit,
    };
    assert_eq!(
        (stats.native_entries > 0, stats.interpreted == 0, stats.refused.len()),
        (must_compile, must_compile, 0),
        "{setting:?}"
    );
}
