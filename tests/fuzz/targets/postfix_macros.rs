#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let is_assembly = bytes.starts_with(b";");
    let first: &[u8] = if is_assembly { b"extern $_debug\n" } else { b"EXTRN _debug\n" };
    cairn_fuzz::program("a.pf", &[first, bytes].concat(), cairn::Width::W32);
});
