//! Turns the inputs that were asked for into open files: searches for libraries, follows scripts.

use std::ffi::{OsStr, OsString};
use std::hint::black_box;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashSet;

use super::identify::{FileKind, Identity};
use super::refusal::Refusal;
use super::script::{self, Statement};
use super::search::{given_folders, rooted, system_folders};
use super::unknown_machine::unknown_machine;
use crate::elf::args::{InputSpec, Linker, Modifiers, Settings, Wanted};
use crate::elf::ids::FileId;
use crate::elf::support::{Arena, Workers};
use crate::options::Endian;
use crate::reloc::{Catalog, Machine};
use crate::source::{Diagnostic, Error, ErrorKind, Input};

/// Limits that stop a script which includes itself, or scripts that multiply exponentially.
const DEEPEST_SCRIPT: usize = 16;
const MOST_SCRIPTS: usize = 1000;

/// An object, an archive or a shared library.
pub struct File<'a> {
    pub input: &'a Input,
    pub path: PathBuf,
    pub kind: FileKind,
    pub modifiers: Modifiers,
    /// What `DT_NEEDED` calls a shared library that has no name of its own.
    pub needed_name: OsString,
    /// Whether `needed_name` overrides the library's `DT_SONAME`.
    pub is_needed_by_path: bool,
}

impl File<'_> {
    /// About how many of its bytes the link will read. Most of a library goes unread.
    pub fn likely_work(&self) -> usize {
        let is_whole = self.kind == FileKind::Object || self.modifiers.whole_archive;
        self.input.bytes().len() / if is_whole { 1 } else { 8 }
    }
}

/// The files in order, and the machine that they are for.
pub fn open_all<'a>(
    linker: &'a Linker,
    inputs: &'a [InputSpec],
    arena: &'a Arena,
    workers: &Workers,
) -> Result<(PrimaryMap<FileId, File<'a>>, Machine), Error> {
    let settings = &linker.settings;
    let catalog = Catalog::new(&linker.formulas)?;
    let mut opener = Opener {
        settings,
        arena,
        catalog: &catalog,
        identity: settings.emulation.as_ref().map(|name| emulated(&catalog, name)).transpose()?,
        folders: given_folders(settings),
        files: Vec::new(),
        archives: FxHashSet::default(),
        scripts_read: 0,
    };
    // A pipe is left for its turn, since it may have to wait for an earlier one to be read.
    let opened_early = workers.map(inputs, |InputSpec { wanted, .. }| match wanted {
        Wanted::Path(path) if workers.count() > 1 && path.is_file() => {
            // Read the header, so that the first page fault is also taken in parallel.
            Input::open_for_link(path)
                .ok()
                .inspect(|input| _ = black_box(FileKind::of(input.bytes())))
        }
        _ => None,
    });
    for (InputSpec { wanted, modifiers }, early) in inputs.iter().zip(opened_early) {
        match wanted {
            Wanted::Path(path) => {
                let input = match early {
                    Some(input) => arena.keep_file(path, input),
                    None => arena.open(path)?,
                };
                opener.add(input, path, None, *modifiers, 0)?
            }
            Wanted::Opened(input) => {
                opener.add(input, input.name().as_ref(), None, *modifiers, 0)?
            }
            Wanted::Library(name) => opener.add_library(name, *modifiers, 0)?,
            Wanted::Script(name) => opener.add_script(name, *modifiers)?,
        }
    }
    let Opener { identity, files, .. } = opener;
    let identity =
        identity.or_else(|| files.iter().find_map(|file| Identity::of(file.input.bytes())));
    let index = match identity {
        Some(identity) => (catalog.machines().rposition(|it| Identity::of_machine(it) == identity))
            .ok_or_else(|| {
                let inputs: Vec<_> = files.iter().map(|file| file.input).collect();
                unknown_machine(identity, &inputs, &catalog)
            })?,
        None => catalog.machines().position(is_host).unwrap_or(0),
    };
    let mut machine = catalog.complete(index)?;
    check_machine(settings, &machine)?;
    apply_machine_flags(settings, &mut machine);
    Ok((files.into(), machine))
}

/// Takes out the variants, stubs and thunks that are for a flag which is not in force.
fn apply_machine_flags(settings: &Settings, machine: &mut Machine) {
    let mut flags = settings.machine_flags.clone();
    for (emulation, flag) in &machine.implied_flags {
        let name = flag.split_inclusive('=').next().unwrap_or_default();
        if settings.emulation.as_ref() == Some(emulation)
            && !flags.iter().any(|given| given.starts_with(name))
        {
            flags.push(flag.clone());
        }
    }
    let holds = |flag: &Option<String>| flag.as_ref().is_none_or(|flag| flags.contains(flag));
    machine.rules.retain(|rule| holds(&rule.condition.flag));
    machine.stubs.retain(|stub| holds(&stub.condition.flag));
    machine.lazy_headers.retain(|header| holds(&header.template.condition.flag));
    machine.lazy_entries.retain(|entry| holds(&entry.template.condition.flag));
    machine.thunks.retain(|thunk| holds(&thunk.template.condition.flag));
}

/// Refuses flags that describe another machine than that of the inputs.
fn check_machine(settings: &Settings, machine: &Machine) -> Result<(), Error> {
    let is_its_format = |name: &String| match &machine.format_names[..] {
        [] => name.starts_with(&format!("elf{}", machine.width.bits())),
        names => names.contains(name),
    };
    let flag = match (settings.byte_order, &settings.format_name) {
        (Some(Endian::Little), _) if machine.endian != Endian::Little => "-EL".into(),
        (Some(Endian::Big), _) if machine.endian != Endian::Big => "-EB".into(),
        (_, Some(name)) if !is_its_format(name) => format!("--oformat {name}"),
        _ => return Ok(()),
    };
    let message = format!("`{flag}` is for another machine than {}", machine.name);
    Err(Diagnostic::new(message).help("leave it out, or compile for it").error(ErrorKind::Link))
}

fn is_host(machine: &Machine) -> bool {
    machine.multiarch.as_ref().is_some_and(|folder| folder.starts_with(std::env::consts::ARCH))
}

fn emulated(catalog: &Catalog, name: &String) -> Result<Identity, Error> {
    let found = catalog.machines().rfind(|machine| machine.emulations.contains(name));
    found.map(Identity::of_machine).ok_or_else(|| {
        let known = catalog.machines().filter_map(|it| it.emulations.first().cloned());
        Diagnostic::new(format!("the emulation `{name}` is not supported"))
            .help(format!("choose from {}", known.collect::<Vec<_>>().join(", ")))
            .help(format!("or pass --formulas with a table that has the line `emulation {name}`"))
            .error(ErrorKind::Unsupported)
    })
}

/// The refusal of a file whose name shows what it is, unless it is a linker script all the same.
fn meant_for_another_tool(input: &Input) -> Option<Error> {
    let (what, help) = match &*input.extension() {
        "st" => ("Stacker source", "`cairn run` links and runs it in one step"),
        "pf" => ("Postfix source", "`cairn run` links and runs it in one step"),
        "m7" | "m7s" => ("a Machine #7 program", "`cairn run` links and runs it in one step"),
        "asm" => ("assembly", "assemble it first; if it is Postfix, `cairn run` takes it as it is"),
        "c" | "cc" | "cpp" | "cxx" | "h" | "rs" | "s" => {
            ("source text", "compile or assemble it first")
        }
        _ => return None,
    };
    script::read(input).err()?;
    let problem =
        Diagnostic::new(format!("this is {what}, and not an ELF object")).at(input.name());
    Some(problem.help(help).error(ErrorKind::Unsupported))
}

struct Opener<'a, 'c> {
    settings: &'a Settings,
    arena: &'a Arena,
    catalog: &'c Catalog,
    /// From `-m`, or else from the first ELF file outside an archive.
    identity: Option<Identity>,
    folders: Vec<PathBuf>,
    files: Vec<File<'a>>,
    /// An archive serves the whole link from its first mention on, so later ones add nothing.
    archives: FxHashSet<PathBuf>,
    scripts_read: usize,
}

impl<'a> Opener<'a, '_> {
    /// `searched_name` is the file name that was looked for, if it was found by a search.
    fn add(
        &mut self,
        input: &'a Input,
        path: &Path,
        searched_name: Option<&OsStr>,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<(), Error> {
        let kind = FileKind::of(input.bytes());
        match kind {
            _ if modifiers.gives_only_symbols && kind != FileKind::Object => {
                let instead = "name a program that was linked at a fixed address";
                return Err(
                    Refusal::unsupported("--just-symbols for this file", instead).of(input.name())
                );
            }
            FileKind::Text | FileKind::Unknown
                if let Some(error) = meant_for_another_tool(input) =>
            {
                return Err(error);
            }
            FileKind::Text => return self.follow_script(input, path, modifiers, depth),
            FileKind::Shared if !modifiers.allows_shared() => {
                let what = "a shared library or a program as input to a static link";
                let instead = "name a static archive, or ask for a dynamic link with -Bdynamic";
                return Err(Refusal::unsupported(what, instead).of(input.name()));
            }
            FileKind::Archive => {
                let is_known = self.settings.may_open_files && !self.archives.insert(path.into());
                if is_known && !modifiers.whole_archive {
                    return Ok(());
                }
            }
            _ => self.identity = self.identity.or_else(|| Identity::of(input.bytes())),
        }
        let is_needed_by_path = self.settings.needs_by_path && kind == FileKind::Shared;
        let needed_name = match std::path::absolute(path) {
            Ok(absolute) if is_needed_by_path => absolute.into(),
            _ => searched_name.unwrap_or(path.as_os_str()).into(),
        };
        let path = path.into();
        self.files.push(File { input, path, kind, modifiers, needed_name, is_needed_by_path });
        Ok(())
    }

    fn add_library(
        &mut self,
        name: &OsStr,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<(), Error> {
        let spelt = |suffix: &str| OsString::from_iter(["lib".as_ref(), name, suffix.as_ref()]);
        let candidates = match name.as_bytes().strip_prefix(b":") {
            Some(exact) => vec![OsStr::from_bytes(exact).into()],
            None if modifiers.allows_shared() => vec![spelt(".so"), spelt(".a")],
            None => vec![spelt(".a")],
        };
        let what = format!("the library `-l{}`", name.display());
        self.search(&candidates, &what, modifiers, depth)
    }

    fn add_script(&mut self, path: &Path, modifiers: Modifiers) -> Result<(), Error> {
        if path.exists() {
            return self.follow_script(self.arena.open(path)?, path, modifiers, 0);
        }
        self.search(
            &[path.into()],
            &format!("the linker script `{}`", path.display()),
            modifiers,
            0,
        )
    }

    /// Adds the first of `names` that a folder has for this machine.
    fn search(
        &mut self,
        names: &[OsString],
        what: &str,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<(), Error> {
        let mut foreign = None;
        for folder in [self.folders.clone(), self.system_folders()].concat() {
            for name in names {
                let path = folder.join(name);
                if self.archives.contains(&path) && !modifiers.whole_archive {
                    return Ok(());
                }
                if !path.is_file() {
                    continue;
                }
                let input = self.arena.open(&path)?;
                match (Identity::of(input.bytes()), self.identity) {
                    (Some(found), Some(wanted)) if found != wanted => foreign = Some(path),
                    _ => return self.add(input, &path, Some(name), modifiers, depth),
                }
            }
        }
        let names: Vec<_> = names.iter().map(|name| name.to_string_lossy()).collect();
        let note = match foreign {
            Some(path) => format!("{} is for another machine", path.display()),
            None => format!("no folder has {}", names.join(" or ")),
        };
        let problem = Diagnostic::new(format!("cannot find {what}")).note(note);
        Err(problem.help("name its folder with -L").error(ErrorKind::Link))
    }

    fn system_folders(&self) -> Vec<PathBuf> {
        let is_ours = |machine: &&Machine| Some(Identity::of_machine(machine)) == self.identity;
        system_folders(self.settings, self.catalog.machines().find(is_ours))
    }

    fn follow_script(
        &mut self,
        script: &Input,
        path: &Path,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<(), Error> {
        let statements = script::read(script)?;
        if !self.settings.may_open_files {
            let instead = "give the files that it names, or link through `elf::Command`";
            return Err(Refusal::unsupported("a linker script", instead).of(script.name()));
        }
        self.scripts_read += 1;
        if depth == DEEPEST_SCRIPT || self.scripts_read > MOST_SCRIPTS {
            let message = format!("more than {MOST_SCRIPTS} scripts, or {DEEPEST_SCRIPT} deep");
            let problem = Diagnostic::new(message).at(script.name()).help("does one name itself?");
            return Err(problem.error(ErrorKind::Limit));
        }
        for statement in statements {
            match statement {
                Statement::SearchFolder(it) => {
                    self.folders.push(rooted(self.settings, it.as_ref()))
                }
                Statement::Input { name, as_needed } => {
                    let modifiers =
                        Modifiers { as_needed: as_needed || modifiers.as_needed, ..modifiers };
                    self.add_named_by_script(&name, path, modifiers, depth + 1)?;
                }
            }
        }
        Ok(())
    }

    fn add_named_by_script(
        &mut self,
        name: &OsStr,
        script: &Path,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<(), Error> {
        if let Some(library) = name.as_bytes().strip_prefix(b"-l") {
            return self.add_library(OsStr::from_bytes(library), modifiers, depth);
        }
        let path = rooted(self.settings, name.as_ref());
        let sysroot = &self.settings.sysroot;
        let is_in_sysroot = || match [script, sysroot].map(Path::canonicalize) {
            [Ok(script), Ok(sysroot)] => script.starts_with(sysroot),
            _ => false,
        };
        let candidates = match Path::new(name).strip_prefix("/") {
            Ok(relative) if is_in_sysroot() => vec![sysroot.join(relative)],
            _ => vec![script.with_file_name("").join(&path), path],
        };
        // Only a regular file will do: a script must not make the link wait on a pipe or a device.
        if let Some(path) = candidates.iter().find(|path| path.is_file()) {
            let searched_name = Some(name).filter(|name| !name.as_bytes().contains(&b'/'));
            return self.add(self.arena.open(path)?, path, searched_name, modifiers, depth);
        }
        let what = format!("`{}`, which `{}` names", name.display(), script.display());
        self.search(&[name.into()], &what, modifiers, depth)
    }
}
