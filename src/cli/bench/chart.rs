//! The report as an SVG chart: groups of bars, each bar divided into its phases.

use cairn::Engine;

use super::link_report::LinkReport;
use super::report::{PHASES, Report};
use super::summary::{Timing, show_time};

const COLOURS: [&str; 8] =
    ["#9aa5b1", "#e69f00", "#cc79a7", "#0072b2", "#009e73", "#f0e442", "#d55e00", "#56b4e9"];
const WIDTH: usize = 760;
const LONGEST_BAR: f64 = 400.0;
const CHARACTER: usize = 8;
const LONGEST_LABEL: usize = 32;
const LONGEST_TITLE: usize = 90;
const ROW: usize = 28;

struct Bar {
    label: String,
    parts: Vec<f64>,
    figure: String,
}

struct Canvas {
    elements: Vec<String>,
    y: usize,
}

pub fn draw(report: &Report) -> String {
    let mut canvas = Canvas { elements: Vec::new(), y: 0 };
    let engines = report.rows.iter().map(|row| Bar {
        label: row.engine.to_string(),
        parts: medians(&row.phases),
        figure: format!("{}, {:.2}x", show_time(row.total.median), row.speedup),
    });
    canvas.group(&report.name, engines.collect(), &PHASES);
    report.link.iter().for_each(|link| draw_link(&mut canvas, link));
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
{}
</svg>
"#,
        canvas.y + 10,
        canvas.elements.join("\n")
    )
}

fn draw_link(canvas: &mut Canvas, link: &LinkReport) {
    let relocate = link.phase_names.iter().position(|&name| name == "relocate").unwrap_or(0);
    let engines = Engine::ALL.iter().zip(&link.phases).map(|(engine, phases)| Bar {
        label: engine.to_string(),
        parts: medians(phases),
        figure: format!("relocate: {}", show_time(phases[relocate].median)),
    });
    canvas.group("The linker's phases", engines.collect(), &link.phase_names);
    let processes = link.processes.iter().map(|process| Bar {
        label: process.linker.clone(),
        parts: vec![process.total.median],
        figure: show_time(process.total.median),
    });
    canvas.group("Whole processes", processes.collect(), &[]);
    let types = link.types.iter().map(|(name, count)| Bar {
        label: name.clone(),
        parts: vec![*count as f64],
        figure: count.to_string(),
    });
    canvas.group("Relocations", types.collect(), &[]);
}

fn medians(phases: &[Timing]) -> Vec<f64> {
    phases.iter().map(|phase| phase.median).collect()
}

impl Canvas {
    fn group(&mut self, title: &str, bars: Vec<Bar>, legend: &[&str]) {
        let labels = bars.iter().map(|bar| bar.label.len().min(LONGEST_LABEL));
        let Some(left) = labels.max().map(|longest| 20 + CHARACTER * longest) else { return };
        let title = escape(title, LONGEST_TITLE);
        self.elements
            .push(format!(r#"<text x="10" y="{}" font-weight="bold">{title}</text>"#, self.y + 24));
        self.y += 36;
        let longest =
            bars.iter().map(|bar| bar.parts.iter().sum()).fold(f64::MIN_POSITIVE, f64::max);
        for Bar { label, parts, figure } in bars {
            let mut x = left as f64;
            for (part, colour) in parts.into_iter().zip(COLOURS) {
                let width = LONGEST_BAR * part / longest;
                self.rectangle(x, width, 22, colour);
                x += width;
            }
            self.text(10.0, 16, &escape(&label, LONGEST_LABEL));
            self.text(x + 8.0, 16, &figure);
            self.y += ROW;
        }
        for ((x, name), colour) in (left..).step_by(80).zip(legend).zip(COLOURS) {
            self.rectangle(x as f64, 12.0, 12, colour);
            self.text(x as f64 + 17.0, 11, name);
        }
        self.y += if legend.is_empty() { 0 } else { 16 };
    }

    fn rectangle(&mut self, x: f64, width: f64, height: usize, colour: &str) {
        let y = self.y;
        self.elements.push(format!(
            r#"<rect x="{x:.1}" y="{y}" width="{width:.1}" height="{height}" fill="{colour}"/>"#
        ));
    }

    fn text(&mut self, x: f64, baseline: usize, text: &str) {
        self.elements.push(format!(r#"<text x="{x:.1}" y="{}">{text}</text>"#, self.y + baseline));
    }
}

/// XML cannot hold control characters at all, so they are replaced.
fn escape(text: &str, longest: usize) -> String {
    let ending = if text.chars().count() > longest { "…" } else { "" };
    let text: String = text.chars().take(longest).chain(ending.chars()).collect();
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(char::is_control, "?")
}
