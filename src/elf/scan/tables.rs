//! Allocates GOT slots, stubs (PLT entries) and copy relocations, with their dynamic relocations.
//!
//! A stub only jumps through its slot. The whole of `.got` is RELRO; see `lazy` for the other slots.
//!
//! All ways of taking a function's address must agree. An IFUNC's address is what its resolver
//! returns, unless some code or pointer needs it at link time. Then it is its stub's, everywhere.

use std::cmp::Reverse;

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{PrimaryMap, entity_impl};
use object::elf;
use rustc_hash::FxHashMap;

use super::facts::{Needs, suits};
use super::lazy::LazyBinding;
use super::usage::Usage;
use crate::elf::args::{Format, Kind};
use crate::elf::ids::{GlobalId, LibraryId, SlotId, SymbolId};
use crate::elf::resolve::{Definition, GlobalFlags, Key, Place, Resolved};
use crate::reloc::{Dynamic, Facts, Source, Template};
use crate::source::{Diagnostic, Error, ErrorKind};

/// Loaders expect three words at the start of the GOT, the first with the dynamic section's address.
const RESERVED_SLOTS: usize = 3;
const STUB_ALIGNMENT: u64 = 8;
/// The alignment of a variable in this process is not known.
const PROCESS_ALIGNMENT: u64 = 64;

/// What the linker puts in a slot, which is also the addend of the slot's relocation.
#[derive(Clone, Copy)]
pub enum Value {
    Number(u64),
    DynamicSection,
    /// The address that the program sees.
    Address(Key),
    /// The address of the definition itself, and not of a stub that stands for it.
    Target(Key),
    TpOffset(Key),
    DtpOffset(Key),
    /// From the start of this module's TLS block.
    BlockOffset(Key),
}

/// One word of the GOT.
#[derive(Clone, Copy)]
pub struct Slot {
    pub value: Value,
    /// What the loader does to it, and the symbol that it looks up for that.
    pub relocation: Option<(Dynamic, Option<GlobalId>)>,
}

impl Slot {
    fn constant(value: Value) -> Self {
        Self { value, relocation: None }
    }

    fn relocated(value: Value, kind: Dynamic) -> Self {
        Self { value, relocation: Some((kind, None)) }
    }

    fn looked_up(id: GlobalId, kind: Dynamic) -> Self {
        Self { value: Value::Number(0), relocation: Some((kind, Some(id))) }
    }

    /// Whether its relocation goes in `.rela.plt`.
    pub fn is_for_stub(&self) -> bool {
        matches!(self.relocation, Some((Dynamic::JumpSlot | Dynamic::Irelative, _)))
    }
}

/// One symbol's entries: slots of the GOT, and an offset into the stubs.
#[derive(Clone, Copy, Default)]
pub struct SymbolEntries {
    pub slot: SlotId,
    pub tp_slot: SlotId,
    pub gd_slot: SlotId,
    pub desc_slot: SlotId,
    pub stub: Option<u64>,
    /// Whether the stub is a canonical PLT entry: its address serves as the symbol's.
    pub is_canonical: bool,
}

pub struct PlacedStub<'a> {
    pub template: &'a Template,
    pub offset: u64,
    pub slot: StubSlot,
}

#[derive(Clone, Copy)]
pub enum StubSlot {
    InGot(SlotId),
    /// That of the function with this index among those that are bound lazily.
    Lazy(usize),
}

/// The target of a copy relocation: space in an executable for a shared library's variable.
#[derive(Clone, Copy)]
pub struct CopiedVariable {
    pub symbol: GlobalId,
    pub size: u64,
    /// The index of its area: 1 if it is constant after start-up, and else 0.
    pub area: usize,
    pub offset: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Area {
    pub size: u64,
    pub align: u64,
}

/// A symbol that has a slot or a stub.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct EntriesId(u32);
entity_impl!(EntriesId);

/// The module that defines a variable, where `None` is this process, and its address there.
type Origin = (Option<LibraryId>, u64);

#[derive(Default)]
pub struct Tables<'a> {
    pub slots: PrimaryMap<SlotId, Slot>,
    pub entries: PrimaryMap<EntriesId, SymbolEntries>,
    of_globals: PrimaryMap<GlobalId, PackedOption<EntriesId>>,
    of_locals: FxHashMap<SymbolId, EntriesId>,
    pub ld_slot: SlotId,
    pub stubs: Vec<PlacedStub<'a>>,
    pub stubs_size: u64,
    pub lazy: Option<LazyBinding<'a>>,
    pub copies: Vec<CopiedVariable>,
    pub copy_areas: [Area; 2],
    /// Indices into `copies`. One variable may have several names, as `environ` has.
    copy_at: FxHashMap<Origin, usize>,
}

impl<'a> Tables<'a> {
    /// Pass `copies_variables = false` only if code can reach imported variables where they are.
    pub fn new(link: &Resolved<'a>, usage: &Usage, copies_variables: bool) -> Result<Self, Error> {
        let mut tables =
            Self { of_globals: vec![None.into(); link.globals.len()].into(), ..Self::default() };
        if link.is_dynamic {
            tables.slots = vec![Slot::constant(Value::Number(0)); RESERVED_SLOTS].into();
            tables.slots[SlotId(0)].value = Value::DynamicSection;
        }
        let is_needy = link.cx.workers.tabulate_ids(&link.globals, |id| {
            let needs = usage.global_needs(id);
            let flags = link.global(id).flags;
            let is_used =
                needs.contains(Needs::AT_RUN_TIME) || flags.contains(GlobalFlags::EXPORTED);
            needs.intersects(Needs::ANY_SLOT)
                || flags.contains(GlobalFlags::PREEMPTIBLE)
                    && needs.intersects(Needs::STUB | Needs::FIXED_ADDRESS)
                || is_used && link.resolution(Key::Global(id)).kind == elf::STT_GNU_IFUNC
        });
        let count =
            is_needy.values().filter(|&&is_needy| is_needy).count() + usage.needy_locals.len();
        tables.slots.reserve(count);
        tables.entries.reserve(count);
        tables.of_locals.reserve(usage.needy_locals.len());
        let mut globals: Vec<_> =
            is_needy.keys().filter(|&id| is_needy[id]).map(Key::Global).collect();
        let locals = usage.needy_locals.iter().copied().map(Key::Local);
        let has_ifuncs = || {
            let mut keys = globals.iter().copied().chain(locals.clone());
            keys.any(|key| {
                link.resolution(key).kind == elf::STT_GNU_IFUNC && !link.is_preemptible(key)
            })
        };
        tables.lazy = LazyBinding::new(link, has_ifuncs);
        if tables.lazy.is_some() {
            globals.sort_by_key(|&key| !link.is_preemptible(key));
        }
        let mut copied = Vec::new();
        for key in globals.into_iter().chain(locals) {
            let needs = usage.needs(key);
            tables.provide(link, key, needs)?;
            if let Key::Global(id) = key
                && copies_variables
                && needs.contains(Needs::FIXED_ADDRESS)
                && tables.canonical_stub(key).is_none()
            {
                copied.push((link.resolution(key).size, id));
            }
        }
        if let Some(lazy) = &mut tables.lazy {
            tables.stubs_size = lazy.place_entries(tables.stubs_size);
        }
        // Names that share an address share a copy, so the largest must come first.
        copied.sort_by_key(|&(size, _)| Reverse(size));
        for (size, id) in copied {
            tables.add_copy(link, id, size);
        }
        if usage.reads(Source::LdSlot) {
            tables.ld_slot = tables.add([own_module(link), Slot::constant(Value::Number(0))]);
        }
        Ok(tables)
    }

    /// Adds adjacent slots, and gives the first.
    fn add<const N: usize>(&mut self, slots: [Slot; N]) -> SlotId {
        let first = self.slots.next_key();
        self.slots.extend(slots);
        first
    }

    fn provide(&mut self, link: &Resolved<'a>, key: Key, needs: Needs) -> Result<(), Error> {
        let kind = link.cx.settings.kind;
        let is_hosted = link.cx.linker.format == Format::Hosted;
        let resolution = link.resolution(key);
        let looked_up = match key {
            Key::Global(id) if link.is_preemptible(key) && !is_hosted => Some(id),
            _ => None,
        };
        let is_preemptible = link.is_preemptible(key);
        let is_ifunc = resolution.kind == elf::STT_GNU_IFUNC && !is_preemptible;
        let is_address_taken = needs.contains(Needs::FIXED_ADDRESS);
        let resolved_ifunc = Slot::relocated(Value::Target(key), Dynamic::Irelative);
        let mut entries = SymbolEntries::default();
        if needs.contains(Needs::SLOT) {
            let moves = kind.is_pic()
                && matches!(resolution.place, Place::Section(_) | Place::LinkerSymbol(_));
            entries.slot = self.add([match looked_up {
                Some(id) => Slot::looked_up(id, Dynamic::GlobalData),
                None if is_ifunc && !is_address_taken => resolved_ifunc,
                None if moves => Slot::relocated(Value::Address(key), Dynamic::Relative),
                None => Slot::constant(Value::Address(key)),
            }]);
        }
        if needs.contains(Needs::TP_SLOT) {
            entries.tp_slot = self.add([match looked_up {
                Some(id) => Slot::looked_up(id, Dynamic::TpOffset),
                None if kind == Kind::Shared => {
                    Slot::relocated(Value::BlockOffset(key), Dynamic::TpOffset)
                }
                None => Slot::constant(Value::TpOffset(key)),
            }]);
        }
        if needs.contains(Needs::GD_SLOT) {
            entries.gd_slot = self.add(match looked_up {
                Some(id) => {
                    [Dynamic::TlsModule, Dynamic::TlsOffset].map(|it| Slot::looked_up(id, it))
                }
                None => [own_module(link), Slot::constant(Value::DtpOffset(key))],
            });
        }
        if needs.contains(Needs::DESC_SLOT) {
            let first = match looked_up {
                Some(id) => Slot::looked_up(id, Dynamic::TlsDescriptor),
                None => Slot::relocated(Value::BlockOffset(key), Dynamic::TlsDescriptor),
            };
            // Where records have no addend, the loader finds it in the second word.
            entries.desc_slot = self.add([first, Slot::constant(first.value)]);
        }

        let is_fixed = is_address_taken && resolution.place == Place::Imported;
        entries.is_canonical = is_ifunc || is_fixed && resolution.kind == elf::STT_FUNC;
        if entries.is_canonical
            || is_preemptible && needs.contains(Needs::STUB | Needs::AT_RUN_TIME)
        {
            let slot = match looked_up {
                Some(id) => Slot::looked_up(id, Dynamic::JumpSlot),
                None if is_ifunc => resolved_ifunc,
                None => Slot::constant(Value::Target(key)),
            };
            entries.stub = Some(self.add_stub(link, slot, is_address_taken)?);
        }
        let entries = self.entries.push(entries);
        match key {
            Key::Global(id) => self.of_globals[id] = entries.into(),
            Key::Local(id) => _ = self.of_locals.insert(id, entries),
        }
        Ok(())
    }

    fn add_stub(
        &mut self,
        link: &Resolved<'a>,
        slot: Slot,
        is_address_taken: bool,
    ) -> Result<u64, Error> {
        let machine = link.cx.machine;
        let facts = if is_address_taken { Facts::ADDRESS_TAKEN } else { Facts::empty() };
        let template = machine.stubs.iter().find(|stub| suits(link, stub, facts));
        let template = template.ok_or_else(|| lacks(link, "`stub`"))?;
        let slot = match (&mut self.lazy, slot.relocation) {
            (Some(lazy), Some((Dynamic::JumpSlot, Some(function)))) => {
                self.stubs_size = self.stubs_size.max(lazy.header_size());
                lazy.functions.push(function);
                StubSlot::Lazy(lazy.functions.len() - 1)
            }
            _ => StubSlot::InGot(self.add([slot])),
        };
        let offset = self.stubs_size;
        self.stubs_size += (template.code.len() as u64).next_multiple_of(STUB_ALIGNMENT);
        self.stubs.push(PlacedStub { template, offset, slot });
        Ok(offset)
    }

    fn add_copy(&mut self, link: &Resolved, symbol: GlobalId, size: u64) {
        let Some(origin) = origin(link, symbol).filter(|it| !self.copy_at.contains_key(it)) else {
            return;
        };
        let (area, align) = match link.shared_symbol(symbol) {
            Some((_, shared)) => (usize::from(shared.is_read_only), 1 << shared.align_log2),
            None => (0, PROCESS_ALIGNMENT),
        };
        let room = &mut self.copy_areas[area];
        // Layout refuses a size that has saturated.
        let offset = room.size.checked_next_multiple_of(align).unwrap_or(u64::MAX);
        *room = Area { size: offset.saturating_add(size), align: room.align.max(align) };
        self.copy_at.insert(origin, self.copies.len());
        self.copies.push(CopiedVariable { symbol, size, area, offset });
    }

    /// The lazy binding, unless no function uses it.
    pub fn lazy_in_use(&self) -> Option<&LazyBinding<'a>> {
        self.lazy.as_ref().filter(|lazy| !lazy.functions.is_empty())
    }

    pub fn copy_of(&self, link: &Resolved, symbol: GlobalId) -> Option<&CopiedVariable> {
        self.copy_at(origin(link, symbol)?)
    }

    pub fn copy_at(&self, origin: Origin) -> Option<&CopiedVariable> {
        self.copy_at.get(&origin).map(|&index| &self.copies[index])
    }

    pub fn canonical_stub(&self, key: Key) -> Option<u64> {
        Some(self.entries_of(key)).filter(|entries| entries.is_canonical)?.stub
    }

    #[inline]
    pub fn entries_of(&self, key: Key) -> SymbolEntries {
        let entries = match key {
            Key::Global(id) => self.of_globals[id].expand(),
            Key::Local(id) => self.of_locals.get(&id).copied(),
        };
        entries.map(|entries| self.entries[entries]).unwrap_or_default()
    }
}

/// The module and the address there of a variable that could be copied.
fn origin(link: &Resolved, id: GlobalId) -> Option<Origin> {
    match link.global(id).definition {
        Definition::Process(index) => Some((None, link.process_symbols[index].address)),
        _ => link
            .shared_symbol(id)
            .filter(|(_, it)| it.is_variable())
            .map(|(library, symbol)| (Some(library), symbol.value)),
    }
}

/// The number that `__tls_get_addr` knows this module by. An executable's is 1.
fn own_module(link: &Resolved) -> Slot {
    match link.cx.settings.kind {
        Kind::Shared => Slot::relocated(Value::Number(0), Dynamic::TlsModule),
        Kind::Fixed | Kind::Pie => Slot::constant(Value::Number(1)),
    }
}

/// The error for a table that does not declare something which this link needs.
pub fn lacks(link: &Resolved, declaration: &str) -> Error {
    let machine = &link.cx.machine.name;
    Diagnostic::new(format!("this link needs {declaration}, which the table of {machine} lacks"))
        .help("declare it in a table, and pass that with --formulas")
        .error(ErrorKind::Unsupported)
}
