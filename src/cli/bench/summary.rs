//! Timings, and how they are shown.

use std::time::Duration;

use cairn::Stats;
use serde_json::{Value, json};

#[derive(Clone)]
pub struct Sample {
    pub total: Duration,
    pub stats: Stats,
}

/// Of several timings, in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Timing {
    pub fn of(times: impl Iterator<Item = Duration>) -> Self {
        let mut seconds: Vec<_> = times.map(|time| time.as_secs_f64()).collect();
        seconds.sort_by(f64::total_cmp);
        let last = seconds.len() - 1;
        Self {
            median: seconds[last / 2].midpoint(seconds[last.div_ceil(2)]),
            min: seconds[0],
            max: seconds[last],
        }
    }

    /// The range, as a part of the median.
    pub fn spread(self) -> String {
        format!("{:.0}%", 100.0 * (self.max - self.min) / self.median)
    }

    pub fn to_json(self) -> Value {
        json!({ "median": self.median, "min": self.min, "max": self.max })
    }
}

/// A time with about three digits.
pub fn show_time(seconds: f64) -> String {
    let (value, unit) = match seconds {
        0.0 => return "-".into(),
        ..1e-3 => (seconds * 1e6, "us"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{value:.*} {unit}", usize::from(value < 100.0) + usize::from(value < 10.0))
}
