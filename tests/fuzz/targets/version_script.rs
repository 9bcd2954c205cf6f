#![no_main]

use cairn_fuzz::{as_file, link};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for flag in ["--version-script", "--dynamic-list"] {
        link(&["-shared", "a.o", flag, as_file(bytes)], &[]);
    }
});
