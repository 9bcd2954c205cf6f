//! Reproduces a command line, to time another linker on it or to replay the link later.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::source::Error;

/// One input, or one flag with its value, as it was given.
#[derive(Clone, Debug)]
pub struct Argument {
    /// The flag's first name, or nothing for an input.
    pub flag: &'static str,
    pub value: OsString,
    pub spelling: Vec<OsString>,
}

impl Argument {
    pub fn input(path: impl Into<OsString>) -> Self {
        let value = path.into();
        Self { flag: "", spelling: vec![value.clone()], value }
    }

    /// Whether it belongs to one run: it names a file to write, or a compiler's temporary helper.
    fn is_transient(&self) -> bool {
        matches!(self.flag, "o" | "Map" | "dependency-file")
            || self.spelling[0].as_bytes().starts_with(b"-plugin")
    }
}

/// The same link, without response files, and with no output named.
pub fn without_output(words: &[Argument]) -> Vec<OsString> {
    words.iter().filter(|word| !word.is_transient()).flat_map(|it| it.spelling.clone()).collect()
}

/// Makes a new folder in `parent`, with a response file that repeats the link from any folder and after
/// the compiler has removed its temporary files.
pub fn save(words: &[Argument], output: &Path, parent: &Path) -> Result<(), Error> {
    let fill = |folder: &Path| {
        let mut args: Vec<OsString> = Vec::new();
        for (nth, word) in words.iter().filter(|word| !word.is_transient()).enumerate() {
            let path = Path::new(&word.value);
            let copy = || keep(path, &folder.join("inputs").join(nth.to_string()));
            let is_in_sysroot =
                word.value.as_bytes().starts_with(b"=") || path.starts_with("$SYSROOT");
            match word.flag {
                "" if holds_objects(path) => args.push(copy()?.into()),
                "" => args.push(lasting(path)?.into()),
                "T" if path.is_file() => args.extend(["-T".into(), lasting(path)?.into()]),
                "R"
                | "just-symbols"
                | "retain-symbols-file"
                | "dynamic-list"
                | "export-dynamic-symbol-list"
                | "version-script"
                | "formulas"
                    if path.is_file() =>
                {
                    args.extend([dashed(word.flag), copy()?.into()])
                }
                "L" | "sysroot" if !is_in_sysroot && !word.value.is_empty() => {
                    let joint = if word.flag == "L" { "" } else { "=" };
                    let parts = [dashed(word.flag), joint.into(), lasting(path)?.into()];
                    args.push(OsString::from_iter(parts))
                }
                "rpath-link" if !word.value.as_bytes().contains(&b'$') => {
                    let folders = std::env::split_paths(&word.value).map(|folder| lasting(&folder));
                    for folder in folders.flatten() {
                        args.extend([dashed(word.flag), folder.into()]);
                    }
                }
                _ => args.extend(word.spelling.iter().cloned()),
            }
        }
        args.extend(["-o".into(), folder.join("output").into()]);
        fs::write(folder.join("args"), args.iter().flat_map(|arg| quoted(arg)).collect::<Vec<_>>())
    };
    let save = || {
        let folder = new_folder(parent, output)?;
        fill(&folder).inspect_err(|_| _ = fs::remove_dir_all(&folder))
    };
    save()
        .map_err(|cause| Error::io(format_args!("save the link in `{}`", parent.display()), &cause))
}

/// A path that does not lead through the current folder. Its last part stays, since a library may be
/// known by the name of a link to it.
fn lasting(path: &Path) -> io::Result<PathBuf> {
    let absolute = std::path::absolute(path)?;
    let real = match (absolute.parent(), absolute.file_name()) {
        (Some(folder), Some(name)) => folder.canonicalize().map(|folder| folder.join(name)),
        _ => absolute.canonicalize(),
    };
    Ok(real.unwrap_or(absolute))
}

fn dashed(flag: &str) -> OsString {
    format!("{}{flag}", if flag.len() == 1 { "-" } else { "--" }).into()
}

/// `NAME`, or else `NAME-2` and so on, since one build may link many files of one name at once.
fn new_folder(parent: &Path, output: &Path) -> io::Result<PathBuf> {
    let name = output.file_name().unwrap_or("a.out".as_ref());
    let output = lasting(output)?;
    fs::create_dir_all(parent)?;
    let parent = parent.canonicalize()?;
    let mut folder = parent.join(name);
    for next in 2.. {
        let is_taken = Err(io::ErrorKind::AlreadyExists.into());
        match if folder == output { is_taken } else { fs::create_dir(&folder) } {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                folder = parent.join(OsString::from_iter([name, format!("-{next}").as_ref()]))
            }
            made => return made.map(|()| folder),
        }
    }
    unreachable!("some name is free")
}

/// A script or a thin archive only names other files, and must stay beside them.
fn holds_objects(path: &Path) -> bool {
    let mut start = [0; 8];
    path.is_file()
        && fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && (start.starts_with(&object::elf::ELFMAG) || start == object::archive::MAGIC)
}

/// Copies a file into `folder` and gives the copy's path. System libraries are not copied.
fn keep(path: &Path, folder: &Path) -> io::Result<PathBuf> {
    let real = path.canonicalize()?;
    if real.starts_with("/usr/lib") || real.starts_with("/lib") {
        return lasting(path);
    }
    fs::create_dir_all(folder)?;
    let copy = folder.join(path.file_name().unwrap_or_default());
    fs::copy(path, &copy).map(|_| copy)
}

/// A line of a response file.
pub fn quoted(arg: &OsStr) -> Vec<u8> {
    let mut line = if arg.is_empty() { b"\"\"".to_vec() } else { Vec::new() };
    for &byte in arg.as_bytes() {
        line.extend((byte.is_ascii_whitespace() || b"\\'\"".contains(&byte)).then_some(b'\\'));
        line.push(byte);
    }
    line.push(b'\n');
    line
}
