//! Gives several runs the same standard input.

use std::io::{self, BufRead, Read};

/// Remembers what has been read from a stream. Nothing is read until a program asks, so one that
/// takes no input does not wait for a terminal.
pub struct Replay<R> {
    source: R,
    seen: Vec<u8>,
    position: usize,
    ended: bool,
}

impl<R: BufRead> Replay<R> {
    pub fn new(source: R) -> Self {
        Self { source, seen: Vec::new(), position: 0, ended: false }
    }

    pub fn rewound(&mut self) -> &mut Self {
        self.position = 0;
        self
    }
}

impl<R: BufRead> BufRead for Replay<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position == self.seen.len() && !self.ended {
            let fresh = self.source.fill_buf()?;
            self.seen.try_reserve(fresh.len())?;
            self.seen.extend_from_slice(fresh);
            self.ended = fresh.is_empty();
            self.source.consume(self.seen.len() - self.position);
        }
        Ok(&self.seen[self.position..])
    }

    fn consume(&mut self, amount: usize) {
        self.position += amount;
    }
}

impl<R: BufRead> Read for Replay<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}
