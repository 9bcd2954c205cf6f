//! Reads, in parallel, every file that may take part, and numbers the names in it.
//!
//! Which lazy archive members are extracted depends on order, so `select` decides on one thread. To
//! keep that step short, likely members are parsed here first, in waves: each wave reads the first
//! member to define each name that the previous wave left undefined.

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;

use super::mention::{Mention, Repeats, mentions};
use super::names::{Names, Versioned};
use crate::elf::ids::{FileId, GlobalId, NameId, UnitId};
use crate::elf::input::{
    Archive, Context, File, FileKind, FileName, Index, Object, SharedLibrary, Signature,
    SymbolPlace, count_globals, read_object, read_symbols,
};
use crate::source::Error;

const USUAL_GLOBALS: usize = 64;

/// An object whose names have numbers.
pub struct InternedObject<'a> {
    pub object: Object<'a>,
    pub bytes: &'a [u8],
    /// The name of each global symbol. Selecting the object uses these up.
    pub names: Vec<NameId>,
    /// A summary of each global symbol.
    pub mentions: Vec<Mention>,
    /// The signature of each COMDAT group.
    pub signatures: Vec<NameId>,
    /// The global that each of `names` stands for, once the object is selected.
    pub globals: Vec<GlobalId>,
    /// Which groups are discarded, once the object is selected.
    pub repeats: Repeats,
    undefined: Vec<NameId>,
}

/// What one file brings.
pub enum FileContents<'a> {
    Object(UnitId),
    /// The units from `first` on are its members.
    Archive {
        archive: Archive<'a>,
        first: UnitId,
        lazy: LazySymbols,
    },
    /// With a name for each of its symbols.
    Shared(SharedLibrary<'a>, Vec<NameId>),
}

/// An archive's index: each name, and the member that defines it. In order of member.
pub struct LazySymbols {
    names: Vec<NameId>,
    members: Vec<u32>,
    /// Where this index's names start in the list that `Names::new` was given.
    listed_at: usize,
}

impl LazySymbols {
    /// Each name with the unit that defines it, for an archive whose members start at `first`.
    pub fn all(&self, first: UnitId) -> impl DoubleEndedIterator<Item = (NameId, UnitId)> {
        let units = self.members.iter().map(move |member| UnitId(first.0 + member));
        self.names.iter().copied().zip(units)
    }

    /// Two ids for each name that a member defines: that of this index's copy of the text, which is
    /// cheap to compare with, and the interned id, which all equal names share.
    fn of_member(&self, member: u32) -> impl Iterator<Item = (NameId, NameId)> {
        let start = self.members.partition_point(|&it| it < member);
        let own = (start..self.members.len()).take_while(move |&at| self.members[at] == member);
        own.map(|at| (NameId::new(self.listed_at + at), self.names[at]))
    }
}

/// The units of an archive whose members start at `first`.
pub fn units_of(archive: &Archive, first: UnitId) -> impl Iterator<Item = UnitId> + use<> {
    (first.0..first.0 + archive.member_count()).map(UnitId)
}

pub type Units<'a> = PrimaryMap<UnitId, Unit<'a>>;

/// An object file, or a member of an archive.
pub struct Unit<'a> {
    pub file: FileId,
    /// `None` until it is parsed. An error is reported only if the link needs this unit.
    pub read: Option<Box<Result<InternedObject<'a>, Error>>>,
}

pub struct CandidateReader<'a> {
    pub cx: Context<'a>,
    pub files: &'a PrimaryMap<FileId, File<'a>>,
    pub names: Names<'a>,
    pub sources: PrimaryMap<FileId, FileContents<'a>>,
    /// What `--wrap` turns undefined names into.
    wrapped: FxHashMap<NameId, NameId>,
}

/// All units are in the order of the command line.
pub fn read<'a>(
    cx: Context<'a>,
    files: &'a PrimaryMap<FileId, File<'a>>,
) -> Result<(CandidateReader<'a>, Units<'a>), Error> {
    let sources = cx.workers.map(files.values(), |file| source_of(cx, file));
    let mut units = Units::new();
    let mut listed = Vec::with_capacity(sources.iter().flatten().map(|it| it.names.len()).sum());
    let mut in_objects = 0;
    let mut with_ranges = Vec::with_capacity(files.len());
    for (file, opened) in files.keys().zip(sources) {
        let UninternedFile { mut source, names, global_count } = opened?;
        let (first, count) = match &mut source {
            FileContents::Object(unit) => (unit, 1),
            FileContents::Archive { archive, first, .. } => (first, archive.member_count()),
            FileContents::Shared(..) => (&mut UnitId(0), 0),
        };
        *first = units.next_key();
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
                lazy.listed_at = range.start;
                names.intern_listed(range, &mut lazy.names);
            }
        }
        source
    });
    let wrapped = wrapped_names(cx, &names);
    let reader = CandidateReader { cx, files, names, sources: sources.into(), wrapped };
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
            let found_as = file.needed_name.as_encoded_bytes();
            let mut library = SharedLibrary::read(cx, file.input, found_as)?;
            if file.is_needed_by_path {
                library.soname = found_as;
            }
            let names = library.symbols.values().map(|symbol| symbol.name).collect();
            Ok(UninternedFile {
                source: FileContents::Shared(library, Vec::new()),
                names,
                global_count: 0,
            })
        }
        _ => {
            let global_count = count_globals(cx, file.input.bytes());
            Ok(UninternedFile {
                source: FileContents::Object(UnitId(0)),
                names: Vec::new(),
                global_count,
            })
        }
    }
}

fn archive_source<'a>(cx: Context<'a>, file: &'a File<'a>) -> Result<UninternedFile<'a>, Error> {
    let mut archive = Archive::read(cx, file)?;
    let Index { names, members } = with_default_versions(cx, std::mem::take(&mut archive.index));
    let global_count = if file.modifiers.whole_archive { archive.count_globals(cx) } else { 0 };
    let lazy = LazySymbols { names: Vec::new(), members, listed_at: 0 };
    Ok(UninternedFile {
        source: FileContents::Archive { archive, first: UnitId(0), lazy },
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
    pub fn read_unit(&self, unit: UnitId, file: FileId) -> Result<InternedObject<'a>, Error> {
        let input = self.files[file].input;
        let ((name, bytes), offered) = match &self.sources[file] {
            FileContents::Archive { archive, first, lazy } => {
                (archive.member(self.cx, unit.0 - first.0)?, Some(lazy.of_member(unit.0 - first.0)))
            }
            _ => ((FileName { path: input.name(), member: None }, input.bytes()), None),
        };
        let mut offered = offered.into_iter().flatten().peekable();
        let mut names = Vec::with_capacity(USUAL_GLOBALS);
        let mut unknown_names = Vec::with_capacity(USUAL_GLOBALS);
        // For each of those, its place among `names` and whether it is undefined.
        let mut unknown_places = Vec::with_capacity(USUAL_GLOBALS);
        let read =
            if self.files[file].modifiers.gives_only_symbols { read_symbols } else { read_object };
        let object = read(self.cx, name, bytes, &mut |name, place| {
            let is_undefined = place == SymbolPlace::Undefined;
            // An index lists a member's definitions in order, so these need no lookup.
            let is_next = |&(listed, _): &_| !is_undefined && self.names.get(listed) == name;
            let known = offered.next_if(is_next);
            if known.is_none() {
                let default_version = Versioned::split(name).filter(|it| it.is_default);
                unknown_names.push(default_version.map_or(name, |it| it.base));
                unknown_places.push((names.len(), is_undefined));
            }
            names.push(known.map_or(NameId(0), |(_, id)| id));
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
        let signatures = object.groups.values().map(|group| match group.signature {
            Signature::Global(index) => names[index.index() - object.symbols.first_global.index()],
            Signature::Name(name) => self.names.intern(name),
        });
        let signatures = signatures.collect();
        Ok(InternedObject {
            mentions: mentions(&object),
            object,
            bytes,
            names,
            signatures,
            globals: Vec::new(),
            repeats: Repeats::new(),
            undefined,
        })
    }

    fn read_ahead(&self, units: &mut Units<'a>) {
        let mut first_provider =
            PrimaryMap::<NameId, PackedOption<UnitId>>::from(vec![None.into(); self.names.bound()]);
        let mut wave = Vec::new();
        for (source, file) in self.sources.values().zip(self.files.values()).rev() {
            match source {
                FileContents::Object(unit) => wave.push(*unit),
                FileContents::Archive { archive, first, .. } if file.modifiers.whole_archive => {
                    wave.extend(units_of(archive, *first))
                }
                FileContents::Archive { lazy, first, .. } => {
                    for (name, unit) in lazy.all(*first).rev() {
                        first_provider[name] = unit.into();
                    }
                }
                FileContents::Shared(library, names) => {
                    for (symbol, &name) in library.symbols.values().zip(names) {
                        if symbol.is_defined {
                            first_provider[name] = None.into();
                        }
                    }
                }
            }
        }
        while !wave.is_empty() {
            wave.sort_unstable();
            wave.dedup();
            let results = self.cx.workers.map(&wave, |&unit| {
                let named = self.read_unit(unit, units[unit].file);
                let undefined = named.iter().flat_map(|named| &named.undefined);
                let lazy = undefined.filter_map(|&name| first_provider.get(name)?.expand());
                let wanted: Vec<_> = lazy.filter(|&unit| units[unit].read.is_none()).collect();
                (Box::new(named), wanted)
            });
            let mut next = Vec::new();
            for (&unit, (named, wanted)) in wave.iter().zip(results) {
                units[unit].read = Some(named);
                next.extend(wanted);
            }
            next.retain(|&unit| units[unit].read.is_none());
            wave = next;
        }
    }
}
