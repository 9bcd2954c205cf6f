//! Reads, in parallel, every file that may take part, and numbers the names in it.
//!
//! Choosing archive members is a matter of order, so `select` does it on one thread. To leave that
//! little to do, the members that it is likely to want are read ahead here, in waves: those that
//! are the first to offer a name which something already read leaves undefined.

use rustc_hash::FxHashMap;

use super::names::{NameId, Names, Versioned};
use crate::link::elf::input::{
    Archive, Context, File, FileKind, FileName, Object, SharedLibrary, Signature, SymbolPlace,
    read_object,
};
use crate::source::Error;

/// An object whose names have numbers.
pub struct Named<'a> {
    pub object: Object<'a>,
    /// For each global symbol.
    pub names: Vec<NameId>,
    /// For each group.
    pub signatures: Vec<NameId>,
    undefined: Vec<NameId>,
}

/// What one file brings.
pub enum Source<'a> {
    /// An index into the units.
    Object(u32),
    /// The units from `first` on are its members. Each offer is a name and a unit.
    Archive { archive: Archive<'a>, first: u32, offers: Vec<(NameId, u32)> },
    /// With a name for each of its symbols.
    Shared(SharedLibrary<'a>, Vec<NameId>),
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
    let sources = cx.workers.map(files, |file| {
        Ok(match file.kind {
            FileKind::Archive => {
                Source::Archive { archive: Archive::read(cx, file)?, first: 0, offers: Vec::new() }
            }
            FileKind::Shared => Source::Shared(SharedLibrary::read(cx, file)?, Vec::new()),
            _ => Source::Object(0),
        })
    });
    let mut sources = sources.into_iter().collect::<Result<Vec<_>, Error>>()?;
    let mut units = Vec::new();
    let mut expected_names = 0;
    for (file, source) in (0..).zip(&mut sources) {
        let (first, count) = match source {
            Source::Object(unit) => (unit, 1),
            Source::Archive { archive, first, .. } => {
                expected_names += archive.offers.len();
                (first, archive.member_count())
            }
            Source::Shared(library, _) => {
                expected_names += library.symbols.len();
                continue;
            }
        };
        *first = units.len() as u32;
        units.extend((0..count).map(|_| Unit { file, read: None }));
    }

    let names = Names::with_capacity(expected_names);
    cx.workers.map(&mut sources, |source| number_offers(cx, &names, source));
    let wrapped = wrapped_names(cx, &names);
    let reader = Reader { cx, files, names, sources, wrapped };
    reader.read_ahead(&mut units);
    Ok((reader, units))
}

fn number_offers<'a>(cx: Context<'a>, names: &Names<'a>, source: &mut Source<'a>) {
    match source {
        Source::Object(_) => {}
        Source::Shared(library, ids) => {
            *ids = library.symbols.iter().map(|symbol| names.intern(symbol.name)).collect()
        }
        Source::Archive { archive, first, offers } => {
            offers.reserve(archive.offers.len());
            for (name, member) in std::mem::take(&mut archive.offers) {
                let mut offer = |name| offers.push((names.intern(name), *first + member));
                match Versioned::split(name) {
                    Some(Versioned { base, version, is_default: true }) => {
                        offer(base);
                        offer(cx.arena.keep([base, b"@", version].concat()));
                    }
                    _ => offer(name),
                }
            }
        }
    }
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
        let (name, bytes) = match &self.sources[file as usize] {
            Source::Archive { archive, first, .. } => archive.member(self.cx, unit - first)?,
            _ => (FileName { path: input.name(), member: None }, input.bytes()),
        };
        let mut names = Vec::new();
        let mut undefined = Vec::new();
        let object = read_object(self.cx, name, bytes, &mut |name, place| {
            let default_version = Versioned::split(name).filter(|it| it.is_default);
            let mut id = self.names.intern(default_version.map_or(name, |it| it.base));
            if place == SymbolPlace::Undefined {
                id = self.wrapped.get(&id).copied().unwrap_or(id);
                undefined.push(id);
            }
            names.push(id);
        })?;
        let signatures = object.groups.iter().map(|group| match group.signature {
            Signature::Global(index) => names[(index - object.symbols.first_global) as usize],
            Signature::Name(name) => self.names.intern(name),
        });
        let signatures = signatures.collect();
        Ok(Named { object, names, signatures, undefined })
    }

    fn read_ahead(&self, units: &mut [Unit<'a>]) {
        const NOTHING: u32 = u32::MAX;
        let mut first_offer = vec![NOTHING; self.names.count()];
        let mut wave = Vec::new();
        for (source, file) in self.sources.iter().zip(self.files).rev() {
            match source {
                Source::Object(unit) => wave.push(*unit),
                Source::Archive { archive, first, .. } if file.modifiers.whole_archive => {
                    wave.extend(*first..first + archive.member_count())
                }
                Source::Archive { offers, .. } => {
                    offers.iter().rev().for_each(|&(name, unit)| first_offer[name as usize] = unit)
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
