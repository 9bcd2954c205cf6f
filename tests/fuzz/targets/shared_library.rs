#![no_main]

use cairn::Input;
use cairn_fuzz::{companion, link};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let input = Input::new("lib.so", bytes);
    if cairn::elf::is_linker_input(&input) {
        link(&[&companion("user.o"), "--as-needed"], &[input]);
    }
});
