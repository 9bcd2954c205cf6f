//! x86 assembly, read back to the Postfix that it was made from.
//!
//! Each instruction expands to fixed text, so the longest expansion that matches is the one that was
//! meant. The comments that `-g` adds only give a message something better to point at.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::LazyLock;

use super::x86_line::{Operand, Shape, Shapes};
use super::{Argument, Dialect, ParsedFile, Reader, Statement, expansions, narrow};
use crate::front::postfix::library::{NO_TERNARY, is_ternary};
use crate::front::postfix::names::{self, Mnemonic, Segment};
use crate::front::postfix::op::{Datum, Op};
use crate::ir::Size;
use crate::source::{Error, ErrorKind, Sources, Span};

struct Row {
    name: &'static str,
    mnemonic: Mnemonic,
    lines: Vec<Shape>,
    dialect: Option<Dialect>,
}

struct Table {
    shapes: Shapes,
    /// By the shape of their first line, the longest first.
    rows: Vec<Vec<Row>>,
    longest: usize,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let mut table = Table { shapes: Shapes::default(), rows: Vec::new(), longest: 0 };
    for (name, text, dialect) in expansions::all() {
        let lines: Vec<_> = text.split(';').map(|line| table.shapes.add(line)).collect();
        let mnemonic = names::mnemonic(name.as_bytes()).expect("every row is of a mnemonic");
        let first = usize::from(lines[0]);
        table.longest = table.longest.max(lines.len());
        table.rows.resize_with(table.rows.len().max(first + 1), Vec::new);
        table.rows[first].push(Row { name, mnemonic, lines, dialect });
        table.rows[first].sort_by_key(|row| std::cmp::Reverse(row.lines.len()));
    }
    table
});

/// A line that is neither blank nor a comment.
struct Line {
    range: Range<usize>,
    recognised: Option<(Shape, Option<Operand>)>,
    /// The first of the comments above it that names an instruction.
    comment: Option<Range<usize>>,
}

/// The lines of one instruction.
struct Match {
    row: &'static Row,
    operand: Option<Operand>,
    range: Range<usize>,
    comment: Option<Range<usize>>,
}

struct Matcher<'a, Lines> {
    reader: Reader<'a>,
    dialect: Dialect,
    lines: Lines,
    ahead: VecDeque<Line>,
    scratch: Vec<u8>,
}

pub(super) fn read(reader: Reader<'_>, dialect: Dialect) -> Result<ParsedFile<'_>, Error> {
    let mut matcher = Matcher::new(reader, dialect, reader.lines());
    let mut statements = Vec::new();
    while let Some(Match { row, operand, range, comment }) = matcher.next()? {
        // The macros' comments leave out the operand.
        let span =
            reader.file.span(comment.filter(|_| dialect == Dialect::Cdk).unwrap_or(range.clone()));
        let argument = match operand {
            None => Argument::None,
            Some(Operand::Integer(value)) if matches!(row.mnemonic, Mnemonic::Long) => {
                Argument::Long(value)
            }
            Some(Operand::Integer(value)) => Argument::Integer(
                narrow(value)
                    .ok_or_else(|| reader.mistake(range, "this number does not fit 32 bits"))?,
            ),
            Some(Operand::Real(value)) => Argument::Real(value),
            Some(Operand::Label(text) | Operand::String(text)) => Argument::Text(text.into()),
        };
        statements.push(Statement { mnemonic: row.mnemonic, argument, span });
        recover_double(reader, &mut statements);
    }
    Ok(ParsedFile { statements, dialect })
}

/// The macros put a `$` before every name.
pub(super) fn dialect(reader: Reader) -> Dialect {
    let is_marked = |line: Range<usize>| {
        let keyword = reader.word(line.clone());
        match reader.text(keyword.clone()) {
            b"global" | b"extern" => {
                reader.text(reader.word(keyword.end..line.end)).starts_with(b"$")
            }
            _ => false,
        }
    };
    if reader.lines().any(is_marked) { Dialect::Macro } else { Dialect::Cdk }
}

impl<'a, Lines: Iterator<Item = Range<usize>>> Matcher<'a, Lines> {
    fn new(reader: Reader<'a>, dialect: Dialect, lines: Lines) -> Self {
        Self { reader, dialect, lines, ahead: VecDeque::new(), scratch: Vec::new() }
    }

    fn look_ahead(&mut self) -> Result<(), Error> {
        let reader = self.reader;
        let mut comment = None;
        while self.ahead.len() < TABLE.longest
            && let Some(line) = self.lines.next()
        {
            let range = reader.word(line.clone()).start..line.end;
            match reader.text(range.clone()).trim_ascii_end() {
                [b';', b' ', ..] if range.start == line.start => {
                    let name = reader.word(line.start + 2..line.end);
                    match names::mnemonic(reader.text(name.clone())) {
                        Some(Mnemonic::Refused(NO_TERNARY)) => _ = reader.mnemonic(name)?,
                        None | Some(Mnemonic::Remark) => {}
                        Some(_) if reader.text(name.clone()) == b"NIL" => {}
                        Some(_) => _ = comment.get_or_insert(name.start..line.end),
                    }
                }
                [] | [b';', ..] => {}
                // Newer linkers warn without it, so some compilers add it.
                text if memchr::memmem::find(text, b".note.GNU-stack").is_some()
                    && text.starts_with(b"se") => {}
                text => {
                    let recognised = TABLE.shapes.recognise(text, &mut self.scratch);
                    let range = range.start..range.start + text.len();
                    self.ahead.push_back(Line { range, recognised, comment: comment.take() });
                }
            }
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Match>, Error> {
        self.look_ahead()?;
        let Some(first) = self.ahead.front() else { return Ok(None) };
        let shapes = || self.ahead.iter().map_while(|line| Some(line.recognised.as_ref()?.0));
        let rows = shapes().next().and_then(|shape| TABLE.rows.get(usize::from(shape)));
        let mut rows = rows
            .into_iter()
            .flatten()
            .filter(|row| row.dialect.is_none_or(|it| it == self.dialect));
        let matched = |row: &Row| shapes().zip(&row.lines).take_while(|(a, b)| a == *b).count();
        let Some(row) = rows.clone().find(|row| matched(row) == row.lines.len()) else {
            let furthest = rows.by_ref().map(matched).max().unwrap_or(0);
            return Err(self.refuse(self.ahead.get(furthest).unwrap_or(first)));
        };
        let range = first.range.start..self.ahead[row.lines.len() - 1].range.end;
        let comment = first.comment.clone();
        let operand = self.ahead.drain(..row.lines.len()).find_map(|line| line.recognised?.1);
        Ok(Some(Match { row, operand, range, comment }))
    }

    fn refuse(&self, line: &Line) -> Error {
        let reader = self.reader;
        let problem =
            reader.mistake(line.range.clone(), "no Postfix instruction expands to this x86 code");
        let mut words = reader.file.text.split(u8::is_ascii_whitespace);
        let problem = match words.find(|word| is_ternary(word)) {
            Some(name) => problem
                .note(format!("the file uses `{}`", String::from_utf8_lossy(name)))
                .help(NO_TERNARY),
            None => problem.help("cairn reads only the assembly that the course's emitters write"),
        };
        problem.error(ErrorKind::Unsupported)
    }
}

/// `DOUBLE v` puts `v` in `RODATA`, and loads it from there. As a constant it runs faster.
fn recover_double(reader: Reader, statements: &mut Vec<Statement>) {
    let Some([switch, _, label, datum, back, address, load]) = statements.last_chunk() else {
        return;
    };
    let (Argument::Text(name), &Argument::Real(value)) = (&label.argument, &datum.argument) else {
        return;
    };
    let is_expansion = matches!(
        [switch, label, datum, back, address, load].map(|it| it.mnemonic),
        [
            Mnemonic::Segment(Segment::ReadOnly),
            Mnemonic::Label,
            Mnemonic::Real(Size::B8),
            Mnemonic::Segment(Segment::Text),
            Mnemonic::WithLabel(Op::Address(_)),
            Mnemonic::Plain(Op::Load(Datum::Double)),
        ]
    );
    if is_expansion
        && name.ends_with(b"_cdk_emitter_internal")
        && matches!(&address.argument, Argument::Text(loaded) if loaded == name)
    {
        let is_comment = reader.sources.text(switch.span)[0].is_ascii_uppercase();
        let span = if is_comment { switch.span } else { datum.span };
        statements.truncate(statements.len() - 2);
        let mnemonic = Mnemonic::PushReal(Size::B8);
        statements.push(Statement { mnemonic, argument: Argument::Real(value), span });
    }
}

/// The Postfix for the x86 code at `span`, if that is what is there.
pub(in crate::front::postfix) fn postfix_for(
    sources: &Sources,
    span: Span,
    dialect: Dialect,
) -> Option<String> {
    let code = Sources::single("", sources.text(span));
    let reader = Reader { sources: &code, file: &code.files()[0] };
    let Match { row, operand, .. } =
        Matcher::new(reader, dialect, reader.lines()).next().ok()??;
    let name = if row.name == "SDOUBLE" { "DOUBLE" } else { row.name };
    Some(match operand {
        None | Some(Operand::String(_)) => name.into(),
        Some(Operand::Integer(value)) => format!("{name} {value}"),
        Some(Operand::Real(value)) => format!("{name} {value:?}"),
        Some(Operand::Label(label)) => format!("{name} {}", String::from_utf8_lossy(&label)),
    })
}
