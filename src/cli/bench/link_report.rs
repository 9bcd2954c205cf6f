//! What `bench` adds for an ELF link: the linker's phases, the relocation types, and other linkers.

use std::fmt;

use cairn::Engine;
use serde_json::{Value, json};

use super::rivals::TimedLinker;
use super::summary::{Sample, Timing, show_time};

pub struct LinkReport {
    pub phase_names: Vec<&'static str>,
    /// By engine, and then by phase.
    pub phases: Vec<Vec<Timing>>,
    /// The most frequent first.
    pub types: Vec<(String, u64)>,
    /// cairn is the first, if there are any.
    pub processes: Vec<Process>,
}

pub struct Process {
    pub linker: String,
    pub total: Timing,
    /// cairn's median over this one's.
    pub ratio: f64,
    output_bytes: u64,
}

impl LinkReport {
    pub fn new(samples: &[Vec<Sample>], rivals: &[TimedLinker]) -> Self {
        let first = &samples[0][0].stats;
        let of_engine = |samples: &Vec<Sample>| {
            let of_phase = |nth: usize| Timing::of(samples.iter().map(|it| it.stats.phases[nth].1));
            (0..first.phases.len()).map(of_phase).collect()
        };
        let total = |rival: &TimedLinker| Timing::of(rival.times.iter().copied());
        let process = |rival: &TimedLinker| Process {
            linker: rival.name.clone(),
            total: total(rival),
            ratio: total(&rivals[0]).median / total(rival).median,
            output_bytes: rival.output_bytes,
        };
        Self {
            phase_names: first.phases.iter().map(|&(name, _)| name).collect(),
            phases: samples.iter().map(of_engine).collect(),
            types: first.relocation_types.clone(),
            processes: rivals.iter().map(process).collect(),
        }
    }

    pub fn add_to_json(&self, report: &mut Value) {
        for (engine, phases) in self.phases.iter().enumerate() {
            let named = self.phase_names.iter().zip(phases);
            report["engines"][engine]["phase_seconds"] =
                named.map(|(&name, time)| (name, time.to_json())).collect();
        }
        report["relocation_types"] =
            self.types.iter().map(|(name, count)| (name, *count)).collect();
        let process = |it: &Process| {
            json!({
                "linker": it.linker,
                "total_seconds": it.total.to_json(),
                "output_bytes": it.output_bytes,
                "cairn_over_this": it.ratio,
            })
        };
        report["linkers"] = self.processes.iter().map(process).collect();
    }
}

impl fmt::Display for LinkReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<7}", "phase")?;
        self.phase_names.iter().try_for_each(|name| write!(f, "{name:>9}"))?;
        for (engine, phases) in Engine::ALL.iter().zip(&self.phases) {
            write!(f, "\n{engine:<7}")?;
            phases.iter().try_for_each(|time| write!(f, "{:>9}", show_time(time.median)))?;
        }
        write!(f, "\n\n{:>10}  type\n", "count")?;
        self.types.iter().try_for_each(|(name, count)| writeln!(f, "{count:>10}  {name}"))?;
        let Some(width) = self.processes.iter().map(|it| it.linker.len().max(7)).max() else {
            return Ok(());
        };
        writeln!(
            f,
            "\n{:<width$}{:>9}{:>9}{:>12}{:>14}",
            "process", "total", "spread", "bytes", "cairn's time"
        )?;
        self.processes.iter().try_for_each(|Process { linker, total, ratio, output_bytes }| {
            let time = show_time(total.median);
            writeln!(
                f,
                "{linker:<width$}{time:>9}{:>9}{output_bytes:>12}{ratio:>13.2}x",
                total.spread()
            )
        })
    }
}
