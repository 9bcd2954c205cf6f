//! The source pane: the places that other rows refer to, and the lines that are shown for them.
//!
//! A Machine #7 object has no text, so there each word of its body is a line.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::model::{Count, LineId, Pane, PlaceId, SourceRow};
use super::recording::Recording;
use crate::front::Guest;
use crate::front::machine7::LinkedObject;
use crate::source::{Pos, printable};

/// A longer program is shown only where something refers to it.
const MOST_LINES: usize = 10_000;
/// The lines of so many of the instructions that ran most are always shown.
const BUSIEST: usize = 1000;
const LONGEST_LINE: usize = 1000;
const SHOWN_TABLE_ENTRIES: usize = 200;

pub struct Places<'a> {
    guest: &'a dyn Guest,
    positions: Vec<Pos>,
    indices: FxHashMap<Pos, usize>,
    wanted: BTreeSet<LineId>,
}

fn shown(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(&text[..text.len().min(LONGEST_LINE)]);
    printable(&text.replace('\t', "    "))
}

fn left_out(numbers: Range<usize>) -> Option<SourceRow> {
    match numbers.len() {
        0 => None,
        1 => Some(SourceRow::Remark("… 1 line is left out".into())),
        count => Some(SourceRow::Remark(format!("… {count} lines are left out"))),
    }
}

impl<'a> Places<'a> {
    pub fn new(guest: &'a dyn Guest) -> Self {
        Self {
            guest,
            positions: Vec::new(),
            indices: FxHashMap::default(),
            wanted: BTreeSet::new(),
        }
    }

    pub fn add(&mut self, pos: Pos) -> Option<PlaceId> {
        if pos == Pos::NONE {
            return None;
        }
        if self.wanted.len() < MOST_LINES {
            self.wanted.insert(self.line_of(pos));
        }
        Some(*self.indices.entry(pos).or_insert_with(|| {
            self.positions.push(pos);
            self.positions.len() - 1
        }))
    }

    pub fn add_line(&mut self, file: &str, number: usize) -> LineId {
        let files = self.guest.sources().map_or(&[][..], |sources| sources.files());
        let line = (files.iter().position(|it| it.name == file).unwrap_or(0), number);
        self.wanted.insert(line);
        line
    }

    pub fn add_busiest_lines(&mut self, recording: &Recording) {
        let mut counts: Vec<_> = recording.counts.iter().collect();
        counts.sort_unstable_by_key(|&(pos, count)| (Reverse(count[0] + count[1]), pos.0));
        for (&pos, _) in counts.into_iter().take(BUSIEST) {
            self.wanted.insert(self.line_of(pos));
        }
    }

    fn line_of(&self, pos: Pos) -> LineId {
        match self.guest.sources().zip(self.guest.span(pos)) {
            Some((sources, span)) => {
                let (file, number, _) = sources.locate(span.start);
                (file, number)
            }
            None => (0, pos.0 as usize),
        }
    }

    /// Its line, and where it starts and ends in the text that is shown for that.
    fn extent(&self, pos: Pos) -> (LineId, [usize; 2]) {
        let line = self.line_of(pos);
        let extent = self.guest.sources().zip(self.guest.span(pos)).map(|(sources, span)| {
            let (_, _, column) = sources.locate(span.start);
            let text = sources.files()[line.0].text_of_line(line.1);
            let ends = [column, column + span.len as usize];
            ends.map(|end| shown(&text[..end.min(text.len())]).encode_utf16().count())
        });
        (line, extent.unwrap_or_default())
    }

    /// The numbers of each file's lines.
    fn line_numbers(&self) -> Vec<Range<usize>> {
        match (self.guest.sources(), self.guest.object()) {
            (Some(sources), _) => sources.files().iter().map(|it| 1..it.line_count() + 1).collect(),
            (None, object) => object.iter().map(|it| it.object.body..it.object.end).collect(),
        }
    }

    fn text(&self, (file, number): LineId) -> (String, String) {
        let Some(sources) = self.guest.sources() else {
            return (format!("{number:x}"), self.guest.instruction(Pos(number as u32)));
        };
        let text = sources.files()[file].text_of_line(number);
        (number.to_string(), shown(text) + if text.len() > LONGEST_LINE { "…" } else { "" })
    }

    pub fn rows(&self, recording: &Recording) -> Vec<SourceRow> {
        // A line has run as often as its busiest instruction.
        let mut counts = FxHashMap::<LineId, Count>::default();
        for (&pos, &count) in &recording.counts {
            let busiest = counts.entry(self.line_of(pos)).or_default();
            *busiest =
                std::cmp::max_by_key(*busiest, count, |count| (count[0] + count[1], count[1]));
        }
        let files = self.guest.sources().map_or(&[][..], |sources| sources.files());
        let mut rows = Vec::new();
        for (file, numbers) in self.line_numbers().into_iter().enumerate() {
            if files.len() > 1 {
                rows.push(SourceRow::Remark(printable(&files[file].name)));
            }
            let mut next = numbers.start;
            for &id @ (_, number) in self.wanted.range((file, 0)..(file + 1, 0)) {
                rows.extend(left_out(next..number));
                let (label, text) = self.text(id);
                rows.push(SourceRow::Line { id, label, text, count: counts.get(&id).copied() });
                next = number + 1;
            }
            rows.extend(left_out(next..numbers.end));
        }
        rows
    }

    pub fn object_pane(&mut self, program: &LinkedObject) -> Pane {
        let head = program.object.body.min(2 + SHOWN_TABLE_ENTRIES);
        let row = |address| printable(&program.word_line(address));
        let mut rows = vec![(program.word_heading(), None)];
        rows.extend((0..head).map(|address| (row(address), None)));
        if head < program.object.body {
            rows.push((format!("… and {} more entries", program.object.body - head), None));
        }
        let body = (program.object.body..program.object.end).map(|at| Pos(at as u32));
        let is_wanted = |&pos: &Pos| self.wanted.contains(&self.line_of(pos));
        let body: Vec<_> = body.filter(is_wanted).take(MOST_LINES).collect();
        rows.extend(body.into_iter().map(|pos| (row(pos.0 as usize), self.add(pos))));
        Pane { title: "Object, before and after linking", rows }
    }

    pub fn add_all_lines_if_few(&mut self) {
        let files = self.line_numbers();
        if files.iter().map(Range::len).sum::<usize>() <= MOST_LINES {
            for (file, numbers) in files.into_iter().enumerate() {
                self.wanted.extend(numbers.map(|number| (file, number)));
            }
        }
    }

    pub fn extents(&self) -> Vec<(LineId, [usize; 2])> {
        self.positions.iter().map(|&pos| self.extent(pos)).collect()
    }
}
