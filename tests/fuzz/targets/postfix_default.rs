#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cairn_fuzz::program("a.asm", &[b"segment .text\n", bytes].concat(), cairn::Width::W32);
});
