//! A kernel's code as text, with each row's part under that row's name.

use std::io::{self, Write};

use super::build::{build, share_code};
use super::positions::Positions;
use super::row::{RecordLayout, Row};
use super::{NAME, parameter_count};
use crate::engine::Standalone;
use crate::ir::{Line, write_lines};
use crate::options::{Endian, Options, Stage};
use crate::source::{Error, Pos, printable};

/// Writes the kernel that [`Kernel::new`](super::Kernel::new) makes of the same arguments.
pub(crate) fn dump(
    layout: RecordLayout,
    rows: &[Row],
    endian: Endian,
    stage: Stage,
    options: &Options,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let written = if stage == Stage::Source {
        write_formulas(rows, out)
    } else {
        let function = build(layout, rows, endian, parameter_count(rows));
        let positions = Positions::new(rows);
        let lines = Standalone::listing(function, NAME, stage, options)?;
        let operator = |pos| {
            let (row, pos) = positions.find(pos)?;
            (pos != Pos::NONE).then(|| rows[row].formula.operator_text(pos).to_owned())
        };
        write_lines(with_headings(lines, rows, &positions), operator, out)
    };
    written.and_then(|()| out.flush()).map_err(|cause| Error::io("write the listing", &cause))
}

fn title(row: &Row) -> String {
    match row.guard {
        Some(guard) => format!("{} when {}", row.name, guard.condition.text),
        None => row.name.into(),
    }
}

fn write_formulas(rows: &[Row], out: &mut dyn Write) -> io::Result<()> {
    for row in rows {
        writeln!(out, "{}", printable(&format!("{}: {}", title(row), row.formula.text())))?;
    }
    Ok(())
}

/// Adds a heading wherever the code of another row, or of the loop around them, begins.
fn with_headings(lines: Vec<Line>, rows: &[Row], positions: &Positions) -> Vec<Line> {
    let mut titles: Vec<_> = rows.iter().map(title).collect();
    for case in share_code(rows) {
        for &twin in &case.twins {
            titles[case.variants.start] += &format!(", {}", rows[twin].name);
        }
    }
    let mut headed: Vec<Line> = Vec::new();
    let mut current = None;
    for line in lines {
        let row = positions.find(line.pos).map(|(row, _)| row);
        if line.pos != Pos::NONE && current.replace(row) != Some(row) {
            let title = row.map_or("the loop over records", |row| &titles[row]);
            let heading = Line { text: printable(&format!("; {title}")), pos: Pos::NONE };
            // A block's label belongs under the heading. The first line names the function.
            let is_label = |line: &Line| line.pos == Pos::NONE && line.text.ends_with(':');
            let follows_label = headed.len() > 1 && headed.last().is_some_and(is_label);
            headed.insert(headed.len() - usize::from(follows_label), heading);
        }
        headed.push(line);
    }
    headed
}
