#![no_main]

use cairn_fuzz::{as_file, link};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Without a slash, it can name only the files of its own folder.
    let text: Vec<_> = bytes.iter().map(|&byte| if byte == b'/' { b'_' } else { byte }).collect();
    link(&["-L.", "-T", as_file(&[b"/* */", &text[..]].concat())], &[]);
});
