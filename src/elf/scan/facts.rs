//! What is known of each symbol before the scan, and what the scan finds that it needs.

use bitflags::bitflags;
use cranelift_entity::PrimaryMap;
use object::elf;

use crate::elf::args::Kind;
use crate::elf::ids::{GlobalId, ObjectId, SymbolId, SymbolIndex};
use crate::elf::input::Liveness;
use crate::elf::resolve::{GlobalFlags, Key, Place, Resolved};
use crate::reloc::{Facts, Template};

/// The span of a 32-bit displacement, less room for the linker's own sections.
const REACH: u64 = (1 << 31) - (1 << 28);

bitflags! {
    /// The low byte holds the [`Facts`] that a table can test. The other bits mark symbols whose
    /// relocations may need the scan's slow path.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct SymbolFacts: u32 {
        const PREEMPTIBLE = 1 << 8;
        /// Its address changes with where the output is loaded.
        const MOVES = 1 << 9;
        /// It is absolute, in a position-independent output.
        const STAYS = 1 << 10;
        const THREAD_LOCAL = 1 << 11;
        /// It is defined, and not thread-local.
        const ORDINARY = 1 << 12;
        /// It is undefined, and that is an error.
        const MISSING = 1 << 13;
        /// Its section is not in the output.
        const DEAD = 1 << 14;
        /// It is the section symbol of an `SHF_MERGE` section, so the addend selects the string.
        const MERGED = 1 << 15;
        /// It is an IFUNC whose resolver is in this module.
        const IFUNC = 1 << 16;
        /// Set for every symbol, so that a row can send all its records to the slow path.
        const ALWAYS = 1 << 17;
        const _ = !0;
    }

    /// What relocations ask of a symbol.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct Needs: u16 {
        const USED = 1;
        /// Used by a loaded section, and not only by debug data.
        const AT_RUN_TIME = 1 << 1;
        const SLOT = 1 << 2;
        const TP_SLOT = 1 << 3;
        const GD_SLOT = 1 << 4;
        const DESC_SLOT = 1 << 5;
        const STUB = 1 << 6;
        /// A formula reads its `st_size` or `st_other`.
        const SIZE = 1 << 7;
        /// An IFUNC or an imported symbol needs an address in this module: a canonical PLT entry
        /// for a function, or a copy relocation for a variable.
        const FIXED_ADDRESS = 1 << 8;
        const AS_THREAD_LOCAL = 1 << 9;
        /// Used by a branch that may need a range-extension thunk.
        const BRANCH = 1 << 10;
        const ANY_SLOT = Self::SLOT.bits() | Self::TP_SLOT.bits() | Self::GD_SLOT.bits() | Self::DESC_SLOT.bits();
    }
}

impl SymbolFacts {
    pub fn for_table(self) -> Facts {
        Facts::from_bits_truncate(self.bits() as u8)
    }
}

pub fn facts_of_output(link: &Resolved) -> Facts {
    let mut facts = Facts::empty();
    facts.set(Facts::EXECUTABLE, link.cx.settings.kind != Kind::Shared);
    facts.set(Facts::OLD_CORE, link.is_for_old_core);
    facts.set(Facts::PIC, link.cx.settings.kind.is_pic());
    facts
}

/// Whether a stub or a thunk is for this output, given these facts of its own.
pub fn suits(link: &Resolved, template: &Template, own: Facts) -> bool {
    let condition = &template.condition;
    condition.holds(facts_of_output(link) | own, &[], 0, 0)
        && (link.has_landing_pads || !condition.needs_landing_pads)
}

pub struct FactFinder<'a, 'l> {
    link: &'l Resolved<'a>,
    /// Whether all of the image is within reach of all of its code.
    is_compact: bool,
    may_relax: bool,
    of_globals: PrimaryMap<GlobalId, SymbolFacts>,
}

impl<'a, 'l> FactFinder<'a, 'l> {
    pub fn new(link: &'l Resolved<'a>, loaded_size: u64) -> Self {
        let size = loaded_size.saturating_add(4 * link.cx.page_size());
        let is_compact =
            !link.cx.is_64() || size < REACH && link.cx.linker.section_starts.is_empty();
        // A program that relocates itself cannot start unless its first loads from the GOT are rewritten.
        let relocates_itself = link.cx.settings.kind == Kind::Pie && link.interpreter.is_none();
        let may_relax = !link.cx.settings.keeps_got_loads || relocates_itself;
        let mut finder = Self { link, is_compact, may_relax, of_globals: PrimaryMap::new() };
        let of_global = |id| finder.find(Key::Global(id));
        finder.of_globals = link.cx.workers.tabulate_ids(&link.globals, of_global);
        finder
    }

    /// For each of an object's symbols.
    pub fn of_object(&self, object: ObjectId) -> PrimaryMap<SymbolIndex, SymbolFacts> {
        let symbols = &self.link.object(object).symbols;
        let of_symbol = |index| match self.link.key(SymbolId { object, index }) {
            Key::Global(id) => match self.of_globals[id] {
                facts if facts.contains(SymbolFacts::MISSING) && symbols.get(index).is_weak() => {
                    facts - SymbolFacts::MISSING
                }
                facts => facts,
            },
            // The null symbol adds nothing to its addend, which is right wherever the image is.
            local if index == SymbolIndex::NULL => {
                self.find(local) - SymbolFacts::STAYS - SymbolFacts::ORDINARY
            }
            local => self.find(local),
        };
        symbols.summaries.keys().map(of_symbol).collect()
    }

    fn find(&self, key: Key) -> SymbolFacts {
        let link = self.link;
        let is_pic = link.cx.settings.kind.is_pic();
        let is_preemptible = link.is_preemptible(key);
        let resolution = link.resolution(key);
        let mut facts = SymbolFacts::ALWAYS;
        let mut is_tls = resolution.kind == elf::STT_TLS;
        let mut is_near = false;
        match resolution.place {
            Place::Undefined => facts.set(SymbolFacts::MISSING, !self.may_be_undefined(key)),
            Place::Absolute if link.is_in_ignored_section(key) => facts |= SymbolFacts::DEAD,
            Place::Absolute => facts.set(SymbolFacts::STAYS, is_pic),
            Place::Imported => {}
            Place::LinkerSymbol(_) => {
                facts.set(SymbolFacts::MOVES, is_pic);
                is_near = self.is_compact;
            }
            Place::Section(id) => {
                let section = link.section(id);
                let is_code = section.flags.contains(elf::SHF_EXECINSTR);
                let is_merged = resolution.kind == elf::STT_SECTION && section.is_mergeable();
                is_tls = section.flags.contains(elf::SHF_TLS);
                // The offset of a `--defsym` symbol may lead far out of its section. Code counts as
                // near even in a huge image, because the start-up code of a static PIE must reach
                // `main` before its GOT is relocated.
                is_near = section.is_loaded()
                    && resolution.offset <= section.size
                    && (self.is_compact || is_pic && is_code);
                facts.set(SymbolFacts::MOVES, is_pic && section.is_loaded());
                facts.set(
                    SymbolFacts::DEAD,
                    !matches!(section.liveness, Liveness::Live | Liveness::Replaced),
                );
                facts.set(SymbolFacts::MERGED, is_merged && section.is_kept());
                let is_ifunc = resolution.kind == elf::STT_GNU_IFUNC;
                facts.set(SymbolFacts::IFUNC, is_ifunc && !is_preemptible);
                is_near &= !is_ifunc;
            }
        }
        facts.set(SymbolFacts::PREEMPTIBLE, is_preemptible);
        facts.set(SymbolFacts::THREAD_LOCAL, is_tls);
        facts.set(SymbolFacts::ORDINARY, !is_tls && resolution.place != Place::Undefined);
        let mut for_table = facts_of_output(link);
        for_table.set(Facts::LOCAL, !is_preemptible);
        for_table.set(Facts::NEAR, !is_preemptible && is_near && self.may_relax);
        let is_function = resolution.kind == elf::STT_FUNC;
        let has_stub = is_preemptible || resolution.kind == elf::STT_GNU_IFUNC;
        for_table.set(Facts::FUNCTION, is_function || has_stub);
        for_table.set(Facts::ODD, is_function && !has_stub && resolution.offset % 2 == 1);
        facts | SymbolFacts::from_bits_retain(for_table.bits().into())
    }

    fn may_be_undefined(&self, key: Key) -> bool {
        let Key::Global(id) = key else { return false };
        let settings = self.link.cx.settings;
        let global = self.link.global(id);
        // Only a default-visibility symbol can be left to the loader. A versioned one cannot, since
        // `.gnu.version_r` must name its library.
        let can_wait = global.visibility == elf::STV_DEFAULT && !self.link.name(id).contains(&b'@');
        !global.flags.contains(GlobalFlags::REQUIRED)
            || settings.tolerates_errors
            || can_wait && (settings.expects_undefined() || settings.warns_of_undefined)
    }
}
