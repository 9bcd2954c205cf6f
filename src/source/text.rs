//! Source text as people save it, and the way from an offset back to a line.
//!
//! Text stays bytes, because strings in these languages are bytes: a Latin-1 literal prints as
//! Latin-1. Only what an editor adds is undone: a byte-order mark, UTF-16, and CRLF line ends.

use std::borrow::Cow;
use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use cairn_runtime::affordable;

use super::diagnostic::Excerpt;
use super::{Diagnostic, Error, ErrorKind, Input, Pos, printable};

/// The most text in one program.
const LONGEST_TEXT: usize = 256 << 20;

/// How much of a long line is quoted on each side of the marked part.
const CONTEXT: usize = 50;

/// A range of positions within one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: Pos,
    pub len: u32,
}

/// One decoded file.
#[derive(Debug)]
pub(crate) struct SourceFile {
    pub name: String,
    pub text: Vec<u8>,
    start: u32,
    line_starts: OnceLock<Vec<u32>>,
}

impl SourceFile {
    pub fn pos(&self, offset: usize) -> Pos {
        Pos(self.start + offset as u32)
    }

    pub fn span(&self, range: Range<usize>) -> Span {
        Span { start: self.pos(range.start), len: range.len() as u32 }
    }

    fn line_starts(&self) -> &[u32] {
        self.line_starts.get_or_init(|| {
            let later = memchr::memchr_iter(b'\n', &self.text).map(|at| at as u32 + 1);
            std::iter::once(0).chain(later).collect()
        })
    }

    pub fn line_count(&self) -> usize {
        self.line_starts().len() - usize::from(self.text.ends_with(b"\n"))
    }

    /// The line with this number, from 1.
    pub fn text_of_line(&self, number: usize) -> &[u8] {
        let start = self.line_starts().get(number.wrapping_sub(1));
        start.map_or(&[], |&start| &self.text[self.line(start as usize).1])
    }

    /// The number, from 1, and the extent of the line that holds `offset`.
    fn line(&self, offset: usize) -> (usize, Range<usize>) {
        let starts = self.line_starts();
        let number = starts.partition_point(|&start| start as usize <= offset);
        let end = starts.get(number).map_or(self.text.len(), |&next| next as usize - 1);
        (number, starts[number - 1] as usize..end)
    }
}

/// The files of one program, laid end to end so that one number names a place in any of them.
#[derive(Debug, Default)]
pub(crate) struct Sources {
    files: Vec<SourceFile>,
}

impl Sources {
    pub fn decode(inputs: &[Input]) -> Result<Self, Error> {
        // ParsedFormula text takes several times its own size.
        let limit = affordable(4 * LONGEST_TEXT) / 4;
        let mut sources = Self::default();
        let mut total = 0;
        for input in inputs {
            total += input.bytes().len();
            if total > limit {
                let message = format!("more than {} MiB of source text", limit >> 20);
                return Err(Diagnostic::new(message).at(input.name()).error(ErrorKind::Limit));
            }
            sources.add(input.name(), decode(input)?);
        }
        Ok(sources)
    }

    /// Text that needs no decoding, such as a formula from the command line.
    pub fn single(name: &str, text: &[u8]) -> Self {
        let mut sources = Self::default();
        sources.add(name, text.to_vec());
        sources
    }

    fn add(&mut self, name: &str, text: Vec<u8>) {
        // The gap gives the end of each file a position of its own.
        let start = self.files.last().map_or(0, |last| last.pos(last.text.len()).0 + 1);
        self.files.push(SourceFile {
            name: name.into(),
            text,
            start,
            line_starts: OnceLock::new(),
        });
    }

    pub fn files(&self) -> &[SourceFile] {
        &self.files
    }

    fn find(&self, pos: Pos) -> (&SourceFile, usize) {
        let file = &self.files[self.files.partition_point(|file| file.start <= pos.0) - 1];
        (file, ((pos.0 - file.start) as usize).min(file.text.len()))
    }

    /// `file:line:column`, with the column in characters.
    pub fn place(&self, pos: Pos) -> String {
        let (file, offset) = self.find(pos);
        let (number, line) = file.line(offset);
        let column = String::from_utf8_lossy(&file.text[line.start..offset]).chars().count() + 1;
        format!("{}:{number}:{column}", file.name)
    }

    /// The index of the file, the number of the line, and the offset in that line.
    pub fn locate(&self, pos: Pos) -> (usize, usize, usize) {
        let (file, offset) = self.find(pos);
        let (number, line) = file.line(offset);
        (self.files.partition_point(|it| it.start < file.start), number, offset - line.start)
    }

    /// The name of the file, and the number of the line.
    pub fn file_and_line(&self, pos: Pos) -> (&str, usize) {
        let (file, offset) = self.find(pos);
        (&file.name, file.line(offset).0)
    }

    pub fn text(&self, span: Span) -> &[u8] {
        let (file, offset) = self.find(span.start);
        &file.text[offset..][..span.len as usize]
    }

    /// The text from `pos` to the end of its line.
    pub fn rest_of_line(&self, pos: Pos) -> &[u8] {
        let (file, offset) = self.find(pos);
        &file.text[offset..file.line(offset).1.end]
    }

    /// Writes all the text, or the whole lines from one position to another in the same file.
    pub fn write(&self, extent: Option<(Pos, Pos)>, out: &mut dyn io::Write) -> io::Result<()> {
        let Some(((file, first), (_, last))) =
            extent.map(|(first, last)| (self.find(first), self.find(last)))
        else {
            return self.files.iter().try_for_each(|file| out.write_all(&file.text));
        };
        out.write_all(&file.text[file.line(first).1.start..file.line(last).1.end])?;
        writeln!(out)
    }

    /// The line of `span`, cut to `context` bytes on each side of it.
    fn excerpt(&self, span: Span, context: usize) -> Excerpt {
        let (file, start) = self.find(span.start);
        let (line_number, line) = file.line(start);
        let end = (start + span.len as usize).min(line.end).min(start + context);
        let first = start.saturating_sub(context).max(line.start);
        let last = (end + context).min(line.end);
        let show = |range: Range<usize>| {
            printable(&String::from_utf8_lossy(&file.text[range]).replace('\t', "    "))
        };
        let ellipsis = |cut: bool| if cut { "..." } else { "" };
        let before = format!("{}{}", ellipsis(first > line.start), show(first..start));
        let marked = show(start..end);
        let after = show(end..last);
        let text = format!("{before}{marked}{after}{}", ellipsis(last < line.end));
        Excerpt { line_number, text, marked: before.len()..before.len() + marked.len() }
    }

    /// The text around `span`, on one line, with the span in brackets.
    pub fn marked_line(&self, span: Span) -> String {
        let Excerpt { text, marked, .. } = self.excerpt(span, CONTEXT / 2);
        format!(
            "{}[{}]{}",
            text[..marked.start].trim_start(),
            &text[marked.clone()],
            &text[marked.end..]
        )
    }

    /// A diagnostic that shows the line of `span` with a caret under it.
    pub fn diagnostic(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.place(span.start)).quoting(self.excerpt(span, CONTEXT))
    }
}

/// Whether a file starts as text does, in any encoding that is read.
pub(crate) fn looks_like_text(bytes: &[u8]) -> bool {
    let is_text = |&byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    let is_utf16 = bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff");
    !bytes.is_empty() && (is_utf16 || bytes.iter().take(64).all(is_text))
}

fn decode(input: &Input) -> Result<Vec<u8>, Diagnostic> {
    let text = match input.bytes() {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Diagnostic::new("UTF-32 text")
                .at(input.name())
                .help("save the file as UTF-8"));
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => Cow::Borrowed(rest),
        [0xff, 0xfe, rest @ ..] => from_utf16(input, rest, u16::from_le_bytes)?.into(),
        [0xfe, 0xff, rest @ ..] => from_utf16(input, rest, u16::from_be_bytes)?.into(),
        // Without a mark, UTF-16 still shows: every language here starts with ASCII.
        all @ [1..=127, 0, _, 0, ..] => from_utf16(input, all, u16::from_le_bytes)?.into(),
        all @ [0, 1..=127, 0, _, ..] => from_utf16(input, all, u16::from_be_bytes)?.into(),
        all => Cow::Borrowed(all),
    };
    Ok(with_unix_line_ends(text))
}

fn from_utf16(
    input: &Input,
    bytes: &[u8],
    unit: fn([u8; 2]) -> u16,
) -> Result<Vec<u8>, Diagnostic> {
    let (pairs, odd) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().filter(|_| odd.is_empty()).map(String::into_bytes).ok_or_else(|| {
        Diagnostic::new("the file starts as UTF-16 text but is not valid UTF-16").at(input.name())
    })
}

/// A CR is a line end only if the whole file agrees; otherwise it may be a string's content.
fn with_unix_line_ends(text: Cow<[u8]>) -> Vec<u8> {
    if !memchr::memchr_iter(b'\n', &text).all(|at| text[..at].ends_with(b"\r")) {
        return text.into_owned();
    }
    // A file without any LF, but with CRs, has the line ends of classic Mac OS.
    if !text.contains(&b'\n') {
        return text.iter().map(|&byte| if byte == b'\r' { b'\n' } else { byte }).collect();
    }
    let ends_line = |at: usize| text[at] == b'\r' && text.get(at + 1) == Some(&b'\n');
    (0..text.len()).filter(|&at| !ends_line(at)).map(|at| text[at]).collect()
}
