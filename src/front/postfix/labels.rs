//! Names for addresses, for messages.

use rustc_hash::FxHashMap;

use super::code::CODE_START;

pub(super) struct Labels {
    /// By ascending address.
    labels: Vec<(u32, String)>,
    /// By a function's address: that of the first word of data to start out pointing at it.
    pointers: FxHashMap<u32, u32>,
}

impl Labels {
    /// Each of `pointers` is a word's address, and the address that it starts out holding.
    pub fn new(
        mut labels: Vec<(u32, String)>,
        pointers: impl DoubleEndedIterator<Item = (u32, u32)>,
    ) -> Self {
        labels.sort_by_key(|&(address, _)| address);
        Self { labels, pointers: pointers.rev().map(|(word, target)| (target, word)).collect() }
    }

    fn count_up_to(&self, address: u32) -> usize {
        self.labels.partition_point(|&(start, _)| start <= address)
    }

    /// The last label at or before `address`, and how far before.
    pub fn before(&self, address: u32) -> Option<(&str, u32)> {
        let (start, name) = self.labels[..self.count_up_to(address)].last()?;
        Some((name, address - start))
    }

    pub fn at(&self, address: u32) -> Option<&str> {
        self.before(address).filter(|&(_, distance)| distance == 0).map(|(name, _)| name)
    }

    /// Compilers give functions generated labels, so add the global that holds one, as in
    /// `fib/_L1`.
    pub fn function_name(&self, entry: usize) -> String {
        let address = CODE_START + entry as u32;
        let label = self.before(address).map_or("?", |(name, _)| name);
        match self.pointers.get(&address).and_then(|&word| self.at(word)) {
            Some(global) if label.starts_with("_L") && !global.starts_with("_L") => {
                format!("{global}/{label}")
            }
            _ => label.into(),
        }
    }
}
