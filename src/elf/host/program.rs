//! Does for `cairn run` what gcc's driver does: finds libraries, and adds those of the C runtime.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::startup::{self, ENTRY};
use crate::elf::args::{Address, InputSpec, Linker, Modifiers, Wanted};
use crate::elf::input::configured_folders;
use crate::source::{Diagnostic, Error, ErrorKind};

/// The psABI fixes this path, and the C library is in the folder of the file that it leads to.
const LOADER: &str = "/lib64/ld-linux-x86-64.so.2";
/// What `-e` names is called in place of `main`, under this name.
const OTHER_MAIN: &str = "__cairn_main";

/// Parts of the C library, whose `.so` files are scripts or absent, and the files that hold them.
const C_LIBRARY: [(&str, &str); 6] = [
    ("c", "libc.so.6"),
    ("m", "libm.so.6"),
    ("dl", "libdl.so.2"),
    ("pthread", "libpthread.so.0"),
    ("rt", "librt.so.1"),
    ("util", "libutil.so.1"),
];

/// Sets `linker` up to make a program for this host, and gives all of its inputs.
pub fn as_program(linker: &mut Linker, inputs: Vec<InputSpec>) -> Result<Vec<InputSpec>, Error> {
    let loader = fs::canonicalize(LOADER)
        .map_err(|cause| Error::io(format_args!("find `{LOADER}`"), &cause))?;
    let system = loader.with_file_name("");
    let compiler = newest(matching("/usr/lib*/gcc/x86_64-*/*/libgcc.a"));
    let shared = |path, as_needed| InputSpec {
        wanted: Wanted::Path(path),
        modifiers: Modifiers { is_static: Some(false), as_needed, ..Modifiers::default() },
    };

    let settings = &mut linker.settings;
    let given = settings.library_paths.clone();
    let mut runtime = vec!["libstdc++.so.6", "libm.so.6", "libmvec.so.1", "libgcc_s.so.1"];
    let mut all = Vec::new();
    for mut input in inputs {
        if let Wanted::Library(name) = &input.wanted {
            if let Some((_, file)) = C_LIBRARY.iter().find(|(part, _)| name == part) {
                runtime.push(file);
                continue;
            }
            if settings.library_paths.len() == given.len() {
                settings.library_paths.extend(host_folders(&system, compiler.as_deref()));
            }
            input.wanted = Wanted::Path(find_library(name, &given, &settings.library_paths)?);
        }
        all.push(input);
    }
    // The static libgcc has helpers that the shared one lacks, such as `__cpu_model`.
    all.extend(compiler.map(|libgcc| shared(libgcc, false)));
    let runtime =
        runtime.into_iter().filter(|&file| file != "libc.so.6").map(|file| system.join(file));
    all.extend(runtime.filter(|path| path.is_file()).map(|path| shared(path, true)));
    all.extend([shared(system.join("libc.so.6"), false), shared(LOADER.into(), true)]);

    // The program has no folder of its own to search from, so each library is asked for by path.
    // Their own dependencies may be beside them.
    settings.needs_by_path = true;
    settings.run_paths = given.iter().flat_map(std::path::absolute).map(Into::into).collect();
    settings.has_old_tags = true;
    settings.interpreter = Some(LOADER.into());
    settings.has_frame_index = true;
    settings.objects_choose_stack = true;
    linker.section_starts.clear();
    let other_main = linker.entry.replace(Address::Symbol(ENTRY.into(), 0));
    let main = if other_main.is_some() { OTHER_MAIN } else { "main" };
    linker.symbols.extend(other_main.map(|address| (OTHER_MAIN.into(), address)));
    startup::surround(all, Some(main))
}

fn matching(pattern: &str) -> impl Iterator<Item = PathBuf> + use<> {
    glob::glob(pattern).into_iter().flatten().flatten()
}

/// The path with the highest numbers in it.
fn newest(paths: impl Iterator<Item = PathBuf>) -> Option<PathBuf> {
    paths.max_by_key(|path| {
        let text = path.to_string_lossy();
        text.split(|c: char| !c.is_ascii_digit()).flat_map(str::parse).collect::<Vec<u64>>()
    })
}

/// Where the loader and gcc would look.
fn host_folders(system: &Path, libgcc: Option<&Path>) -> Vec<PathBuf> {
    let variables = ["LD_LIBRARY_PATH", "LIBRARY_PATH"].into_iter().filter_map(env::var_os);
    let mut folders: Vec<_> =
        variables.flat_map(|list| env::split_paths(&list).collect::<Vec<_>>()).collect();
    folders.retain(|folder| !folder.as_os_str().is_empty());
    folders.extend(libgcc.map(|path| path.with_file_name("")));
    folders.push(system.into());
    folders.extend(configured_folders("".as_ref()));
    folders.extend(["/usr/local/lib", "/usr/lib"].map(PathBuf::from));
    folders
}

/// An archive in one of the `given` folders comes first. Without a library's development files,
/// its newest `libNAME.so.N` will do.
fn find_library(name: &OsStr, given: &[PathBuf], all: &[PathBuf]) -> Result<PathBuf, Error> {
    let find = |folders: &[PathBuf], file: &OsStr| {
        folders.iter().map(|it| it.join(file)).find(|it| it.is_file())
    };
    let spelt = |suffix: &str| OsString::from_iter(["lib".as_ref(), name, suffix.as_ref()]);
    let versioned = |folder: &PathBuf| {
        let stem = glob::Pattern::escape(folder.join(spelt(".so.")).to_str()?);
        newest(matching(&format!("{stem}[0-9]*")))
    };
    let found = match name.as_bytes().strip_prefix(b":").map(OsStr::from_bytes) {
        Some(exact) => {
            find(all, exact).or(Some(PathBuf::from(exact)).filter(|path| path.is_file()))
        }
        None => (find(given, &spelt(".a")).or_else(|| find(all, &spelt(".so"))))
            .or_else(|| find(all, &spelt(".a")))
            .or_else(|| all.iter().find_map(versioned)),
    };
    found.ok_or_else(|| {
        let problem = Diagnostic::new(format!("cannot find the library `-l{}`", name.display()));
        problem.help("name its folder with -L").error(ErrorKind::Link)
    })
}
