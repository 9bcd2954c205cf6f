//! `Linker::load` runs code in this process, so it has a test process to itself.

use std::process::Command;

use cairn::elf::{Linker, load_library};
use cairn::{ErrorKind, Input};

fn thread_count() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

#[test]
fn a_program_in_this_process() {
    let folder = tempfile::tempdir().unwrap();
    let compile = |flag: &str, output: &str, source: &str| {
        std::fs::write(folder.path().join("a.c"), source).unwrap();
        let mut gcc = Command::new("gcc");
        gcc.args(["-w", "-fPIC", flag, "a.c", "-o", output]).current_dir(&folder);
        assert!(gcc.status().unwrap().success());
        Input::open(folder.path().join(output)).unwrap()
    };
    let library = compile("-shared", "libdice.so", "int rand(void) { return 4; }");
    // SAFETY: the library is the one above.
    unsafe { load_library(library.name()) }.unwrap();
    let source = r#"
        char ballast[4 << 20] = {1};
        static int digits;
        void early(void) { digits = digits * 10 + 1; }
        __attribute__((constructor)) static void later(void) { digits = digits * 10 + 2; }
        __asm__(".section .init\ncall early\n.text");
        int main(void) { return digits * 10 + rand(); }"#;
    let mut linker = Linker::default();
    linker.threads = std::num::NonZero::new(4);
    let threads = thread_count();
    let program = linker.load(&[compile("-c", "a.o", source)]).unwrap();
    // The kernel may list a thread for a moment after it has been joined.
    let is_alone = |_| {
        std::thread::sleep(std::time::Duration::from_millis(1));
        thread_count() == threads
    };
    assert!((0..5000).any(is_alone));
    // SAFETY: the program is the one above, and uses no variable of the C library.
    assert_eq!(unsafe { program.run(&[]) }.unwrap(), 124);

    let object = compile("-c", "b.o", "__thread int n; int main(void) { return n; }");
    assert_eq!(linker.load(&[object]).unwrap_err().kind(), ErrorKind::Unsupported);
}
