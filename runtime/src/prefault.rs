//! Has the kernel clear pages ahead of a program that is working its way through fresh memory.
//!
//! A program with a bump allocator can spend a quarter of its time in page faults. Another thread can take
//! most of them instead, much as the kernel reads ahead in a file. It learns where the program is from
//! which pages are present, so it never touches their contents.

use std::time::Duration;

use crate::mapping::HUGE_PAGE;
use crate::{Memory, Space, page_size};

/// A program gets a chunk ahead for every so many that it has used in a row, which bounds the waste.
const CHUNKS_PER_CHUNK_AHEAD: usize = 4;
const MAX_CHUNKS_AHEAD: usize = 8;
/// Looking takes longer the more is looked at, so only so many chunks are.
const MAX_CHUNKS: usize = 512;
const SHORTEST_PAUSE: Duration = Duration::from_micros(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Watches the data of one guest, in chunks of the size of a huge page.
#[derive(Debug)]
pub struct Prefaulter {
    /// The host address of the first chunk.
    start: usize,
    is_present: Vec<bool>,
    /// The chunks that are still to be faulted in, the next one last.
    wanted: Vec<usize>,
    /// What `mincore` has said of each page.
    pages: Vec<u8>,
    pause: Duration,
}

impl Prefaulter {
    /// `None` if the memory is too small to gain anything.
    pub fn new(memory: &Memory) -> Option<Self> {
        let base = memory.window(Space::Data).base.addr();
        let start = base.next_multiple_of(HUGE_PAGE);
        let end = base.checked_add(usize::try_from(memory.largest_size(Space::Data)).ok()?)?;
        let chunks = (end.checked_sub(start)? / HUGE_PAGE).min(MAX_CHUNKS);
        (chunks > CHUNKS_PER_CHUNK_AHEAD).then(|| Self {
            start,
            is_present: vec![false; chunks],
            wanted: Vec::new(),
            pages: Vec::new(),
            pause: SHORTEST_PAUSE,
        })
    }

    /// Does a little work, and tells how long to wait before doing more.
    pub fn step(&mut self) -> Duration {
        if let Some(chunk) = self.wanted.pop() {
            self.fault_in(chunk);
            self.pause = SHORTEST_PAUSE;
        } else {
            self.look();
            self.pause = (self.pause + self.pause / 16).min(LONGEST_PAUSE);
        }
        if self.wanted.is_empty() { self.pause } else { Duration::ZERO }
    }

    /// Finds the chunks that follow each run whose end the program has moved since the last look.
    fn look(&mut self) {
        let pages_per_chunk = HUGE_PAGE / page_size();
        self.pages.resize(self.is_present.len() * pages_per_chunk, 0);
        let start = std::ptr::without_provenance_mut(self.start);
        let bytes = self.is_present.len() * HUGE_PAGE;
        // SAFETY: `mincore` writes a byte for each page, and `pages` has that many. It reads no memory.
        if unsafe { libc::mincore(start, bytes, self.pages.as_mut_ptr().cast()) } != 0 {
            return;
        }
        // Sparse use of memory is not to be made dense, so a chunk counts only if most of it is there.
        let is_full = |pages: &[u8]| pages.iter().step_by(64).all(|flags| flags & 1 != 0);
        let now: Vec<_> = self.pages.chunks(pages_per_chunk).map(is_full).collect();
        let mut run = 0;
        for (chunk, &is_present) in now.iter().enumerate() {
            if !is_present && run > 0 && !self.is_present[chunk - 1] {
                let ahead = (run / CHUNKS_PER_CHUNK_AHEAD).min(MAX_CHUNKS_AHEAD);
                self.wanted.extend((chunk..now.len().min(chunk + ahead)).rev());
            }
            run = if is_present { run + 1 } else { 0 };
        }
        self.is_present = now;
    }

    fn fault_in(&mut self, chunk: usize) {
        self.is_present[chunk] = true;
        #[cfg(target_os = "linux")]
        {
            let start = std::ptr::without_provenance_mut(self.start + chunk * HUGE_PAGE);
            // SAFETY: the advice changes no contents, so it is harmless even if the guest's memory has
            // been freed by now. A kernel that does not know it refuses it.
            unsafe { libc::madvise(start, HUGE_PAGE, libc::MADV_POPULATE_WRITE) };
        }
    }
}
