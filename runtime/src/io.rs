//! The guest's standard input and output.

use std::io::{self, BufRead, Write};

use crate::{Memory, Space, Stop, TrapKind};

const FLUSH_AT: usize = 32 << 10;
/// Input that is all in memory is copied only this much at a time.
const MAX_READY: usize = 64 << 10;

/// Buffered streams. Output is flushed before the program may have to wait for input, so a prompt is
/// seen in time.
pub struct Io<'a> {
    input: Box<dyn BufRead + 'a>,
    /// A copy of what `input` had ready when it was last asked, and how much of that has been taken.
    /// `input` itself consumes only what was taken, so its owner can read on after the run.
    ready: Vec<u8>,
    taken: usize,
    output: Box<dyn Write + 'a>,
    pending: Vec<u8>,
    flush_lines: bool,
}

impl<'a> Io<'a> {
    /// With `flush_lines`, as a terminal wants, output is also flushed after each line.
    pub fn new(input: impl BufRead + 'a, output: impl Write + 'a, flush_lines: bool) -> Self {
        Self {
            input: Box::new(input),
            ready: Vec::new(),
            taken: 0,
            output: Box::new(output),
            pending: Vec::new(),
            flush_lines,
        }
    }

    #[inline]
    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        self.pending.extend_from_slice(bytes);
        self.flush_if_due(bytes.len())
    }

    /// Writes the guest's string at `address`, and gives its length. Nothing is written if it has no end.
    #[inline]
    pub(crate) fn write_string(
        &mut self,
        memory: &Memory,
        space: Space,
        address: u64,
    ) -> Result<u64, Stop> {
        let before = self.pending.len();
        let appended = memory.append_string(space, address, &mut self.pending);
        appended.map_err(|at| Stop::Trap(TrapKind::BadLoad, at))?;
        let length = self.pending.len() - before;
        self.flush_if_due(length).map(|()| length as u64)
    }

    #[inline]
    fn flush_if_due(&mut self, added: usize) -> Result<(), Stop> {
        let length = self.pending.len();
        if length >= FLUSH_AT || self.flush_lines && self.pending[length - added..].contains(&b'\n')
        {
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
    #[inline]
    pub(crate) fn peek(&mut self) -> Result<Option<u8>, Stop> {
        if self.taken == self.ready.len() {
            self.refill()?;
        }
        Ok(self.ready.get(self.taken).copied())
    }

    #[cold]
    fn refill(&mut self) -> Result<(), Stop> {
        self.flush()?;
        self.input.consume(std::mem::take(&mut self.taken));
        self.ready.clear();
        loop {
            match self.input.fill_buf() {
                Ok(bytes) => {
                    self.ready.extend_from_slice(&bytes[..bytes.len().min(MAX_READY)]);
                    return Ok(());
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Stop::Input(error)),
            }
        }
    }

    /// Takes the next byte of input if `wanted` accepts it.
    #[inline]
    pub(crate) fn read_if(&mut self, wanted: impl Fn(u8) -> bool) -> Result<Option<u8>, Stop> {
        let byte = self.peek()?.filter(|&byte| wanted(byte));
        self.taken += usize::from(byte.is_some());
        Ok(byte)
    }
}

impl Drop for Io<'_> {
    fn drop(&mut self) {
        self.input.consume(self.taken);
    }
}

impl Default for Io<'_> {
    fn default() -> Self {
        Self::new(io::empty(), io::sink(), false)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::io::Read;

    use super::*;

    /// Keeps each write apart.
    struct Writes<'a>(&'a RefCell<Vec<String>>);

    impl Write for Writes<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.borrow_mut().push(String::from_utf8_lossy(bytes).into());
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn output_is_flushed_only_when_input_may_have_to_be_waited_for() {
        let writes = RefCell::default();
        let mut io = Io::new(b"abc".chain(&b"de"[..]), Writes(&writes), false);
        io.write(b"> ").unwrap();
        while let Some(byte) = io.read_if(|_| true).unwrap() {
            io.write(&[byte]).unwrap();
        }
        assert_eq!(*writes.borrow(), ["> ", "abc", "de"]);
    }

    #[test]
    fn input_that_was_not_taken_stays_in_its_stream() {
        let mut input = &b"abc"[..];
        let mut io = Io::new(&mut input, io::sink(), false);
        assert_eq!(io.read_if(|_| true).unwrap(), Some(b'a'));
        assert_eq!(io.peek().unwrap(), Some(b'b'));
        drop(io);
        assert_eq!(input, b"bc");
    }
}
