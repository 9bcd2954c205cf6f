#![no_main]

use cairn_fuzz::{as_file, link, output_flags};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    link(&[output_flags(bytes), &["a.o", "--formulas", as_file(bytes)]].concat(), &[]);
});
