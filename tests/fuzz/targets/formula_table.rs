#![no_main]

use std::sync::LazyLock;

use cairn::Input;

/// What `tests/fuzz/run` builds for the tables to apply to.
static OBJECT: LazyLock<Input> = LazyLock::new(|| {
    Input::open(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/elf_link/x86_64.o")).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cairn_fuzz::link(std::slice::from_ref(&OBJECT), &[Input::new("table.txt", bytes)]);
});
