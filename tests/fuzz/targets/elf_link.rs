#![no_main]

use cairn::Input;
use cairn_fuzz::{link, output_flags};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Text would be a script, which has a target of its own.
    let input = Input::new("a.o", bytes);
    if cairn::elf::is_linker_input(&input) {
        link(output_flags(bytes), &[input]);
    }
});
