//! The words of a table, each of which knows where it is.

use std::ops::Range;

use crate::options::Endian;
use crate::reloc::allowed::integer;
use crate::source::{Diagnostic, Sources};

#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    sources: &'a Sources,
    pub bytes: &'a [u8],
    /// Its offset in the file.
    pub start: usize,
}

impl<'a> Text<'a> {
    /// All of the one file in `sources`.
    pub fn of(sources: &'a Sources) -> Self {
        Self { sources, bytes: &sources.files()[0].text, start: 0 }
    }

    /// The lines that are neither blank nor comments.
    pub fn lines(self) -> impl Iterator<Item = Self> {
        let lines = self.split(b'\n').map(Self::trimmed);
        lines.filter(|line| line.bytes.first().is_some_and(|&first| first != b'#'))
    }

    pub fn slice(self, range: Range<usize>) -> Self {
        Self { start: self.start + range.start, bytes: &self.bytes[range], ..self }
    }

    fn trimmed(self) -> Self {
        let blanks = self.bytes.len() - self.bytes.trim_ascii_start().len();
        Self { bytes: self.bytes.trim_ascii(), start: self.start + blanks, ..self }
    }

    pub fn split(self, separator: u8) -> impl Iterator<Item = Self> {
        let ends = memchr::memchr_iter(separator, self.bytes).chain([self.bytes.len()]);
        ends.scan(0, move |next, end| Some(self.slice(std::mem::replace(next, end + 1)..end)))
    }

    pub fn split_once(self, separator: u8) -> Option<(Self, Self)> {
        let at = memchr::memchr(separator, self.bytes)?;
        Some((self.slice(0..at), self.slice(at + 1..self.bytes.len())))
    }

    /// Takes the first word off. At the end of the line it is empty.
    pub fn word(&mut self) -> Self {
        let all = self.bytes.len();
        let len = self.bytes.iter().position(u8::is_ascii_whitespace).unwrap_or(all);
        let word = self.slice(0..len);
        *self = self.slice(len..all).trimmed();
        word
    }

    /// The words up to a comment.
    pub fn words(mut self) -> impl Iterator<Item = Self> {
        std::iter::repeat_with(move || self.word())
            .take_while(|word| word.bytes.first().is_some_and(|&first| first != b'#'))
    }

    pub fn as_str(self) -> &'a str {
        str::from_utf8(self.bytes).unwrap_or("\u{fffd}")
    }

    pub fn number<T: TryFrom<i64>>(self) -> Result<T, Diagnostic> {
        let number = integer(self.as_str())
            .ok_or_else(|| self.mistake("expected a number").help("write it as `12` or `0xc`"))?;
        number.try_into().map_err(|_| {
            let help = format!("it must fit in {} bits", 8 * size_of::<T>());
            self.mistake("this number is out of range").help(help)
        })
    }

    /// Machine code: bytes in hex such as `ff25`, or a word in the machine's byte order such as
    /// `0xd503201f`. A `_` joins several.
    pub fn code(self, endian: Endian) -> Result<Vec<u8>, Diagnostic> {
        let mut code = Vec::new();
        for part in self.split(b'_') {
            let word = part.bytes.strip_prefix(b"0x");
            let digits = word.unwrap_or(part.bytes);
            let byte = |pair: &[u8]| match *pair {
                [high, low] => Some(
                    (char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8,
                ),
                _ => None,
            };
            let bytes = digits.chunks(2).map(byte).collect::<Option<Vec<_>>>();
            let mut bytes = bytes.filter(|bytes| !bytes.is_empty()).ok_or_else(|| {
                part.mistake("expected pairs of hex digits")
                    .help("write bytes as `ff25`, or an instruction word as `0xd503201f`")
            })?;
            if word.is_some() && endian == Endian::Little {
                bytes.reverse();
            }
            code.extend(bytes);
        }
        Ok(code)
    }

    pub fn mistake(self, message: impl Into<String>) -> Diagnostic {
        self.mistake_at(self.start..self.start + self.bytes.len(), message)
    }

    /// A mistake anywhere in the same file.
    pub fn mistake_at(self, range: Range<usize>, message: impl Into<String>) -> Diagnostic {
        self.sources.diagnostic(self.sources.files()[0].span(range), message)
    }
}
