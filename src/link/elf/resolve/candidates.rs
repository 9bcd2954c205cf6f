//! Reads, in parallel, every file that may take part, and numbers the names in it.
//!
//! Choosing archive members is a matter of order, so `select` does it on one thread. To leave that
//! little to do, the members that it is likely to want are read ahead here, in waves: those that
//! are the first to offer a name which something already read leaves undefined.

use rustc_hash::FxHashMap;

use super::mention::{Mention, mentions};
use super::names::{NameId, Names, Versioned};
use crate::link::elf::input::{
    Archive, Context, File, FileKind, FileName, Index, Object, SharedLibrary, Signature,
    SymbolPlace, count_globals, read_object,
};
use crate::source::Error;

const USUAL_GLOBALS: usize = 64;

/// An object whose names have numbers.
pub struct Named<'a> {
    pub object: Object<'a>,
    pub bytes: &'a [u8],
    /// These two are for each global symbol.
    pub names: Vec<NameId>,
    pub mentions: Vec<Mention>,
    /// For each group.
    pub signatures: Vec<NameId>,
    /// For each group, once the object is taken: whether an earlier one has it too.
    pub repeats: Vec<bool>,
    undefined: Vec<NameId>,
}

/// What one file brings.
pub enum Source<'a> {
    /// An index into the units.
    Object(u32),
    /// The units from `first` on are its members.
    Archive { archive: Archive<'a>, first: u32, offers: Offers },
    /// With a name for each of its symbols.
    Shared(SharedLibrary<'a>, Vec<NameId>),
}

/// An archive's index: each name, and the member that defines it. In order of member.
pub struct Offers {
    names: Vec<NameId>,
    members: Vec<u32>,
    /// Where the index's own text of the first name is among the names.
    listed_at: NameId,
}

impl Offers {
    pub fn all(&self) -> impl DoubleEndedIterator<Item = (NameId, u32)> {
        self.names.iter().copied().zip(self.members.iter().copied())
    }

    /// For each of a member's names: a number under which its text is at hand in this archive's index,
    /// and its own number, which is that of its first copy to be interned.
    fn of_member(&self, member: u32) -> impl Iterator<Item = (NameId, NameId)> {
        let start = self.members.partition_point(|&it| it < member);
        let own = (start..self.members.len()).take_while(move |&at| self.members[at] == member);
        own.map(|at| (self.listed_at + at as NameId, self.names[at]))
    }
}

/// An object file, or a member of an archive.
pub struct Unit<'a> {
    pub file: u32,
    /// An error counts only if the unit is wanted.
    pub read: Option<Box<Result<Named<'a>, Error>>>,
}

pub struct Reader<'a> {
    pub cx: Context<'a>,
    pub files: &'a [File<'a>],
    pub names: Names<'a>,
    pub sources: Vec<Source<'a>>,
    /// What `--wrap` turns undefined names into.
    wrapped: FxHashMap<NameId, NameId>,
}

/// All units are in the order of the command line.
pub fn read<'a>(
    cx: Context<'a>,
    files: &'a [File<'a>],
) -> Result<(Reader<'a>, Vec<Unit<'a>>), Error> {
    let sources = cx.workers.map(files, |file| source_of(cx, file));
    let mut units = Vec::new();
    let mut listed = Vec::with_capacity(sources.iter().flatten().map(|it| it.names.len()).sum());
    let mut in_objects = 0;
    let mut with_ranges = Vec::with_capacity(files.len());
    for (file, opened) in (0..).zip(sources) {
        let Opened { mut source, names, global_count } = opened?;
        let (first, count) = match &mut source {
            Source::Object(unit) => (unit, 1),
            Source::Archive { archive, first, .. } => (first, archive.member_count()),
            Source::Shared(..) => (&mut 0, 0),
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
            Source::Object(_) => {}
            Source::Shared(_, numbers) => names.intern_listed(range, numbers),
            Source::Archive { offers, .. } => {
                offers.listed_at = range.start as NameId;
                names.intern_listed(range, &mut offers.names);
            }
        }
        source
    });
    let wrapped = wrapped_names(cx, &names);
    let reader = Reader { cx, files, names, sources, wrapped };
    reader.read_ahead(&mut units);
    Ok((reader, units))
}

/// A file whose names have no numbers yet.
struct Opened<'a> {
    source: Source<'a>,
    /// Those of an archive's index, or of a shared library.
    names: Vec<&'a [u8]>,
    /// How many more it is sure to bring.
    global_count: usize,
}

fn source_of<'a>(cx: Context<'a>, file: &'a File<'a>) -> Result<Opened<'a>, Error> {
    match file.kind {
        FileKind::Archive => archive_source(cx, file),
        FileKind::Shared => {
            let library = SharedLibrary::read(cx, file)?;
            let names = library.symbols.iter().map(|symbol| symbol.name).collect();
            Ok(Opened { source: Source::Shared(library, Vec::new()), names, global_count: 0 })
        }
        _ => {
            let global_count = count_globals(cx, file.input.bytes());
            Ok(Opened { source: Source::Object(0), names: Vec::new(), global_count })
        }
    }
}

fn archive_source<'a>(cx: Context<'a>, file: &'a File<'a>) -> Result<Opened<'a>, Error> {
    let mut archive = Archive::read(cx, file)?;
    let Index { names, members } = with_default_versions(cx, std::mem::take(&mut archive.index));
    let global_count = if file.modifiers.whole_archive { archive.count_globals(cx) } else { 0 };
    let offers = Offers { names: Vec::new(), members, listed_at: 0 };
    Ok(Opened { source: Source::Archive { archive, first: 0, offers }, names, global_count })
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

impl<'a> Reader<'a> {
    pub fn read_unit(&self, unit: u32, file: u32) -> Result<Named<'a>, Error> {
        let input = self.files[file as usize].input;
        let ((name, bytes), offered) = match &self.sources[file as usize] {
            Source::Archive { archive, first, offers } => {
                (archive.member(self.cx, unit - first)?, Some(offers.of_member(unit - first)))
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
        Ok(Named {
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
        let mut first_offer = vec![NOTHING; self.names.bound()];
        let mut wave = Vec::new();
        for (source, file) in self.sources.iter().zip(self.files).rev() {
            match source {
                Source::Object(unit) => wave.push(*unit),
                Source::Archive { archive, first, .. } if file.modifiers.whole_archive => {
                    wave.extend(*first..first + archive.member_count())
                }
                Source::Archive { offers, first, .. } => {
                    for (name, member) in offers.all().rev() {
                        first_offer[name as usize] = first + member;
                    }
                }
                Source::Shared(library, names) => {
                    let defined = library.symbols.iter().zip(names).filter(|(it, _)| it.is_defined);
                    defined.for_each(|(_, &name)| first_offer[name as usize] = NOTHING);
                }
            }
        }
        while !wave.is_empty() {
            wave.sort_unstable();
            wave.dedup();
            let results = self.cx.workers.map(&wave, |&unit| {
                let named = self.read_unit(unit, units[unit as usize].file);
                let undefined = named.iter().flat_map(|named| &named.undefined);
                let offers = undefined.filter_map(|&name| first_offer.get(name as usize).copied());
                let is_unread =
                    |&unit: &u32| units.get(unit as usize).is_some_and(|it| it.read.is_none());
                let wanted: Vec<_> = offers.filter(is_unread).collect();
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
