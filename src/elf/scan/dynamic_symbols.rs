//! The symbols that the loader sees, with their names, hash tables and versions. Only their values
//! must wait for addresses.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use cranelift_entity::{EntityRef, PrimaryMap};
use object::elf::{self, VersionIndex, VersymIndex};
use object::write::elf::{GnuHashTable, Verdef, Vernaux, Verneed};
use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Needs;
use super::tables::Tables;
use super::usage::Usage;
use crate::elf::ids::{GlobalId, LibraryId, SharedSymbolIndex};
use crate::elf::input::VersionScript;
use crate::elf::resolve::{Claim, GlobalFlags, Key, Resolved, Versioned};
use crate::source::{Diagnostic, Error, ErrorKind};

const LARGEST_VERSION_INDEX: u16 = 0x7fff;

#[derive(Clone, Copy)]
pub enum DynamicOrigin {
    Global(GlobalId),
    /// Another name of a copied variable, which no object mentions.
    Alias {
        library: LibraryId,
        index: SharedSymbolIndex,
    },
}

#[derive(Default)]
pub struct DynamicSymbols {
    /// Each with the offset of its name. The null symbol is left out.
    pub symbols: Vec<(DynamicOrigin, u32)>,
    /// By global: its index in the output's table, or 0.
    pub indices: PrimaryMap<GlobalId, u32>,
    pub strings: Vec<u8>,
    /// The dynamic section's entries that name a string.
    pub named_entries: Vec<(elf::DynamicTag, u32)>,
    /// The contents of these sections, each empty if there is none.
    pub sysv_hash: Vec<u8>,
    pub gnu_hash: Vec<u8>,
    pub versym: Vec<u8>,
    pub verdef: Vec<u8>,
    pub verneed: Vec<u8>,
    pub verdef_count: u32,
    pub verneed_count: u32,
}

const GLOBALS_PER_TASK: usize = 4096;
const ROOM_FOR_VERSIONS: usize = 4096;

#[derive(Clone, Copy)]
struct Candidate<'a> {
    origin: DynamicOrigin,
    name: &'a [u8],
    /// Its GNU hash, if the loader may find it as a definition.
    hash: Option<u32>,
}

/// The versions that are asked of one library, each with the index that it has here.
type Requirements<'a> = Vec<(&'a [u8], u16)>;

impl DynamicSymbols {
    pub fn new(link: &Resolved, usage: &Usage, tables: &Tables) -> Result<Self, Error> {
        let mut this = Self {
            strings: vec![0],
            indices: vec![0; link.globals.len()].into(),
            ..Self::default()
        };
        let needed = this.name_dependencies(link);
        let mut candidates = candidates(link, usage, tables);
        let unhashed = candidates.iter().filter(|it| it.hash.is_none()).count();
        let bucket_count = ((candidates.len() - unhashed) as u32 / 4).max(1);
        candidates.sort_by_cached_key(|it| it.hash.map_or(0, |hash| 1 + hash % bucket_count));
        this.strings.reserve(
            candidates.iter().map(|it| it.name.len() + 1).sum::<usize>() + ROOM_FOR_VERSIONS,
        );
        this.symbols.reserve(candidates.len());
        for (index, candidate) in (1..).zip(&candidates) {
            let name = this.add_string(candidate.name);
            this.symbols.push((candidate.origin, name));
            if let DynamicOrigin::Global(id) = candidate.origin {
                this.indices[id] = index;
            }
        }

        let encoder = link.cx.encoder();
        let count = candidates.len() as u32 + 1;
        if !link.cx.settings.omits_sysv_hash {
            let hashes =
                link.cx.workers.tabulate(candidates.len(), |at| elf::hash(candidates[at].name));
            let hash = |index: u32| Some(hashes[index.checked_sub(1)? as usize]);
            encoder.hash_table(&mut this.sysv_hash, count, count, hash);
        }
        if !link.cx.settings.omits_gnu_hash {
            let hashed = &candidates[unhashed..];
            // About twelve bits of Bloom filter for each symbol, as in GNU ld and lld.
            let bloom_words = hashed.len() as u64 * 12 / (8 * link.cx.machine.word());
            let table = GnuHashTable {
                bucket_count,
                bloom_count: bloom_words.next_power_of_two() as u32,
                bloom_shift: 26,
                symbol_base: unhashed as u32 + 1,
                symbol_count: hashed.len() as u32,
            };
            let hash = |index: u32| hashed[index as usize].hash.unwrap_or_default();
            encoder.gnu_hash_table(&mut this.gnu_hash, &table, hash);
        }
        this.define_versions(link);
        this.assign_versions(link, &needed)?;
        Ok(this)
    }

    fn add_string(&mut self, string: &[u8]) -> u32 {
        let at = self.strings.len() as u32;
        self.strings.extend_from_slice(string);
        self.strings.push(0);
        at
    }

    /// Gives the name of each needed library, and where it is among the strings.
    fn name_dependencies<'a>(&mut self, link: &Resolved<'a>) -> Vec<(&'a [u8], u32)> {
        let settings = link.cx.settings;
        let libraries = link.libraries.values().zip(link.is_needed.values()).filter(|(_, it)| **it);
        let needed: Vec<_> =
            libraries.map(|(it, _)| (it.soname, self.add_string(it.soname))).collect();
        self.named_entries.extend(needed.iter().map(|&(_, name)| (elf::DT_NEEDED, name)));
        let mut name = |tag, string: &OsStr| {
            if !string.is_empty() {
                let at = self.add_string(string.as_encoded_bytes());
                self.named_entries.push((tag, at));
            }
        };
        name(elf::DT_SONAME, settings.soname.as_deref().unwrap_or_default());
        let run_path_tag = if settings.has_old_tags { elf::DT_RPATH } else { elf::DT_RUNPATH };
        name(run_path_tag, &joined(&settings.run_paths));
        name(elf::DT_AUDIT, &joined(&settings.auditors));
        let mut auditors = settings.dependency_auditors.clone();
        for (id, library) in &link.libraries {
            if link.is_needed[id] && !library.auditors.is_empty() {
                auditors.push(OsStr::from_bytes(library.auditors).into());
            }
        }
        name(elf::DT_DEPAUDIT, &joined(&auditors));
        for filtee in &settings.filtees {
            name(elf::DT_FILTER, filtee);
        }
        for filtee in &settings.auxiliary_filtees {
            name(elf::DT_AUXILIARY, filtee);
        }
        needed
    }

    fn define_versions(&mut self, link: &Resolved) {
        let settings = link.cx.settings;
        let versions = &link.versions.versions;
        if versions.is_empty() {
            return;
        }
        let own_name = settings.own_name();
        let all = std::iter::once((own_name, &[][..]))
            .chain(versions.iter().map(|it| (&it.name[..], &it.parents[..])));
        self.verdef_count = versions.len() as u32 + 1;
        // By index less one: where each version's name is.
        let mut names = Vec::new();
        for (index, (name, parents)) in (1..).zip(all) {
            names.push(self.add_string(name));
            let verdef = Verdef {
                version: elf::VER_DEF_CURRENT,
                flags: if index == 1 { elf::VER_FLG_BASE } else { elf::VersionFlags(0) },
                index: VersionIndex(index),
                aux_count: parents.len() as u16 + 1,
                name: names[names.len() - 1],
                hash: elf::hash(name),
            };
            link.cx.encoder().gnu_verdef(
                &mut self.verdef,
                u32::from(index) < self.verdef_count,
                &verdef,
            );
            for (nth, &parent) in (1..).zip(parents) {
                link.cx.encoder().gnu_verdaux(
                    &mut self.verdef,
                    nth < parents.len(),
                    names[parent as usize - 1],
                );
            }
        }
    }

    /// Writes each symbol's version, and what that requires of each library.
    fn assign_versions(&mut self, link: &Resolved, needed: &[(&[u8], u32)]) -> Result<(), Error> {
        let encoder = link.cx.encoder();
        let mut last_index = self.verdef_count.max(1) as u16;
        let mut requirements: FxHashMap<_, Requirements> =
            needed.iter().map(|it| (it.0, Vec::new())).collect();
        let mut known = FxHashMap::default();
        encoder.gnu_versym(&mut self.versym, VersymIndex(VersionScript::LOCAL));
        for &(origin, _) in &self.symbols {
            let (own, shared) = match origin {
                DynamicOrigin::Global(id) => (link.global(id).version, link.shared_symbol(id)),
                DynamicOrigin::Alias { library, index } => {
                    (0, Some((library, &link.libraries[library].symbols[index])))
                }
            };
            let required = shared.and_then(|(library, symbol)| {
                let soname = link.libraries[library].soname;
                let version = symbol.version?;
                let of_library = requirements.get_mut(soname)?;
                Some(*known.entry((soname, version)).or_insert_with(|| {
                    last_index = last_index.saturating_add(1);
                    of_library.push((version, last_index));
                    last_index
                }))
            });
            let index = required.unwrap_or(own.max(VersionScript::GLOBAL));
            encoder.gnu_versym(&mut self.versym, VersymIndex(index));
        }
        // An older glibc would ignore packed records and crash. Asking for this version makes it refuse.
        if link.cx.settings.packs_relative {
            for (soname, _) in needed.iter().filter(|(soname, _)| soname.starts_with(b"libc.so.")) {
                if let Some(versions) = requirements.get_mut(soname)
                    && versions.iter().any(|(version, _)| version.starts_with(b"GLIBC_2."))
                {
                    last_index = last_index.saturating_add(1);
                    versions.push((b"GLIBC_ABI_DT_RELR", last_index));
                }
            }
        }
        if last_index > LARGEST_VERSION_INDEX {
            let message =
                format!("the output would have more than {LARGEST_VERSION_INDEX} versions");
            return Err(Diagnostic::new(message).error(ErrorKind::Limit));
        } else if last_index == 1 {
            self.versym.clear();
        }

        let asked: Vec<_> = needed
            .iter()
            .map(|&(soname, file)| (file, &requirements[soname]))
            .filter(|it| !it.1.is_empty())
            .collect();
        self.verneed_count = asked.len() as u32;
        for (nth, &(file, versions)) in (1..).zip(&asked) {
            let verneed =
                Verneed { version: elf::VER_NEED_CURRENT, aux_count: versions.len() as u16, file };
            encoder.gnu_verneed(&mut self.verneed, nth < asked.len(), &verneed);
            for (nth, &(version, index)) in (1..).zip(versions) {
                let vernaux = Vernaux {
                    flags: elf::VersionFlags(0),
                    index: VersionIndex(index),
                    name: self.add_string(version),
                    hash: elf::hash(version),
                };
                encoder.gnu_vernaux(&mut self.verneed, nth < versions.len(), &vernaux);
            }
        }
        Ok(())
    }
}

/// A list with colons, without repeats.
fn joined(items: &[OsString]) -> OsString {
    let mut seen = FxHashSet::default();
    let distinct: Vec<_> = items.iter().filter(|&item| seen.insert(item)).cloned().collect();
    distinct.join(OsStr::new(":"))
}

fn candidates<'a>(link: &Resolved<'a>, usage: &Usage, tables: &Tables) -> Vec<Candidate<'a>> {
    let of_global = |id: GlobalId| {
        let global = link.global(id);
        let is_imported =
            global.claim <= Claim::Shared && global.flags.contains(GlobalFlags::PREEMPTIBLE);
        // The loader must find these here, for the other modules to use the same address.
        let stands_in = is_imported
            && (tables.copy_of(link, id).is_some()
                || tables.canonical_stub(Key::Global(id)).is_some());
        let is_findable = stands_in || global.flags.contains(GlobalFlags::EXPORTED);
        // A reference counts even without a relocation, unless its section may have been collected.
        let is_declared = global.flags.contains(GlobalFlags::REQUIRED)
            && global.claim == Claim::Shared
            && !link.cx.settings.collects_garbage;
        let is_used = || {
            is_declared || usage.global_needs(id).intersects(Needs::AT_RUN_TIME | Needs::ANY_SLOT)
        };
        (is_findable || is_imported && is_used()).then(|| {
            let name = Versioned::split(link.name(id)).map_or(link.name(id), |it| it.base);
            let hash = is_findable.then(|| elf::gnu_hash(name));
            Candidate { origin: DynamicOrigin::Global(id), name, hash }
        })
    };
    let count = link.globals.len();
    let found = link.cx.workers.map((0..count).step_by(GLOBALS_PER_TASK), |start| {
        let ids = (start..count.min(start + GLOBALS_PER_TASK)).map(GlobalId::new);
        ids.filter_map(of_global).collect::<Vec<_>>()
    });
    let mut candidates = found.concat();
    if tables.copies.is_empty() {
        return candidates;
    }
    for (library, contents) in &link.libraries {
        for (index, symbol) in &contents.symbols {
            let is_copied =
                symbol.is_variable() && tables.copy_at((Some(library), symbol.value)).is_some();
            if is_copied && symbol.is_default && link.find(symbol.name).is_none() {
                let hash = Some(elf::gnu_hash(symbol.name));
                candidates.push(Candidate {
                    origin: DynamicOrigin::Alias { library, index },
                    name: symbol.name,
                    hash,
                });
            }
        }
    }
    candidates
}
