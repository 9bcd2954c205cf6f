//! From timings to figures, as a table or as JSON.

use std::fmt;

use cairn::Engine;
use serde_json::{Value, json};

use super::link_report::LinkReport;
use super::summary::{Sample, Timing, show_time};

pub const PHASES: [&str; 4] = ["load", "link", "compile", "run"];

pub struct EngineRow {
    pub engine: Engine,
    /// In the order of [`PHASES`].
    pub phases: [Timing; 4],
    pub total: Timing,
    /// The interpreter's total over this one's.
    pub speedup: f64,
    relocations_per_second: Option<f64>,
    compiled: usize,
}

pub struct Report {
    pub name: String,
    verdict: String,
    repeats: usize,
    relocations: u64,
    pub rows: Vec<EngineRow>,
    pub link: Option<LinkReport>,
}

impl Report {
    /// `samples` has at least one for each of [`Engine::ALL`].
    pub fn new(name: String, verdict: String, samples: &[Vec<Sample>]) -> Self {
        let total = |samples: &[Sample]| Timing::of(samples.iter().map(|sample| sample.total));
        let reference = total(&samples[0]).median;
        let relocations = samples[0][0].stats.relocations;
        let row = |(&engine, samples): (&Engine, &Vec<Sample>)| {
            let times =
                |Sample { stats, .. }: &Sample| [stats.load, stats.link, stats.compile, stats.run];
            let phases = std::array::from_fn(|phase| {
                Timing::of(samples.iter().map(|sample| times(sample)[phase]))
            });
            let total = total(samples);
            let link: Timing = phases[1];
            let relocations_per_second =
                (relocations > 0 && link.median > 0.0).then(|| relocations as f64 / link.median);
            EngineRow {
                engine,
                phases,
                total,
                speedup: reference / total.median,
                relocations_per_second,
                compiled: samples[0].stats.compiled.len(),
            }
        };
        Self {
            name,
            verdict,
            repeats: samples[0].len(),
            relocations,
            rows: Engine::ALL.iter().zip(samples).map(row).collect(),
            link: None,
        }
    }

    pub fn to_json(&self) -> Value {
        let engines = self.rows.iter().map(|row| {
            let mut fields = json!({ "engine": row.engine.to_string() });
            for (phase, summary) in PHASES.into_iter().zip(row.phases).chain([("total", row.total)])
            {
                fields[format!("{phase}_seconds")] = summary.to_json();
            }
            fields["relocations_per_second"] = json!(row.relocations_per_second);
            fields["compiled"] = json!(row.compiled);
            fields["speedup"] = json!(row.speedup);
            fields
        });
        let mut report = json!({ "input": self.name, "repeats": self.repeats, "relocations": self.relocations, "engines": engines.collect::<Value>() });
        self.link.iter().for_each(|link| link.add_to_json(&mut report));
        report
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = |name: &dyn fmt::Display, cells: &[String]| {
            writeln!(
                f,
                "{name:<7}{}",
                cells.iter().map(|cell| format!("{cell:>9}")).collect::<String>()
            )
        };
        line(
            &"engine",
            &PHASES
                .into_iter()
                .chain(["total", "spread", "relocs/s", "speed-up"])
                .map(String::from)
                .collect::<Vec<_>>(),
        )?;
        for row in &self.rows {
            let mut cells: Vec<_> =
                row.phases.iter().chain([&row.total]).map(|time| show_time(time.median)).collect();
            cells.push(row.total.spread());
            cells.push(
                row.relocations_per_second.map_or("-".into(), |rate| format!("{:.2}M", rate / 1e6)),
            );
            cells.push(format!("{:.2}x", row.speedup));
            line(&row.engine, &cells)?;
        }
        self.link.iter().try_for_each(|link| write!(f, "\n{link}"))?;
        write!(
            f,
            "\n{}\nmedians of {} runs; spread is the range of the totals",
            self.verdict, self.repeats
        )
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use cairn::Stats;

    use super::*;

    #[test]
    fn figures_are_medians_relative_to_the_interpreter() {
        let sample = |total: u64| {
            let mut stats = Stats::default();
            stats.link = Duration::from_millis(total / 2);
            stats.relocations = 1_000_000;
            Sample { total: Duration::from_millis(total), stats }
        };
        let samples =
            [[400, 100, 200, 900], [100; 4], [30; 4]].map(|totals| totals.map(sample).to_vec());
        let report = Report::new("a.m7".into(), "agreed".into(), &samples);
        let lines: Vec<_> = report
            .to_string()
            .lines()
            .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect();
        assert_eq!(lines[1], "interp - 150 ms - - 300 ms 267% 6.67M 1.00x");
        assert_eq!(lines[3], "tiered - 15.0 ms - - 30.0 ms 0% 66.67M 10.00x");
        assert_eq!(report.to_json()["engines"][1]["relocations_per_second"], 2e7);
        assert_eq!(report.to_json()["engines"][0]["total_seconds"]["max"], 0.9);
    }
}
