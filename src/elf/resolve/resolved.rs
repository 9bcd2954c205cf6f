//! The result of resolution: the files that take part, and what each global name stands for.

use bitflags::bitflags;
use cranelift_entity::PrimaryMap;
use cranelift_entity::packed_option::PackedOption;
use object::elf::{self, SymbolType, SymbolVisibility};
use rustc_hash::FxHashSet;

use super::linker_symbol::LinkerSymbol;
use super::names::NameIndex;
use crate::elf::ids::{
    AssignmentId, GlobalId, LibraryId, LinkerSymbolId, NameId, ObjectId, ProcessSymbolId,
    SectionId, SectionIndex, SharedSymbolIndex, SymbolId, UnitId,
};
use crate::elf::input::{
    Context, Note, Object, Section, SharedLibrary, SharedSymbol, Symbol, SymbolPlace, VersionScript,
};

/// A symbol's identity in the link. All objects that mention a global get the same key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Global(GlobalId),
    Local(SymbolId),
}

/// What defines a global. Until the objects are chosen, `O` is [`UnitId`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Definition<O = ObjectId> {
    Undefined,
    Object(SymbolId<O>),
    /// A common symbol, and the section that was added to its object to hold it.
    Common {
        symbol: SymbolId<O>,
        section: SectionIndex,
    },
    Shared {
        library: LibraryId,
        index: SharedSymbolIndex,
    },
    Process(ProcessSymbolId),
    Assigned(AssignmentId),
    LinkerSymbol(LinkerSymbolId),
}

/// The precedence of a definition. The highest wins, and among equals the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    None,
    Shared,
    Weak,
    Common,
    Strong,
    CommandLine,
}

bitflags! {
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct GlobalFlags: u8 {
        /// An object has a reference to it that is not weak.
        const REQUIRED = 1;
        /// A shared library or the command line refers to it. Like `REQUIRED`, this extracts lazy
        /// archive members.
        const WANTED = 1 << 1;
        /// A shared library defines it or refers to it.
        const IN_LIBRARY = 1 << 2;
        /// It is defined here, and other modules can see it.
        const EXPORTED = 1 << 3;
        /// The loader chooses its definition.
        const PREEMPTIBLE = 1 << 4;
        /// It is defined here, and hidden by its visibility or a version script.
        const HIDDEN = 1 << 5;
    }
}

#[derive(Clone, Copy)]
pub struct Global<O = ObjectId> {
    pub name: NameId,
    pub definition: Definition<O>,
    pub claim: Claim,
    /// The strictest of all its mentions in objects.
    pub visibility: SymbolVisibility,
    pub flags: GlobalFlags,
    /// Its entry in `.gnu.version`, if it is defined here.
    pub version: u16,
}

impl Global<UnitId> {
    /// The same global, once `renumber` can say which object each unit became.
    pub(super) fn renumbered(self, renumber: impl Fn(SymbolId<UnitId>) -> SymbolId) -> Global {
        let Self { name, definition, claim, visibility, flags, version } = self;
        let definition = match definition {
            Definition::Object(symbol) => Definition::Object(renumber(symbol)),
            Definition::Common { symbol, section } => {
                Definition::Common { symbol: renumber(symbol), section }
            }
            Definition::Undefined => Definition::Undefined,
            Definition::Shared { library, index } => Definition::Shared { library, index },
            Definition::Process(id) => Definition::Process(id),
            Definition::Assigned(id) => Definition::Assigned(id),
            Definition::LinkerSymbol(id) => Definition::LinkerSymbol(id),
        };
        Global { name, definition, claim, visibility, flags, version }
    }
}

/// The value of a `--defsym` or of `-e`: a number, added to a symbol's address if there is one.
#[derive(Clone, Copy)]
pub struct Assignment {
    pub base: Option<GlobalId>,
    pub offset: u64,
}

/// A symbol of this process, for a program that is loaded into it.
#[derive(Clone, Copy)]
pub struct ProcessSymbol {
    pub address: u64,
    /// `None` for a function.
    pub variable_size: Option<u64>,
}

/// Where a symbol is defined, before any address is known.
#[derive(Clone, Copy)]
pub struct Resolution {
    pub place: Place,
    pub offset: u64,
    pub size: u64,
    pub kind: SymbolType,
}

impl Resolution {
    fn plain(place: Place, offset: u64) -> Self {
        Self { place, offset, size: 0, kind: elf::STT_NOTYPE }
    }

    #[inline(always)]
    fn of(object: ObjectId, symbol: &Symbol) -> Self {
        let (place, offset) = match symbol.place {
            SymbolPlace::Section(index) => {
                (Place::Section(SectionId { object, index }), symbol.value)
            }
            SymbolPlace::Absolute => (Place::Absolute, symbol.value),
            SymbolPlace::Undefined => (Place::Undefined, 0),
            _ => (Place::Absolute, 0),
        };
        Self { place, offset, size: symbol.size, kind: symbol.info.st_type() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Undefined,
    Absolute,
    Section(SectionId),
    /// In a shared library, or in this process.
    Imported,
    LinkerSymbol(LinkerSymbolId),
}

pub struct Resolved<'a> {
    pub cx: Context<'a>,
    /// In the order of the command line, and of their archives.
    pub objects: PrimaryMap<ObjectId, Object<'a>>,
    /// For each global symbol of each object.
    pub(super) mentions: PrimaryMap<ObjectId, Vec<GlobalId>>,
    pub libraries: PrimaryMap<LibraryId, SharedLibrary<'a>>,
    /// For each library: whether the output depends on it.
    pub is_needed: PrimaryMap<LibraryId, bool>,
    /// In order of first mention.
    pub globals: PrimaryMap<GlobalId, Global>,
    /// For each global that an object defines: its resolution, which takes several cache misses to find.
    pub(super) in_objects: PrimaryMap<GlobalId, Option<Resolution>>,
    pub(super) names: NameIndex<'a>,
    pub(super) by_name: PrimaryMap<NameId, PackedOption<GlobalId>>,
    /// The `--defsym`s. Chains are flattened, so no `base` is itself a `--defsym`.
    pub assignments: PrimaryMap<AssignmentId, Assignment>,
    pub linker_symbols: PrimaryMap<LinkerSymbolId, LinkerSymbol<'a>>,
    pub process_symbols: PrimaryMap<ProcessSymbolId, ProcessSymbol>,
    pub entry: Option<Assignment>,
    pub versions: VersionScript,
    /// The only symbols that `.symtab` is to list, if a file names them.
    pub retained: Option<FxHashSet<&'a [u8]>>,
    pub notes: Vec<Note>,
    /// Strong definitions that lost to another.
    pub duplicates: Vec<SymbolId>,
    /// Discarded sections, each with the kept copy to which references to it lead.
    pub replacements: Vec<(SectionId, SectionId)>,
    /// Whether the output has a dynamic section.
    pub is_dynamic: bool,
    pub is_for_old_core: bool,
    /// Whether the linker's own code must allow for indirect branches that need a landing pad.
    pub has_landing_pads: bool,
    /// The preemptible functions that have the mark of the table's `variant-calls`.
    pub variant_calls: FxHashSet<GlobalId>,
    pub interpreter: Option<&'a [u8]>,
}

impl<'a> Resolved<'a> {
    pub fn object(&self, id: ObjectId) -> &Object<'a> {
        &self.objects[id]
    }

    pub fn section(&self, id: SectionId) -> &Section<'a> {
        &self.object(id.object).sections[id.index]
    }

    pub fn global(&self, id: GlobalId) -> &Global {
        &self.globals[id]
    }

    pub fn name(&self, id: GlobalId) -> &'a [u8] {
        self.names.get(self.global(id).name)
    }

    pub fn find(&self, name: &[u8]) -> Option<GlobalId> {
        self.by_name.get(self.names.find(name)?)?.expand()
    }

    /// Adds a global that none of the inputs on the command line has mentioned.
    pub(super) fn add_undefined(&mut self, name: &'a [u8], flags: GlobalFlags) {
        let name = self.names.find_or_add(name);
        let (definition, claim) = (Definition::Undefined, Claim::None);
        let id = self.globals.push(Global {
            name,
            definition,
            claim,
            visibility: elf::STV_DEFAULT,
            flags,
            version: 0,
        });
        self.in_objects.push(None);
        while !self.by_name.is_valid(name) {
            self.by_name.push(None.into());
        }
        self.by_name[name] = id.into();
    }

    #[inline]
    pub fn key(&self, id: SymbolId) -> Key {
        match self.object(id.object).symbols.global_position(id.index) {
            Some(nth) => Key::Global(self.mentions[id.object][nth]),
            None => Key::Local(id),
        }
    }

    /// Each global symbol of an object, with the global that it stands for.
    pub fn globals_of(&self, object: ObjectId) -> impl Iterator<Item = (SymbolId, GlobalId)> {
        let symbols =
            self.object(object).symbols.globals().map(move |index| SymbolId { object, index });
        symbols.zip(self.mentions[object].iter().copied())
    }

    /// The name of the object or the library that defines a global.
    pub fn defining_file(&self, id: GlobalId) -> Option<String> {
        match self.global(id).definition {
            Definition::Object(symbol) | Definition::Common { symbol, .. } => {
                Some(self.object(symbol.object).name.to_string())
            }
            Definition::Shared { library, .. } => Some(self.libraries[library].name.into()),
            _ => None,
        }
    }

    pub fn name_of(&self, key: Key) -> &'a [u8] {
        match key {
            Key::Global(id) => self.name(id),
            Key::Local(id) => self.object(id.object).symbol_name(id.index),
        }
    }

    pub fn is_preemptible(&self, key: Key) -> bool {
        matches!(key, Key::Global(id) if self.global(id).flags.contains(GlobalFlags::PREEMPTIBLE))
    }

    /// The symbol that defines `key`, if an object has it.
    pub fn definition(&self, key: Key) -> Option<Symbol> {
        let id = match key {
            Key::Local(id) => id,
            Key::Global(id) if let Definition::Object(id) = self.global(id).definition => id,
            Key::Global(_) => return None,
        };
        Some(self.object(id.object).symbols.get(id.index))
    }

    /// Whether it is defined in a section that never goes to the output, as one with `SHF_EXCLUDE`.
    pub fn is_in_ignored_section(&self, key: Key) -> bool {
        self.definition(key).is_some_and(|symbol| symbol.place == SymbolPlace::Ignored)
    }

    /// The library and the symbol there, if that is what defines `id`.
    pub fn shared_symbol(&self, id: GlobalId) -> Option<(LibraryId, &SharedSymbol<'a>)> {
        let Definition::Shared { library, index } = self.global(id).definition else { return None };
        Some((library, &self.libraries[library].symbols[index]))
    }

    /// The functions for `DT_INIT` and `DT_FINI`, if they are defined here.
    pub fn init_and_fini(&self) -> [Option<GlobalId>; 2] {
        [(&self.cx.settings.init, "_init"), (&self.cx.settings.fini, "_fini")].map(
            |(given, usual)| {
                let name = given.as_ref().map_or(usual.as_bytes(), |name| name.as_encoded_bytes());
                self.find(name).filter(|&id| self.global(id).claim > Claim::Shared)
            },
        )
    }

    #[inline(always)]
    pub fn resolution(&self, key: Key) -> Resolution {
        match key {
            Key::Local(id) => self.resolution_in_object(id),
            Key::Global(id) => self.resolution_of_global(id),
        }
    }

    #[inline(always)]
    fn resolution_in_object(&self, id: SymbolId) -> Resolution {
        Resolution::of(id.object, &self.object(id.object).symbol(id.index))
    }

    pub(super) fn locate_definitions(&mut self) {
        let locate = |id| match self.globals[id].definition {
            Definition::Object(symbol) => Some(self.resolution_in_object(symbol)),
            _ => None,
        };
        self.in_objects = self.cx.workers.tabulate_ids(&self.globals, locate);
    }

    /// Looks again at the globals that an object defines, after bytes before them have been cut out.
    pub fn move_globals(&mut self, object: ObjectId) {
        for index in self.object(object).symbols.globals() {
            let symbol = SymbolId { object, index };
            if let Key::Global(id) = self.key(symbol)
                && self.global(id).definition == Definition::Object(symbol)
            {
                self.in_objects[id] = Some(self.resolution_in_object(symbol));
            }
        }
    }

    #[inline]
    fn resolution_of_global(&self, id: GlobalId) -> Resolution {
        self.in_objects[id].unwrap_or_else(|| self.resolution_elsewhere(id))
    }

    fn resolution_elsewhere(&self, id: GlobalId) -> Resolution {
        let plain = Resolution::plain;
        match self.global(id).definition {
            Definition::Undefined => plain(Place::Undefined, 0),
            Definition::Object(symbol) => self.resolution_in_object(symbol),
            Definition::Common { symbol, section } => {
                let home = SectionId { object: symbol.object, index: section };
                let section = self.section(home);
                let is_tls = section.flags.contains(elf::SHF_TLS);
                let kind = if is_tls { elf::STT_TLS } else { elf::STT_OBJECT };
                Resolution { place: Place::Section(home), offset: 0, size: section.size, kind }
            }
            Definition::Shared { library, index } => {
                let symbol = &self.libraries[library].symbols[index];
                let kind = if symbol.is_function() { elf::STT_FUNC } else { symbol.info.st_type() };
                Resolution { place: Place::Imported, offset: 0, size: symbol.size, kind }
            }
            Definition::Process(index) => {
                let ProcessSymbol { address, variable_size } = self.process_symbols[index];
                let kind = if variable_size.is_some() { elf::STT_OBJECT } else { elf::STT_FUNC };
                Resolution {
                    size: variable_size.unwrap_or(0),
                    kind,
                    ..plain(Place::Imported, address)
                }
            }
            Definition::Assigned(index) => self.resolution_of(self.assignments[index]),
            Definition::LinkerSymbol(index)
                if self.linker_symbols[index] == LinkerSymbol::TlsStart =>
            {
                Resolution { kind: elf::STT_TLS, ..plain(Place::LinkerSymbol(index), 0) }
            }
            Definition::LinkerSymbol(index) => plain(Place::LinkerSymbol(index), 0),
        }
    }

    pub fn resolution_of(&self, Assignment { base, offset }: Assignment) -> Resolution {
        let absolute = Resolution::plain(Place::Absolute, 0);
        let base = base.map_or(absolute, |base| self.resolution_of_global(base));
        Resolution { offset: base.offset.wrapping_add(offset), size: 0, ..base }
    }
}
