//! The folders in which files are looked for.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::context::Context;
use super::identify::{FileKind, Identity};
use super::shared::SharedLibrary;
use crate::elf::args::Settings;
use crate::reloc::Machine;
use crate::source::{Error, Input};

/// Puts the sysroot in place of a leading `=` or `$SYSROOT`.
pub fn rooted(settings: &Settings, path: &Path) -> PathBuf {
    let bytes = path.as_os_str().as_bytes();
    match bytes.strip_prefix(b"=").or(bytes.strip_prefix(b"$SYSROOT")) {
        Some(rest) => {
            OsString::from_iter([settings.sysroot.as_ref(), OsStr::from_bytes(rest)]).into()
        }
        None => path.into(),
    }
}

/// The folders of `-L`.
pub fn given_folders(settings: &Settings) -> Vec<PathBuf> {
    settings.library_paths.iter().map(|path| rooted(settings, path)).collect()
}

pub fn system_folders(settings: &Settings, machine: Option<&Machine>) -> Vec<PathBuf> {
    if !settings.searches_system {
        return Vec::new();
    }
    let multiarch = machine.and_then(|machine| machine.multiarch.as_ref());
    let roots = ["/usr/local/lib", "/lib", "/usr/lib"];
    let suffixes =
        multiarch.map(|name| format!("/{name}")).into_iter().chain(["64".into(), "".into()]);
    let folders = suffixes.flat_map(|suffix| roots.map(|root| format!("={root}{suffix}")));
    folders.map(|folder| rooted(settings, folder.as_ref())).collect()
}

/// The folders that the loader's configuration under `root` names.
pub fn configured_folders(root: &Path) -> Vec<PathBuf> {
    let root = root.to_string_lossy();
    let parts = glob::glob(&format!("{}/etc/ld.so.conf.d/*.conf", glob::Pattern::escape(&root)));
    let files =
        parts.into_iter().flatten().flatten().chain([format!("{root}/etc/ld.so.conf").into()]);
    let mut folders = Vec::new();
    for text in files.flat_map(fs::read_to_string) {
        let lines = text.lines().map(str::trim).filter(|line| line.starts_with('/'));
        folders.extend(lines.map(|folder| PathBuf::from(format!("{root}{folder}"))));
    }
    folders
}

/// Opens a version script or a list of symbols. As with any script, the folders of `-L` are tried too.
pub fn open_script<'a>(cx: Context<'a>, path: &Path) -> Result<&'a Input, Error> {
    if !path.exists() {
        let mut candidates = given_folders(cx.settings).into_iter().map(|folder| folder.join(path));
        if let Some(found) = candidates.find(|candidate| candidate.is_file()) {
            return cx.arena.open(&found);
        }
    }
    cx.arena.open(path)
}

/// Finds a library that `user` needs. The order is that of ld's manual under `-rpath-link`, and then
/// the folders of `-L`, which is where a cross compiler has its libraries.
pub fn find_dependency<'a>(
    cx: Context<'a>,
    user: &SharedLibrary,
    name: &[u8],
) -> Option<&'a Input> {
    let settings = cx.settings;
    let name = Path::new(OsStr::from_bytes(name));
    let open = |path: PathBuf| {
        // Only a regular file will do, since a pipe would make the link wait.
        let input = path.is_file().then(|| Input::open_for_link(&path))?.ok()?;
        let is_usable = FileKind::of(input.bytes()) == FileKind::Shared
            && Identity::of(input.bytes()) == Some(Identity::of_machine(cx.machine));
        is_usable.then(|| cx.arena.keep_file(&path, input))
    };
    if name.components().count() > 1 {
        return open(name.into());
    }
    let origin = Path::new(user.name).with_file_name(".");
    let expand = |folder: PathBuf| {
        let Some(mut text) = folder.to_str().map(String::from) else { return folder };
        let lib = if cx.is_64() { "lib64" } else { "lib" };
        for (token, value) in [("LIB", lib), ("ORIGIN", &origin.to_string_lossy())] {
            text =
                text.replace(&format!("${{{token}}}"), value).replace(&format!("${token}"), value);
        }
        text.into()
    };
    let at_run_time = |list: &OsStr| {
        let folders = env::split_paths(list).map(|folder| match folder.strip_prefix("/") {
            Ok(relative) if !settings.sysroot.as_os_str().is_empty() => {
                settings.sysroot.join(relative)
            }
            _ => folder,
        });
        folders.map(expand).collect::<Vec<_>>()
    };
    let mut folders: Vec<_> =
        settings.dependency_paths.iter().flat_map(env::split_paths).map(expand).collect();
    folders.extend(settings.run_paths.iter().flat_map(|list| at_run_time(list)));
    folders.extend(settings.loader_path.iter().flat_map(env::split_paths));
    if !user.run_path.is_empty() {
        folders.extend(at_run_time(OsStr::from_bytes(user.run_path)));
    }
    let search = |folders: Vec<PathBuf>| folders.iter().find_map(|folder| open(folder.join(name)));
    let configured = || settings.searches_system.then(|| configured_folders(&settings.sysroot));
    search(folders)
        .or_else(|| search(configured()?))
        .or_else(|| search(system_folders(settings, Some(cx.machine))))
        .or_else(|| search(given_folders(settings)))
}
