//! Every public item of the linker.

use std::num::NonZero;

use cairn::elf::{self, Address, Format, Linker, Loaded};
use cairn::{Error, ErrorKind, Input, Output};

use super::library::options;

fn compile(folder: &std::path::Path, flags: &str, source: &str) -> Result<Input, Error> {
    std::fs::write(folder.join("a.c"), source).unwrap();
    let mut gcc = std::process::Command::new("gcc");
    assert!(
        gcc.args(["-w", "a.c"])
            .args(flags.split(' '))
            .current_dir(folder)
            .status()
            .unwrap()
            .success()
    );
    Input::open(folder.join(flags.rsplit(' ').next().unwrap()))
}

#[test]
fn linking() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    for (flags, table) in [
        ("-m64 -c -o a.o", include_str!("stored/x86-64.txt")),
        ("-m32 -c -o a.o", include_str!("stored/i386.txt")),
    ] {
        let inputs = [compile(folder.path(), flags, "extern char n; void *p = &n + 2;")?];
        assert!(elf::is_linker_input(&inputs[0]) && inputs[0].name().ends_with("a.o"));
        let mut linker = Linker::default();
        (linker.options, linker.format) = (options(), Format::Binary);
        linker.formulas.push(Input::new("table", table));
        linker.entry = Some(Address::Absolute(0));
        linker.symbols.push(("n".into(), Address::Symbol("p".into(), 5)));
        linker.section_starts.push((".data".into(), 0x1200));
        (linker.image_base, linker.threads, linker.max_image) = (0x1000, NonZero::new(2), 1 << 20);
        assert_eq!(linker.link(&inputs)?.0[..4], [7, 0x12, 0, 0]);

        (linker.format, linker.section_starts) = (Format::Executable, Vec::new());
        let [path, map] = ["out", "map"].map(|name| folder.path().join(name));
        let map = Output::new(map, &["a.o"])?;
        map.write(b"old")?;
        let stats = linker.link_to(&inputs, &Output::new(&path, &["a.o"])?, Some(&map))?;
        assert!(stats.relocations == 1 && Input::open(path)?.bytes().starts_with(b"\x7fELF"));
        linker.symbols.clear();
        assert_eq!(linker.link(&inputs).unwrap_err().kind(), ErrorKind::Link);
    }
    let missing = Input::open(folder.path().join("missing")).unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::Io(std::io::ErrorKind::NotFound));
    Ok(())
}

#[test]
fn loading_into_this_process() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    let library =
        compile(folder.path(), "-shared -o libforty.so", "int forty(void) { return 40; }")?;
    // SAFETY: the library is the one above.
    unsafe { elf::load_library(library.name()) }?;
    let inputs = [compile(folder.path(), "-c -o a.o", "int main(int n) { return forty() + n; }")?];
    let mut linker = Linker::default();
    let program: Loaded = linker.load(&inputs)?;
    assert!(program.stats().relocations > 0);
    // SAFETY: the program is the one above, and uses no variable of the C library.
    assert_eq!(unsafe { program.run(&[c"a".into(), c"b".into()]) }?, 42);
    linker.format = Format::Hosted;
    assert!(!linker.link(&inputs)?.0.is_empty());
    Ok(())
}
