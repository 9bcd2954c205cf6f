#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cairn_fuzz::program("a.asm", &[b"; TEXT\nsegment .text\n", bytes].concat(), cairn::Width::W32);
});
