//! The guest's standard input and output.

use std::io::{self, BufRead, Write};

use crate::Stop;

const FLUSH_AT: usize = 32 << 10;

/// Buffered streams. Output is flushed before input is read, so a prompt is seen in time.
pub struct Io<'a> {
    input: Box<dyn BufRead + 'a>,
    output: Box<dyn Write + 'a>,
    pending: Vec<u8>,
    flush_lines: bool,
}

impl<'a> Io<'a> {
    /// With `flush_lines`, as a terminal wants, output is also flushed after each line.
    pub fn new(input: impl BufRead + 'a, output: impl Write + 'a, flush_lines: bool) -> Self {
        Self { input: Box::new(input), output: Box::new(output), pending: Vec::new(), flush_lines }
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        self.pending.extend_from_slice(bytes);
        if self.pending.len() >= FLUSH_AT || self.flush_lines && bytes.contains(&b'\n') {
            self.flush()?;
        }
        Ok(())
    }

    pub(crate) fn write_integer(&mut self, value: impl itoa::Integer) -> Result<(), Stop> {
        self.write(itoa::Buffer::new().format(value).as_bytes())
    }

    /// Hands everything written so far to the output stream.
    pub fn flush(&mut self) -> Result<(), Stop> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let written = self.output.write_all(&self.pending).and_then(|()| self.output.flush());
        self.pending.clear();
        written.map_err(Stop::Output)
    }

    /// The next byte of input, left in place.
    pub(crate) fn peek(&mut self) -> Result<Option<u8>, Stop> {
        self.flush()?;
        loop {
            match self.input.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                filled => return filled.map(|bytes| bytes.first().copied()).map_err(Stop::Input),
            }
        }
    }

    /// Takes the next byte of input if `wanted` accepts it.
    pub(crate) fn read_if(&mut self, wanted: impl Fn(u8) -> bool) -> Result<Option<u8>, Stop> {
        let byte = self.peek()?.filter(|&byte| wanted(byte));
        self.input.consume(usize::from(byte.is_some()));
        Ok(byte)
    }
}

impl Default for Io<'_> {
    fn default() -> Self {
        Self::new(io::empty(), io::sink(), false)
    }
}
