//! Chooses where in a cache line a function starts.
//!
//! A small loop that straddles two lines can take twice as long. Cranelift cannot align a loop, so
//! the whole function is shifted instead, to where the least hot code runs across a line's end.

use cranelift_codegen::CompiledCode;

const LINE: usize = 64;
/// Every processor's instructions may start at a multiple of this.
const LEAST_STEP: usize = 4;
/// Code that runs less often per call is not counted, so a function with no loop starts a line.
const IN_A_LOOP: f32 = 1.5;

/// The offset, from `free` on, at which to put `code`. Its source locations must be frequencies.
pub(super) fn start(code: &CompiledCode, free: usize) -> usize {
    let ranges = code.buffer.get_srclocs_sorted();
    // Moves that the register allocator has added count with the instruction before them.
    let frequency_at = |offset: usize| {
        let after = ranges.partition_point(|range| range.start as usize <= offset);
        ranges[..after].last().map_or(0.0, |range| f32::from_bits(range.loc.bits()))
    };
    let step = LEAST_STEP.max(code.buffer.alignment as usize);
    let shift = best_shift(code.code_buffer().len(), step, frequency_at);
    free.next_multiple_of(LINE.max(step)) + shift
}

fn best_shift(size: usize, step: usize, frequency_at: impl Fn(usize) -> f32) -> usize {
    let crossings = |shift: usize| -> f32 {
        let line_ends = (LINE - shift..size).step_by(LINE);
        let frequencies = line_ends.map(|end| frequency_at(end - 1).min(frequency_at(end)));
        frequencies.filter(|&frequency| frequency > IN_A_LOOP).sum()
    };
    let costs = (0..LINE).step_by(step).map(|shift| (shift, crossings(shift)));
    costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(shift, _)| shift)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hottest_loop_ends_up_within_one_line() {
        for first in 0..200 {
            let (hot, warm) = (first..first + 40, first + 50..first + 90);
            let frequency_at = |offset| match offset {
                _ if hot.contains(&offset) => 1000.0,
                _ if warm.contains(&offset) => 10.0,
                _ => 1.0,
            };
            let shift = best_shift(300, 8, frequency_at);
            assert_eq!((hot.start + shift) / LINE, (hot.end - 1 + shift) / LINE, "{hot:?}");
            assert_eq!(shift % 8, 0);
        }
    }
}
