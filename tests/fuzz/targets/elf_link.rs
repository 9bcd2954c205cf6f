#![no_main]

use cairn::Input;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cairn_fuzz::link(&[Input::new("a.o", bytes)], &[]);
});
