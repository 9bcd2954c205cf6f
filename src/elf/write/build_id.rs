//! The build id: a hash of each stretch of the output as it is written, and then of those hashes.
//! It tells builds apart, and is no defence against forgery.

use twox_hash::XxHash3_128;

#[derive(Default)]
pub struct Digest {
    stretches: boxcar::Vec<(u64, u128)>,
}

impl Digest {
    pub fn add(&self, offset: u64, bytes: &[u8]) {
        self.stretches.push((offset, XxHash3_128::oneshot(bytes)));
    }

    pub fn finish(self, size: usize) -> Vec<u8> {
        let mut stretches: Vec<_> = self.stretches.into_iter().collect();
        stretches.sort_unstable();
        let words = stretches.into_iter().flat_map(|(offset, hash)| [offset.into(), hash]);
        let summary: Vec<_> = words.flat_map(u128::to_le_bytes).collect();
        let blocks = (0..).map(|seed| XxHash3_128::oneshot_with_seed(seed, &summary));
        blocks.flat_map(u128::to_le_bytes).take(size).collect()
    }
}
