//! What is known of a program and a run of it, as plain data.
//!
//! Each row of each pane names a place in the source, and that is how rows find their counterparts.

#![allow(missing_docs)]

/// How often an instruction was interpreted, and how often it ran as compiled code.
pub type Count = [u64; 2];
/// A file's index, and a line's number there.
pub type LineId = (usize, usize);
/// An index into the places.
pub type PlaceId = usize;

pub struct Exploration {
    pub status: u8,
    pub totals: Count,
    pub output: String,
    pub trap: Option<(String, Option<PlaceId>)>,
    pub findings: Vec<(String, LineId)>,
    pub steps: Vec<Step>,
    pub omitted_routines: usize,
    /// Each is a line, and a range of UTF-16 units in the text that is shown for it.
    pub places: Vec<(LineId, [usize; 2])>,
    pub source: Vec<SourceRow>,
    pub panes: Vec<Pane>,
}

pub struct Step {
    pub place: Option<PlaceId>,
    pub instruction: String,
    pub stack: Vec<String>,
    pub is_truncated: bool,
    /// How much of the output there was before it, in UTF-16 units.
    pub printed: usize,
}

pub enum SourceRow {
    Line {
        id: LineId,
        label: String,
        text: String,
        count: Option<Count>,
    },
    /// A file's name, or a gap.
    Remark(String),
}

pub struct Pane {
    pub title: &'static str,
    pub rows: Vec<(String, Option<PlaceId>)>,
}
