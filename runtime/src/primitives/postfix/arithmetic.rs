//! The double arithmetic with which each library converts numbers.

use super::Library;

impl Library {
    /// The macro library's start-up code makes the x87 round toward zero. `nearest` is not negative,
    /// and `excess` has the sign of `nearest` less the exact result.
    fn rounded(self, nearest: f64, excess: f64) -> f64 {
        let is_too_large = excess > 0.0 || nearest.is_infinite();
        if self == Self::Macro && is_too_large { nearest.next_down() } else { nearest }
    }

    pub(super) fn product(self, a: f64, b: f64) -> f64 {
        self.rounded(a * b, -a.mul_add(b, -(a * b)))
    }

    pub(super) fn quotient(self, a: f64, b: f64) -> f64 {
        self.rounded(a / b, (a / b).mul_add(b, -a))
    }

    pub(super) fn sum(self, a: f64, b: f64) -> f64 {
        self.rounded(a + b, a + b - a.max(b) - a.min(b))
    }

    pub(super) fn single(self, value: f64) -> f32 {
        let nearest = value.abs() as f32;
        let is_too_large = self == Self::Macro && f64::from(nearest) > value.abs();
        if is_too_large { nearest.next_down() } else { nearest }.copysign(value as f32)
    }
}
