#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cairn_fuzz::program("a.pf", &[b"GLOBAL _main, FUNC\n", bytes].concat(), cairn::Width::W32);
});
