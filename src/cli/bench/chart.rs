//! The report as an SVG chart: one bar per engine, divided into its phases.

use super::report::{PHASES, Report, show_time};

const COLOURS: [&str; 4] = ["#9aa5b1", "#e69f00", "#cc79a7", "#0072b2"];
const LEFT: f64 = 70.0;
const LONGEST_BAR: f64 = 430.0;
const ROW: usize = 34;

pub fn draw(report: &Report) -> String {
    let legend_y = 60 + ROW * report.rows.len();
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="660" height="{}" font-family="sans-serif" font-size="13">"#,
            legend_y + 16
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        format!(r#"<text x="10" y="24" font-weight="bold">{}</text>"#, escape(&report.name)),
    ];
    let longest = report
        .rows
        .iter()
        .map(|row| row.phases.iter().map(|phase| phase.median).sum())
        .fold(f64::MIN_POSITIVE, f64::max);
    for (y, row) in (40..).step_by(ROW).zip(&report.rows) {
        let mut x = LEFT;
        for (phase, colour) in row.phases.iter().zip(COLOURS) {
            let width = LONGEST_BAR * phase.median / longest;
            parts.push(format!(
                r#"<rect x="{x:.1}" y="{y}" width="{width:.1}" height="24" fill="{colour}"/>"#
            ));
            x += width;
        }
        let (baseline, total) = (y + 17, show_time(row.total.median));
        parts.push(format!(r#"<text x="10" y="{baseline}">{}</text>"#, row.engine));
        parts.push(format!(
            r#"<text x="{:.1}" y="{baseline}">{total}, {:.2}x</text>"#,
            x + 8.0,
            row.speedup
        ));
    }
    for (x, (phase, colour)) in (LEFT as usize..).step_by(90).zip(PHASES.into_iter().zip(COLOURS)) {
        parts.push(format!(
            r#"<rect x="{x}" y="{}" width="12" height="12" fill="{colour}"/>"#,
            legend_y - 11
        ));
        parts.push(format!(r#"<text x="{}" y="{legend_y}">{phase}</text>"#, x + 17));
    }
    parts.join("\n") + "\n</svg>\n"
}

/// XML cannot hold control characters at all, so they are replaced.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(char::is_control, "?")
}
