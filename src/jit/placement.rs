//! Chooses where in a cache line a function starts.
//!
//! A small loop that straddles two lines can take twice as long. Cranelift cannot align a loop, so
//! the whole function is shifted instead, to where the least hot code runs across a line's end.

use cranelift_codegen::CompiledCode;

use super::lower::Location;

pub(super) const CACHE_LINE: usize = 64;
/// Every processor's instructions may start at a multiple of this.
const LEAST_STEP: usize = 4;
/// Code that runs less often per call is not counted, so a function with no loop starts a line.
const IN_A_LOOP: f32 = 1.5;

/// How far into a line `code` should start. Its source locations must index `locations`.
pub(super) fn shift(code: &CompiledCode, locations: &[Location]) -> usize {
    if locations.iter().all(|location| location.frequency <= IN_A_LOOP) {
        return 0;
    }
    let ranges = code.buffer.get_srclocs_sorted();
    // Moves that the register allocator has added count with the instruction before them.
    let frequency_at = |offset: usize| {
        let after = ranges.partition_point(|range| range.start as usize <= offset);
        let location =
            ranges[..after].last().and_then(|range| locations.get(range.loc.bits() as usize));
        location.map_or(0.0, |location| location.frequency)
    };
    let step = LEAST_STEP.max(code.buffer.alignment as usize);
    best_shift(code.code_buffer().len(), step, frequency_at)
}

fn best_shift(size: usize, step: usize, frequency_at: impl Fn(usize) -> f32) -> usize {
    let crossings = |shift: usize| -> f32 {
        let line_ends = (CACHE_LINE - shift..size).step_by(CACHE_LINE);
        let frequencies = line_ends.map(|end| frequency_at(end - 1).min(frequency_at(end)));
        frequencies.filter(|&frequency| frequency > IN_A_LOOP).sum()
    };
    let costs = (0..CACHE_LINE).step_by(step).map(|shift| (shift, crossings(shift)));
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
            assert_eq!(
                (hot.start + shift) / CACHE_LINE,
                (hot.end - 1 + shift) / CACHE_LINE,
                "{hot:?}"
            );
            assert_eq!(shift % 8, 0);
        }
    }
}
