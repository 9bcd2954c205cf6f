//! Chooses the archive members that take part, and the definition of each global name.
//!
//! Files are visited in command-line order. An archive's lazy symbols stay available to the end, so
//! archives may refer to each other in any order, and the first member to define a name provides
//! it. After each file, the members that are now needed are extracted, earliest first. So the
//! result depends on the order of files and members, never on the order of references.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use cranelift_entity::PrimaryMap;
use cranelift_entity::packed_option::PackedOption;
use object::elf;
use rustc_hash::FxHashMap;

use super::candidates::{
    CandidateReader, FileContents, InternedObject, LazySymbols, Unit, Units, units_of,
};
use super::groups::discard_repeats;
use super::linker_symbol::LinkerSymbol;
use super::mention::Mention;
use super::names::Versioned;
use super::resolved::{Assignment, Claim, Definition, Global, GlobalFlags, Resolved};
use crate::elf::args::{Address, Format, Kind};
use crate::elf::ids::{
    AssignmentId, GlobalId, LibraryId, NameId, ObjectId, SharedSymbolIndex, SymbolId, UnitId,
};
use crate::elf::input::{Object, Section, SharedLibrary, SymbolPlace};
use crate::source::Error;

/// What is known of a name, which need not be a global symbol of the link.
#[derive(Clone, Copy)]
struct NameState {
    global: PackedOption<GlobalId>,
    /// The first archive member that offers it.
    lazy_member: PackedOption<UnitId>,
    /// The first shared library that defines it, and its symbol there.
    library: PackedOption<LibraryId>,
    library_symbol: SharedSymbolIndex,
    is_in_library: bool,
    is_group_taken: bool,
    /// Whether an object outside the archives, perhaps still to come, defines it strongly.
    has_strong_object: bool,
}

impl Default for NameState {
    fn default() -> Self {
        Self {
            global: None.into(),
            lazy_member: None.into(),
            library: None.into(),
            library_symbol: SharedSymbolIndex(0),
            is_in_library: false,
            is_group_taken: false,
            has_strong_object: false,
        }
    }
}

struct Selector<'a, 'r> {
    reader: &'r CandidateReader<'a>,
    units: Units<'a>,
    is_taken: PrimaryMap<UnitId, bool>,
    states: PrimaryMap<NameId, NameState>,
    globals: PrimaryMap<GlobalId, Global<UnitId>>,
    /// Lazy archive members to extract, earliest first, each with the symbol that needs it.
    queue: BinaryHeap<Reverse<(UnitId, GlobalId)>>,
    /// The largest size and alignment of each common symbol.
    commons: FxHashMap<GlobalId, (u64, u64)>,
    assignments: PrimaryMap<AssignmentId, Assignment>,
    duplicates: Vec<SymbolId<UnitId>>,
}

pub fn select<'a>(reader: CandidateReader<'a>, units: Units<'a>) -> Result<Resolved<'a>, Error> {
    let read = units.values().filter_map(|unit| unit.read.as_deref()?.as_ref().ok());
    let contents: Vec<_> = read.map(|named| named.bytes).collect();
    let mut selector = Selector {
        reader: &reader,
        is_taken: vec![false; units.len()].into(),
        units,
        states: vec![NameState::default(); reader.names.bound()].into(),
        globals: PrimaryMap::with_capacity(reader.names.bound()),
        queue: BinaryHeap::new(),
        commons: FxHashMap::default(),
        assignments: PrimaryMap::new(),
        duplicates: Vec::new(),
    };
    let entry = reader.cx.workers.while_mapping(&contents, || selector.run())?;
    selector.allocate_commons();
    let Selector { units, is_taken, states, globals, assignments, duplicates, .. } = selector;

    let count = is_taken.values().filter(|&&is_taken| is_taken).count();
    let mut objects = PrimaryMap::with_capacity(count);
    let mut mentions = PrimaryMap::with_capacity(count);
    let mut all_repeats = Vec::with_capacity(count);
    // Only the entries of units that were taken are read.
    let mut object_of_unit = PrimaryMap::<UnitId, ObjectId>::with_capacity(units.len());
    for (id, unit) in units {
        object_of_unit.push(objects.next_key());
        if is_taken[id]
            && let Some(read) = unit.read
        {
            let InternedObject { object, globals, repeats, .. } = (*read)?;
            all_repeats.push(repeats);
            objects.push(object);
            mentions.push(globals);
        }
    }
    let replacements = discard_repeats(reader.cx, &mut objects, all_repeats);
    let mut libraries = PrimaryMap::new();
    let mut is_needed = PrimaryMap::new();
    for (file, source) in reader.sources {
        if let FileContents::Shared(library, _) = source {
            libraries.push(library);
            is_needed.push(!reader.files[file].modifiers.as_needed);
        }
    }
    let renumber = |SymbolId { object, index }| SymbolId { object: object_of_unit[object], index };
    let duplicates = duplicates.into_iter().map(renumber).collect();
    // Going through `Vec` lets the new table reuse the memory of the old one.
    let globals =
        Vec::from(globals).into_iter().map(|global| global.renumbered(renumber)).collect();
    let mut link = Resolved {
        cx: reader.cx,
        objects,
        mentions,
        libraries,
        is_needed,
        globals,
        in_objects: PrimaryMap::new(),
        names: reader.names.freeze(),
        by_name: states.values().map(|state| state.global).collect(),
        assignments,
        linker_symbols: PrimaryMap::new(),
        process_symbols: PrimaryMap::new(),
        entry,
        versions: Default::default(),
        retained: None,
        notes: Vec::new(),
        duplicates,
        replacements,
        is_dynamic: false,
        is_for_old_core: false,
        has_landing_pads: false,
        variant_calls: Default::default(),
        interpreter: None,
    };
    link.locate_definitions();
    Ok(link)
}

impl<'a> Selector<'a, '_> {
    /// Gives the entry point.
    fn run(&mut self) -> Result<Option<Assignment>, Error> {
        let CandidateReader { cx, sources, files, .. } = self.reader;
        for (index, (name, _)) in (0..).zip(&cx.linker.symbols) {
            let id = self.global_named(name.as_bytes());
            self.globals[id].definition = Definition::Assigned(AssignmentId(index));
            self.globals[id].claim = Claim::CommandLine;
        }
        for name in &cx.settings.undefined {
            self.want_named(name.as_encoded_bytes());
        }
        if sources.values().any(|source| matches!(source, FileContents::Archive { .. })) {
            self.note_strong_objects();
        }
        let mut next_library = LibraryId(0);
        for (file, source) in sources {
            let modifiers = files[file].modifiers;
            match source {
                FileContents::Object(unit) => self.take(*unit)?,
                FileContents::Archive { archive, first, .. } if modifiers.whole_archive => {
                    for unit in units_of(archive, *first) {
                        self.take(unit)?;
                    }
                }
                FileContents::Archive { lazy, first, .. } => self.add_lazy_symbols(lazy, *first),
                FileContents::Shared(library, names) => {
                    self.add_library(next_library, library, names);
                    next_library.0 += 1;
                }
            }
            self.take_wanted()?;
        }

        self.assignments =
            cx.linker.symbols.iter().map(|(_, value)| self.assignment(value)).collect();
        let usual = |selector: &mut Self, name: &'a [u8]| {
            Some(Assignment { base: Some(selector.want_named(name)), offset: 0 })
        };
        let entry = match (&cx.linker.entry, cx.linker.format) {
            (Some(address), _) => Some(self.assignment(address)),
            (None, Format::Hosted) => usual(self, b"main"),
            (None, Format::Executable) if cx.settings.kind != Kind::Shared => {
                usual(self, b"_start")
            }
            (None, Format::Binary) => self.if_defined(b"_start", true)?,
            (None, Format::Executable) => self.if_defined(b"_start", false)?,
        };
        if cx.settings.kind != Kind::Shared {
            for name in LinkerSymbol::EVERY_MODULE_HAS {
                let name = self.reader.names.intern(name);
                self.add_new_names();
                if self.states[name].is_in_library {
                    self.global(name);
                }
            }
        }
        for name in cx.settings.init.iter().chain(&cx.settings.fini) {
            self.want_named(name.as_encoded_bytes());
        }
        self.take_wanted().map(|()| entry)
    }

    /// The entry point of an output that need not have one.
    fn if_defined(
        &mut self,
        name: &'a [u8],
        searches_archives: bool,
    ) -> Result<Option<Assignment>, Error> {
        let id = if searches_archives { self.want_named(name) } else { self.global_named(name) };
        self.take_wanted()?;
        let is_defined = self.globals[id].claim > Claim::Shared;
        Ok(is_defined.then_some(Assignment { base: Some(id), offset: 0 }))
    }

    fn assignment(&mut self, address: &'a Address) -> Assignment {
        match address {
            Address::Absolute(value) => Assignment { base: None, offset: *value },
            Address::Symbol(name, offset) => {
                Assignment { base: Some(self.want_named(name.as_bytes())), offset: *offset as u64 }
            }
        }
    }

    fn note_strong_objects(&mut self) {
        for source in self.reader.sources.values() {
            if let FileContents::Object(unit) = source
                && let Some(Ok(InternedObject { names, mentions, .. })) =
                    self.units[*unit].read.as_deref()
            {
                for (mention, &name) in mentions.iter().zip(names) {
                    let is_strong = mention.claim == Claim::Strong;
                    self.states[name].has_strong_object |= is_strong;
                }
            }
        }
    }

    fn global_named(&mut self, name: &'a [u8]) -> GlobalId {
        let name = self.reader.names.intern(name);
        self.add_new_names();
        self.global(name)
    }

    /// Gives a state to each name that has been interned since the last call.
    fn add_new_names(&mut self) {
        let count = self.reader.names.bound() - self.states.len();
        self.states.extend(std::iter::repeat_n(NameState::default(), count));
    }

    fn want_named(&mut self, name: &'a [u8]) -> GlobalId {
        let id = self.global_named(name);
        self.want(id, GlobalFlags::WANTED);
        id
    }

    #[inline]
    fn global(&mut self, name: NameId) -> GlobalId {
        let state = &mut self.states[name];
        if let Some(id) = state.global.expand() {
            return id;
        }
        let (claim, definition) = match state.library.expand() {
            None => (Claim::None, Definition::Undefined),
            Some(library) => {
                (Claim::Shared, Definition::Shared { library, index: state.library_symbol })
            }
        };
        let flags =
            if state.is_in_library { GlobalFlags::IN_LIBRARY } else { GlobalFlags::empty() };
        let visibility = elf::STV_DEFAULT;
        let id =
            self.globals.push(Global { name, definition, claim, visibility, flags, version: 0 });
        state.global = id.into();
        id
    }

    #[inline]
    fn want(&mut self, id: GlobalId, how: GlobalFlags) {
        let global = &mut self.globals[id];
        global.flags |= how;
        if global.claim == Claim::None
            && let Some(member) = self.states[global.name].lazy_member.expand()
            && !self.is_taken[member]
        {
            self.queue.push(Reverse((member, id)));
        }
    }

    fn add_lazy_symbols(&mut self, lazy: &LazySymbols, first_unit: UnitId) {
        for (name, unit) in lazy.all(first_unit) {
            let state = &mut self.states[name];
            if state.lazy_member.is_none() {
                state.lazy_member = unit.into();
            }
            let Some(id) = state.global.expand() else { continue };
            let global = &self.globals[id];
            let is_wanted = global.flags.intersects(GlobalFlags::REQUIRED | GlobalFlags::WANTED);
            if global.claim == Claim::None && is_wanted || global.claim == Claim::Common {
                self.queue.push(Reverse((unit, id)));
            }
        }
    }

    fn add_library(&mut self, library_id: LibraryId, library: &SharedLibrary, names: &[NameId]) {
        self.trace(&library.name);
        for ((index, symbol), &name) in library.symbols.iter().zip(names) {
            let state = &mut self.states[name];
            state.is_in_library = true;
            let is_first = symbol.is_defined && symbol.is_default && state.library.is_none();
            if is_first {
                state.library = library_id.into();
                state.library_symbol = index;
            }
            if let Some(id) = state.global.expand() {
                let global = &mut self.globals[id];
                global.flags |= GlobalFlags::IN_LIBRARY;
                if is_first && global.claim == Claim::None && global.visibility == elf::STV_DEFAULT
                {
                    global.claim = Claim::Shared;
                    global.definition = Definition::Shared { library: library_id, index };
                }
            }
            // A reference with a version is to another shared library.
            let is_weak = symbol.info.st_bind() == elf::STB_WEAK;
            if !symbol.is_defined && !is_weak && symbol.version.is_none() {
                let id = self.global(name);
                self.want(id, GlobalFlags::WANTED);
            }
        }
    }

    fn trace(&self, file: &dyn ToString) {
        if self.reader.cx.settings.traces {
            self.reader.cx.log.report(&file.to_string());
        }
    }

    fn take_wanted(&mut self) -> Result<(), Error> {
        while let Some(Reverse((unit, id))) = self.queue.pop() {
            if !self.is_taken[unit] && self.is_still_wanted(unit, id)? {
                self.take(unit)?;
            }
        }
        Ok(())
    }

    fn is_still_wanted(&mut self, unit: UnitId, id: GlobalId) -> Result<bool, Error> {
        let Global { name, claim, .. } = self.globals[id];
        let has_strong_object = self.states[name].has_strong_object;
        if claim != Claim::Common && (claim != Claim::None || !has_strong_object) {
            return Ok(claim == Claim::None);
        }
        let InternedObject { object, names, mentions, .. } = self.read(unit)?;
        let mut own = object.symbols.globals().zip(names.iter().zip(mentions));
        let strong =
            own.find(|(_, (own, mention))| **own == name && mention.claim == Claim::Strong);
        Ok(match strong.map(|(index, _)| object.symbols.get(index)) {
            // It would only clash with the object's definition.
            Some(_) if has_strong_object => false,
            // As in GNU ld, a member that initialises a common symbol is taken.
            Some(symbol) => symbol.info.st_type() != elf::STT_FUNC,
            None => claim == Claim::None,
        })
    }

    fn read(&mut self, unit: UnitId) -> Result<&mut InternedObject<'a>, Error> {
        let Unit { file, read } = &mut self.units[unit];
        if read.is_none() {
            *read = Some(Box::new(self.reader.read_unit(unit, *file)));
            self.add_new_names();
        }
        let read = self.units[unit].read.as_deref_mut().expect("the unit has just been read");
        read.as_mut().map_err(|error| error.clone())
    }

    fn object(&self, unit: UnitId) -> &Object<'a> {
        match self.units[unit].read.as_deref() {
            Some(Ok(named)) => &named.object,
            _ => unreachable!("a unit is read before it is taken"),
        }
    }

    fn take(&mut self, unit: UnitId) -> Result<(), Error> {
        self.is_taken[unit] = true;
        let named = self.read(unit)?;
        let name = named.object.name;
        let indices = named.object.symbols.globals();
        let names = std::mem::take(&mut named.names);
        let mentions = std::mem::take(&mut named.mentions);
        let signatures = std::mem::take(&mut named.signatures);
        self.trace(&name);

        let is_repeat = |&signature: &NameId| {
            std::mem::replace(&mut self.states[signature].is_group_taken, true)
        };
        let repeats = signatures.iter().map(is_repeat).collect();
        let globals: Vec<_> = names.into_iter().map(|name| self.global(name)).collect();
        for ((index, &id), mention) in indices.zip(&globals).zip(mentions) {
            self.enter(
                id,
                SymbolId { object: unit, index },
                mention,
                mention.claim_given(&repeats),
            );
        }
        let named = self.read(unit)?;
        named.globals = globals;
        named.repeats = repeats;
        Ok(())
    }

    #[inline]
    fn enter(&mut self, id: GlobalId, symbol: SymbolId<UnitId>, mention: Mention, claim: Claim) {
        if claim == Claim::Common {
            let common = self.object(symbol.object).symbols.get(symbol.index);
            let (size, align) = self.commons.entry(id).or_default();
            *size = common.size.max(*size);
            *align = common.value.max(*align);
        }
        let global = &mut self.globals[id];
        let visibility = mention.visibility;
        if visibility != elf::STV_DEFAULT {
            // The strictest visibility wins. Apart from the default, a lower number is stricter.
            if global.visibility == elf::STV_DEFAULT || visibility.0 < global.visibility.0 {
                global.visibility = visibility;
            }
            if global.claim == Claim::Shared {
                global.claim = Claim::None;
                global.definition = Definition::Undefined;
            }
        }
        match (claim, global.definition) {
            (Claim::None, _) if mention.is_weak => {}
            (Claim::None, _) => self.want(id, GlobalFlags::REQUIRED),
            _ if claim > global.claim => {
                global.claim = claim;
                global.definition = Definition::Object(symbol);
            }
            (_, Definition::Object(earlier))
                if claim == global.claim
                    && (claim == Claim::Strong || earlier.object == symbol.object) =>
            {
                self.enter_again(id, earlier, symbol)
            }
            _ => {}
        }
    }

    /// Handles a second definition of a name. It is no duplicate if both have the same address.
    fn enter_again(&mut self, id: GlobalId, earlier: SymbolId<UnitId>, later: SymbolId<UnitId>) {
        let [first, second] =
            [earlier, later].map(|it| self.object(it.object).symbols.get(it.index));
        let is_same = (first.place, first.value) == (second.place, second.value)
            && (first.place == SymbolPlace::Absolute || earlier.object == later.object);
        if !is_same {
            let is_clash = self.globals[id].claim == Claim::Strong
                && !self.reader.cx.settings.allows_duplicates;
            self.duplicates.extend(is_clash.then_some(later));
        } else if Versioned::split(self.object(later.object).symbols.name(&second)).is_some() {
            // `.symver f, f@@V` leaves both names in the object.
            self.globals[id].definition = Definition::Object(later);
        }
    }

    /// Adds a section for each common symbol to the first object that has it.
    fn allocate_commons(&mut self) {
        let mut commons: Vec<_> = self.commons.drain().collect();
        commons.sort_unstable();
        let libraries = self.reader.sources.values().filter_map(|source| match source {
            FileContents::Shared(library, _) => Some(library),
            _ => None,
        });
        let libraries: PrimaryMap<LibraryId, _> = libraries.collect();
        for (id, (mut size, mut align)) in commons {
            let global = &mut self.globals[id];
            // A library that defines it too will use this block, so that must be large enough for both.
            let NameState { library, library_symbol, .. } = self.states[global.name];
            if let Some(theirs) =
                library.expand().map(|library| &libraries[library].symbols[library_symbol])
                && theirs.is_variable()
            {
                size = size.max(theirs.size);
                align = align.max(1 << theirs.align_log2);
            }
            if let (Claim::Common, Definition::Object(symbol)) = (global.claim, global.definition)
                && let Some(Ok(InternedObject { object, .. })) =
                    self.units[symbol.object].read.as_deref_mut()
            {
                let common = object.symbols.get(symbol.index);
                let large_data = self.reader.cx.machine.features.large_data;
                let (name, flag): (&[u8], _) = match (common.place, large_data) {
                    _ if common.info.st_type() == elf::STT_TLS => (b".tbss", elf::SHF_TLS),
                    (SymbolPlace::Common { is_large: true }, Some((flag, _))) => (b".lbss", flag),
                    _ => (b".bss", elf::SHF_ALLOC),
                };
                let flags = elf::SHF_ALLOC | elf::SHF_WRITE | flag;
                let section =
                    object.sections.push(Section::new(name, elf::SHT_NOBITS, flags, size, align));
                global.definition = Definition::Common { symbol, section };
            }
        }
    }
}
