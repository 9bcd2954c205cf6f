//! Has the kernel clear pages ahead of a program that is working its way through fresh memory.
//!
//! A program with a bump allocator can spend a quarter of its time in page faults. Another thread can take
//! most of them instead, much as the kernel reads ahead in a file. It learns where the program is from
//! which pages are present, so it never touches their contents.

use std::time::Duration;

use crate::mapping::HUGE_PAGE;
use crate::{Memory, Space, page_size};

/// A program gets a chunk ahead for every so many that it has used in a row, which bounds the waste.
const USED_PER_CHUNK_AHEAD: usize = 4;
const MAX_CHUNKS_AHEAD: usize = 8;
/// Looking takes longer the more is looked at, so only so many chunks are.
const MAX_CHUNKS: usize = 512;
const SHORTEST_PAUSE: Duration = Duration::from_micros(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Watches the data of one guest, in chunks of the size of a huge page.
///
/// It must not be stepped once that memory has been freed, unless the process is ending. That would be
/// sound, but could fault in the pages of another mapping.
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
        (chunks > USED_PER_CHUNK_AHEAD).then(|| Self {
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

    /// Finds each run of present chunks that the program has made longer since the last look, and wants
    /// the chunks after it.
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
        let is_full = |pages: &[u8]| {
            let present: u32 = pages.iter().map(|&flags| u32::from(flags & 1)).sum();
            2 * present as usize > pages.len()
        };
        let now: Vec<_> = self.pages.chunks(pages_per_chunk).map(is_full).collect();
        let mut run = 0;
        for (chunk, &is_present) in now.iter().enumerate() {
            if !is_present && run > 0 && !self.is_present[chunk - 1] {
                let ahead = (run / USED_PER_CHUNK_AHEAD).min(MAX_CHUNKS_AHEAD);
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
            // SAFETY: the advice changes no contents. A kernel that does not know it refuses it.
            unsafe { libc::madvise(start, HUGE_PAGE, libc::MADV_POPULATE_WRITE) };
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::{Mapping, Size};

    /// Stores a word every `stride` bytes of the first `chunks`, and gives what is then wanted.
    fn wanted_after(chunks: usize, stride: usize) -> Vec<usize> {
        let len = 32 * HUGE_PAGE;
        let mapping = Mapping::new(len).unwrap();
        // SAFETY: the advice changes no contents.
        unsafe { libc::madvise(mapping.as_ptr().cast_mut().cast(), len, libc::MADV_NOHUGEPAGE) };
        let memory = Memory::flat(0, mapping, 0..0, len);
        let mut prefaulter = Prefaulter::new(&memory).unwrap();
        let first = prefaulter.start - memory.window(Space::Data).base.addr();
        for address in (first..first + chunks * HUGE_PAGE).step_by(stride) {
            memory.store(Space::Data, address as u64, Size::B4, 7).unwrap();
        }
        prefaulter.step();
        let wanted = prefaulter.wanted.clone();
        while prefaulter.step().is_zero() {}
        prefaulter.step();
        assert!(prefaulter.wanted.is_empty(), "its own work must not count as the program's");
        assert_eq!(memory.load(Space::Data, first as u64, Size::B4), Some(7));
        wanted
    }

    #[test]
    fn only_a_long_and_dense_run_is_continued() {
        assert_eq!(wanted_after(8, page_size()), [9, 8]);
        assert_eq!(wanted_after(3, page_size()), []);
        assert_eq!(wanted_after(8, 4 * page_size()), []);
    }
}
