//! Reads, in parallel, every file that may take part, and numbers the names in it.
//!
//! Which lazy archive members are extracted depends on order, so `select` decides on one thread. To
//! keep that step short, likely members are parsed here first, in waves: each wave reads the first
//! member to define each name that the previous wave left undefined.

use rustc_hash::FxHashMap;

use super::mention::{Mention, mentions};
use super::names::{NameId, Names, Versioned};
use crate::elf::input::{
    Archive, Context, File, FileKind, FileName, Index, Object, SharedLibrary, Signature,
    SymbolPlace, count_globals, read_object,
};
use crate::source::Error;

const USUAL_GLOBALS: usize = 64;

/// An object whose names have numbers.
pub struct InternedObject<'a> {
    pub object: Object<'a>,
    pub bytes: &'a [u8],
    /// These two are for each global symbol.
    pub names: Vec<NameId>,
    pub mentions: Vec<Mention>,
    /// The signature of each COMDAT group.
    pub signatures: Vec<NameId>,
    /// For each COMDAT group, once the object is selected: whether an earlier object has it too.
    pub repeats: Vec<bool>,
    undefined: Vec<NameId>,
}

/// What one file brings.
pub enum FileContents<'a> {
    /// An index into the units.
    Object(u32),
    /// The units from `first` on are its members.
    Archive { archive: Archive<'a>, first: u32, lazy: LazySymbols },
    /// With a name for each of its symbols.
    Shared(SharedLibrary<'a>, Vec<NameId>),
}

/// An archive's index: each name, and the member that defines it. In order of member.
pub struct LazySymbols {
    names: Vec<NameId>,
    members: Vec<u32>,
    /// Where this index's names start in the list that `Names::new` was given.
    listed_at: NameId,
}

impl LazySymbols {
    pub fn all(&self) -> impl DoubleEndedIterator<Item = (NameId, u32)> {
        self.names.iter().copied().zip(self.members.iter().copied())
    }

    /// Two ids for each name that a member defines: that of this index's copy of the text, which is
    /// cheap to compare with, and the interned id, which all equal names share.
    fn of_member(&self, member: u32) -> impl Iterator<Item = (NameId, NameId)> {
        let start = self.members.partition_point(|&it| it < member);
        let own = (start..self.members.len()).take_while(move |&at| self.members[at] == member);
        own.map(|at| (self.listed_at + at as NameId, self.names[at]))
    }
}

/// An object file, or a member of an archive.
pub struct Unit<'a> {
    pub file: u32,
    /// `None` until it is parsed. An error is reported only if the link needs this unit.
    pub read: Option<Box<Result<InternedObject<'a>, Error>>>,
}

pub struct CandidateReader<'a> {
    pub cx: Context<'a>,
    pub files: &'a [File<'a>],
    pub names: Names<'a>,
    pub sources: Vec<FileContents<'a>>,
    /// What `--wrap` turns undefined names into.
    wrapped: FxHashMap<NameId, NameId>,
}

/// All units are in the order of the command line.
pub fn read<'a>(
    cx: Context<'a>,
    files: &'a [File<'a>],
) -> Result<(CandidateReader<'a>, Vec<Unit<'a>>), Error> {
    let sources = cx.workers.map(files, |file| source_of(cx, file));
    let mut units = Vec::new();
    let mut listed = Vec::with_capacity(sources.iter().flatten().map(|it| it.names.len()).sum());
    let mut in_objects = 0;
    let mut with_ranges = Vec::with_capacity(files.len());
    for (file, opened) in (0..).zip(sources) {
        let UninternedFile { mut source, names, global_count } = opened?;
        let (first, count) = match &mut source {
            FileContents::Object(unit) => (unit, 1),
            FileContents::Archive { archive, first, .. } => (first, archive.member_count()),
            FileContents::Shared(..) => (&mut 0, 0),
        };
        *first = units.len() as u32;
        units.extend((0..count).map(|_| Unit { file, read: None }));
        with_ranges.push((source, listed.len()..listed.len() + names.len()));
        listed.extend(names);
        in_objects += global_count;
    }

    let names = Names::new(listed, in_objects);
    let sources = cx.workers.map(with_ranges, |(mut source, range)| {
        match &mut source {
            FileContents::Object(_) => {}
            FileContents::Shared(_, numbers) => names.intern_listed(range, numbers),
            FileContents::Archive { lazy, .. } => {
                lazy.listed_at = range.start as NameId;
                names.intern_listed(range, &mut lazy.names);
            }
        }
        source
    });
    let wrapped = wrapped_names(cx, &names);
    let reader = CandidateReader { cx, files, names, sources, wrapped };
    reader.read_ahead(&mut units);
    Ok((reader, units))
}

/// A file whose names have no numbers yet.
struct UninternedFile<'a> {
    source: FileContents<'a>,
    /// Those of an archive's index, or of a shared library.
    names: Vec<&'a [u8]>,
    /// How many global symbols it is certain to add besides those, for sizing the name table.
    global_count: usize,
}

fn source_of<'a>(cx: Context<'a>, file: &'a File<'a>) -> Result<UninternedFile<'a>, Error> {
    match file.kind {
        FileKind::Archive => archive_source(cx, file),
        FileKind::Shared => {
            let library = SharedLibrary::read(cx, file)?;
            let names = library.symbols.iter().map(|symbol| symbol.name).collect();
            Ok(UninternedFile {
                source: FileContents::Shared(library, Vec::new()),
                names,
                global_count: 0,
            })
        }
        _ => {
            let global_count = count_globals(cx, file.input.bytes());
            Ok(UninternedFile { source: FileContents::Object(0), names: Vec::new(), global_count })
        }
    }
}

fn archive_source<'a>(cx: Context<'a>, file: &'a File<'a>) -> Result<UninternedFile<'a>, Error> {
    let mut archive = Archive::read(cx, file)?;
    let Index { names, members } = with_default_versions(cx, std::mem::take(&mut archive.index));
    let global_count = if file.modifiers.whole_archive { archive.count_globals(cx) } else { 0 };
    let lazy = LazySymbols { names: Vec::new(), members, listed_at: 0 };
    Ok(UninternedFile {
        source: FileContents::Archive { archive, first: 0, lazy },
        names,
        global_count,
    })
}

/// `f@@V` stands for both `f` and `f@V`.
fn with_default_versions<'a>(cx: Context<'a>, index: Index<'a>) -> Index<'a> {
    let default_version = |name| Versioned::split(name).filter(|it| it.is_default);
    if index.names.iter().all(|name| default_version(name).is_none()) {
        return index;
    }
    let mut both = Index::default();
    for (name, member) in index.names.into_iter().zip(index.members) {
        match default_version(name) {
            Some(Versioned { base, version, .. }) => {
                both.names.extend([base, cx.arena.keep([base, b"@", version].concat())])
            }
            None => both.names.push(name),
        }
        both.members.resize(both.names.len(), member);
    }
    both
}

fn wrapped_names<'a>(cx: Context<'a>, names: &Names<'a>) -> FxHashMap<NameId, NameId> {
    let mut wrapped = FxHashMap::default();
    for name in &cx.settings.wrapped {
        let [plain, wrapper, real] = ["", "__wrap_", "__real_"].map(|prefix| {
            names.intern(cx.arena.keep([prefix.as_bytes(), name.as_encoded_bytes()].concat()))
        });
        wrapped.extend([(plain, wrapper), (real, plain)]);
    }
    wrapped
}

impl<'a> CandidateReader<'a> {
    pub fn read_unit(&self, unit: u32, file: u32) -> Result<InternedObject<'a>, Error> {
        let input = self.files[file as usize].input;
        let ((name, bytes), offered) = match &self.sources[file as usize] {
            FileContents::Archive { archive, first, lazy } => {
                (archive.member(self.cx, unit - first)?, Some(lazy.of_member(unit - first)))
            }
            _ => ((FileName { path: input.name(), member: None }, input.bytes()), None),
        };
        let mut offered = offered.into_iter().flatten().peekable();
        let mut names = Vec::with_capacity(USUAL_GLOBALS);
        let mut unknown_names = Vec::with_capacity(USUAL_GLOBALS);
        // For each of those, its place among `names` and whether it is undefined.
        let mut unknown_places = Vec::with_capacity(USUAL_GLOBALS);
        let object = read_object(self.cx, name, bytes, &mut |name, place| {
            let is_undefined = place == SymbolPlace::Undefined;
            // An index lists a member's definitions in order, so these need no lookup.
            let is_next = |&(listed, _): &_| !is_undefined && self.names.get(listed) == name;
            let known = offered.next_if(is_next);
            if known.is_none() {
                let default_version = Versioned::split(name).filter(|it| it.is_default);
                unknown_names.push(default_version.map_or(name, |it| it.base));
                unknown_places.push((names.len(), is_undefined));
            }
            names.push(known.map_or(0, |(_, id)| id));
        })?;
        let mut found = Vec::new();
        self.names.intern_all(&unknown_names, &mut found);
        let mut undefined = Vec::with_capacity(found.len());
        for ((at, is_undefined), mut id) in unknown_places.into_iter().zip(found) {
            if is_undefined {
                id = self.wrapped.get(&id).copied().unwrap_or(id);
                undefined.push(id);
            }
            names[at] = id;
        }
        let signatures = object.groups.iter().map(|group| match group.signature {
            Signature::Global(index) => names[(index - object.symbols.first_global) as usize],
            Signature::Name(name) => self.names.intern(name),
        });
        let signatures = signatures.collect();
        Ok(InternedObject {
            mentions: mentions(&object),
            object,
            bytes,
            names,
            signatures,
            repeats: Vec::new(),
            undefined,
        })
    }

    fn read_ahead(&self, units: &mut [Unit<'a>]) {
        const NOTHING: u32 = u32::MAX;
        let mut first_provider = vec![NOTHING; self.names.bound()];
        let mut wave = Vec::new();
        for (source, file) in self.sources.iter().zip(self.files).rev() {
            match source {
                FileContents::Object(unit) => wave.push(*unit),
                FileContents::Archive { archive, first, .. } if file.modifiers.whole_archive => {
                    wave.extend(*first..first + archive.member_count())
                }
                FileContents::Archive { lazy, first, .. } => {
                    for (name, member) in lazy.all().rev() {
                        first_provider[name as usize] = first + member;
                    }
                }
                FileContents::Shared(library, names) => {
                    let defined = library.symbols.iter().zip(names).filter(|(it, _)| it.is_defined);
                    defined.for_each(|(_, &name)| first_provider[name as usize] = NOTHING);
                }
            }
        }
        while !wave.is_empty() {
            wave.sort_unstable();
            wave.dedup();
            let results = self.cx.workers.map(&wave, |&unit| {
                let named = self.read_unit(unit, units[unit as usize].file);
                let undefined = named.iter().flat_map(|named| &named.undefined);
                let lazy = undefined.filter_map(|&name| first_provider.get(name as usize).copied());
                let is_unread =
                    |&unit: &u32| units.get(unit as usize).is_some_and(|it| it.read.is_none());
                let wanted: Vec<_> = lazy.filter(is_unread).collect();
                (Box::new(named), wanted)
            });
            let mut next = Vec::new();
            for (&unit, (named, wanted)) in wave.iter().zip(results) {
                units[unit as usize].read = Some(named);
                next.extend(wanted);
            }
            next.retain(|&unit| units[unit as usize].read.is_none());
            wave = next;
        }
    }
}
