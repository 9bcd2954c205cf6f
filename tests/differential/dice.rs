//! The random choices that all generators make.

use std::ops::RangeInclusive;

use cairn::Width;

pub struct Dice {
    rng: fastrand::Rng,
    /// Each program does without some constructs. A mix of everything would make every routine
    /// dynamic, and never reach the optimisations that need a plain one.
    left_out: u64,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (a, b) = (rng.u64(..), rng.u64(..));
        let left_out = [a & b, a, a | b][rng.usize(..3)];
        Self { rng, left_out }
    }

    pub fn one_in(&mut self, n: usize) -> bool {
        self.rng.usize(..n) == 0
    }

    pub fn below(&mut self, n: usize) -> usize {
        self.rng.usize(..n)
    }

    pub fn within(&mut self, range: RangeInclusive<i64>) -> i64 {
        self.rng.i64(range)
    }

    pub fn bits(&mut self) -> u64 {
        self.rng.u64(..)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of the space-separated `words`.
    pub fn word(&mut self, words: &'static str) -> &'static str {
        self.pick(&words.split(' ').collect::<Vec<_>>())
    }

    /// A weighted choice among the constructs that this program uses, which include the first.
    pub fn construct<T: Copy>(&mut self, choices: &[(usize, T)]) -> T {
        // Tables of different lengths consult different bits.
        let left_out = self.left_out.rotate_right(7 * choices.len() as u32) & !1;
        let kept = || choices.iter().enumerate().filter(|(index, _)| left_out >> index & 1 == 0);
        let mut ticket = self.below(kept().map(|(_, (weight, _))| weight).sum());
        for (_, &(weight, choice)) in kept() {
            if ticket < weight {
                return choice;
            }
            ticket -= weight;
        }
        unreachable!("the ticket is below the sum of the weights")
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        self.rng.shuffle(items);
    }

    /// How often to repeat a routine's contents: once, or rarely `huge` times, which is meant to
    /// make it too large to be compiled whole.
    pub fn bulk(&mut self, huge: usize) -> usize {
        if self.one_in(100) { huge } else { 1 }
    }

    pub fn width(&mut self) -> Width {
        self.pick(&[Width::W32, Width::W64])
    }

    /// A signed integer of this many bits, most often small or at an edge.
    pub fn integer(&mut self, bits: u32) -> i64 {
        let power = 1i64 << self.below(bits as usize);
        let value = match self.below(10) {
            0..=3 => self.within(-2..=9),
            4 => self.within(-130..=260),
            5 => power,
            6 => power.wrapping_add(self.within(-1..=1)).wrapping_mul(self.pick(&[1, -1])),
            7 => (1i64 << (bits - 1)).wrapping_add(self.within(-2..=1)),
            8 => self.pick(&[-1, 0, 31, 32, 33, 63, 64, 1 << 31, (1 << 31) - 1, 1 << 32]),
            _ => self.bits() as i64,
        };
        value << (64 - bits) >> (64 - bits)
    }
}
