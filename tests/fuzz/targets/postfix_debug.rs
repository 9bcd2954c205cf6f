#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The form is told from the contents, so each Postfix target starts with a line that settles it.
    cairn_fuzz::program("a.pf", &[b"GLOBAL _main :function\n", bytes].concat(), cairn::Width::W32);
});
