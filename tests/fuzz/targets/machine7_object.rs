#![no_main]

use cairn::Width;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for width in [Width::W32, Width::W64] {
        cairn_fuzz::program("a.m7", bytes, width);
    }
});
