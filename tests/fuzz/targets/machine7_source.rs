#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cairn_fuzz::program("a.m7s", bytes, cairn_fuzz::width_for(bytes));
});
