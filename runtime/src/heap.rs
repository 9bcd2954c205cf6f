//! A best-fit allocator for guest memory.
//!
//! Its metadata is kept on the host's side, so a guest that overruns a block cannot corrupt it. As
//! with dlmalloc's fast bins, a small block that is freed waits in a bin for the next request of
//! its size. The bins are coalesced only when the heap would otherwise have to grow.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::Memory;

const GRANULE: u64 = 8;
const BINS: usize = 32;

/// The live and free blocks of a guest's `Data` space.
#[derive(Debug, Default)]
pub struct Heap {
    /// Each block's size by its address. Both fit in 32 bits.
    live: FxHashMap<u32, u32>,
    /// The addresses of freed blocks of 1, 2, 3... granules.
    bins: [Vec<u32>; BINS],
    binned_bytes: u64,
    free_by_address: BTreeMap<u64, u64>,
    free_by_size: BTreeSet<(u64, u64)>,
}

impl Heap {
    /// The address of a new block of zeros, or `None` when the heap is exhausted.
    pub fn allocate(&mut self, memory: &Memory, bytes: u64) -> Option<u64> {
        let size = bytes.max(1).checked_next_multiple_of(GRANULE)?;
        let address = match self.reuse(size) {
            Some(address) => {
                memory.clear(address..address + size);
                address
            }
            None => self.extend(memory, size)?,
        };
        self.live.insert(address as u32, size as u32);
        Some(address)
    }

    fn bin(&mut self, size: u64) -> Option<&mut Vec<u32>> {
        self.bins.get_mut((size / GRANULE - 1) as usize)
    }

    fn reuse(&mut self, size: u64) -> Option<u64> {
        if let Some(address) = self.bin(size).and_then(Vec::pop) {
            self.binned_bytes -= size;
            return Some(address.into());
        }
        self.best_fit(size).or_else(|| {
            self.empty_bins();
            self.best_fit(size)
        })
    }

    fn best_fit(&mut self, size: u64) -> Option<u64> {
        let &(found, address) = self.free_by_size.range((size, 0)..).next()?;
        self.take(address, found);
        if found > size {
            self.give(address + size, found - size);
        }
        Some(address)
    }

    fn empty_bins(&mut self) {
        if std::mem::take(&mut self.binned_bytes) == 0 {
            return;
        }
        for (granules, bin) in (1..).zip(std::mem::take(&mut self.bins)) {
            bin.into_iter().for_each(|address| self.merge(address.into(), granules * GRANULE));
        }
    }

    /// Grows the heap for a block, starting it in the free space at the end if there is any.
    fn extend(&mut self, memory: &Memory, size: u64) -> Option<u64> {
        let end = memory.grow_data(0)?;
        match self.free_by_address.last_key_value() {
            Some((&address, &tail)) if address + tail == end => {
                memory.grow_data(size - tail)?;
                self.take(address, tail);
                memory.clear(address..end);
                Some(address)
            }
            _ => memory.grow_data(size),
        }
    }

    /// The size of the live block that starts at `address`.
    pub(crate) fn size_of(&self, address: u64) -> Option<u64> {
        self.live.get(&address.try_into().ok()?).map(|&size| size.into())
    }

    /// The number of live blocks, and their total size.
    pub(crate) fn in_use(&self) -> (usize, u64) {
        (self.live.len(), self.live.values().copied().map(u64::from).sum())
    }

    /// Frees the block that starts at `address`, and tells whether there was one.
    pub fn free(&mut self, address: u64) -> bool {
        let Some(size) = self.size_of(address) else { return false };
        self.live.remove(&(address as u32));
        match self.bin(size) {
            Some(bin) => {
                bin.push(address as u32);
                self.binned_bytes += size;
            }
            None => self.merge(address, size),
        }
        true
    }

    /// Adds a block to the free space, coalescing it with its free neighbours.
    fn merge(&mut self, mut address: u64, mut size: u64) {
        if let Some(&above) = self.free_by_address.get(&(address + size)) {
            self.take(address + size, above);
            size += above;
        }
        if let Some((&start, &below)) = self.free_by_address.range(..address).next_back()
            && start + below == address
        {
            self.take(start, below);
            (address, size) = (start, size + below);
        }
        self.give(address, size);
    }

    fn take(&mut self, address: u64, size: u64) {
        self.free_by_address.remove(&address);
        self.free_by_size.remove(&(size, address));
    }

    fn give(&mut self, address: u64, size: u64) {
        self.free_by_address.insert(address, size);
        self.free_by_size.insert((size, address));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Size, Space};

    #[test]
    fn freed_neighbours_merge_and_come_back_cleared() {
        let mut memory = Memory::default();
        memory.map_heap(0x100, &[], 64).unwrap();
        let mut heap = Heap::default();
        let blocks = [16, 16, 16].map(|size| heap.allocate(&memory, size).unwrap());
        memory.store(Space::Data, blocks[1], Size::B8, u64::MAX).unwrap();
        assert_eq!(heap.allocate(&memory, 17), None);
        assert!([0, 2, 1].into_iter().all(|index| heap.free(blocks[index])));
        assert!(!heap.free(blocks[1]));
        assert_eq!(heap.allocate(&memory, 64), Some(0x100));
        assert_eq!(memory.load(Space::Data, blocks[1], Size::B8), Some(0));
    }

    #[test]
    fn a_small_block_is_reused_at_once_and_cleared() {
        let mut memory = Memory::default();
        memory.map_heap(0x100, &[], 64).unwrap();
        let mut heap = Heap::default();
        let [first, second] = [8, 24].map(|size| heap.allocate(&memory, size).unwrap());
        memory.store(Space::Data, second + 16, Size::B8, u64::MAX).unwrap();
        assert!(heap.free(second) && !heap.free(first + (1 << 32)));
        assert_eq!(heap.in_use(), (1, 8));
        assert_eq!(heap.allocate(&memory, 17), Some(second));
        assert_eq!(memory.load(Space::Data, second + 16, Size::B8), Some(0));
    }
}
