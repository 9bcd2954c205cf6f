//! A plan with a layout: the point at which every symbol has an address.

use cranelift_entity::PrimaryMap;
use object::elf;

use super::placed::Layout;
use super::section::{OutputSection, Synthetic};
use crate::elf::ids::{GlobalId, ObjectId, OutputSectionId, SlotId, SymbolId};
use crate::elf::input::{Context, Record};
use crate::elf::resolve::{Key, LinkerSymbol, Place, Resolution, Resolved};
use crate::elf::scan::{
    CopiedVariable, Needs, Plan, StubSlot, SymbolEntries, SymbolFacts, Value, lacks,
};
use crate::reloc::{Source, TlsVariant};
use crate::source::Error;

/// An address, and the output section that it is in.
#[derive(Clone, Copy, Default)]
pub struct Location {
    pub address: u64,
    pub section: Option<OutputSectionId>,
}

pub struct Image<'a> {
    pub cx: Context<'a>,
    pub link: &'a Resolved<'a>,
    pub plan: &'a Plan<'a>,
    pub layout: &'a Layout<'a>,
    /// The address that the program sees for each global.
    globals: PrimaryMap<GlobalId, u64>,
    got: u64,
    pub tls_start: u64,
    thread_pointer: u64,
}

impl<'a> Image<'a> {
    pub fn new(plan: &'a Plan<'a>, layout: &'a Layout<'a>) -> Result<Self, Error> {
        let link = &plan.link;
        let tls = layout.tls.unwrap_or_default();
        let align = tls.align.max(1);
        let thread_pointer = match link.cx.machine.tls_variant {
            Some(TlsVariant::Below) => tls.end().checked_next_multiple_of(align).unwrap_or(0),
            Some(TlsVariant::Above(control_block)) => {
                tls.address.wrapping_sub(control_block.next_multiple_of(align))
            }
            None if layout.tls.is_some() => return Err(lacks(link, "`tls`")),
            None => 0,
        };
        let got = layout.synthetic(Synthetic::Got);
        let mut image = Self {
            cx: link.cx,
            link,
            plan,
            layout,
            globals: PrimaryMap::new(),
            got,
            tls_start: tls.address,
            thread_pointer,
        };
        let address = |id| image.find_address(Key::Global(id));
        image.globals = link.cx.workers.tabulate_ids(&link.globals, address);
        Ok(image)
    }

    /// The address that the program sees. What is undefined or was discarded is at 0.
    #[inline]
    pub fn address(&self, key: Key) -> u64 {
        match key {
            Key::Global(id) => self.globals[id],
            Key::Local(_) => self.find_address(key),
        }
    }

    #[inline]
    fn find_address(&self, key: Key) -> u64 {
        let resolution = self.link.resolution(key);
        self.canonical_location(key, &resolution)
            .unwrap_or_else(|| self.locate(&resolution))
            .address
    }

    /// The canonical PLT entry or copy relocation that gives a symbol its address, if there is one.
    #[inline]
    pub fn canonical_location(&self, key: Key, resolution: &Resolution) -> Option<Location> {
        if resolution.place != Place::Imported && resolution.kind != elf::STT_GNU_IFUNC {
            return None;
        }
        match (self.plan.tables.canonical_stub(key), key) {
            (Some(offset), _) => Some(self.in_synthetic(Synthetic::Stubs, offset)),
            (None, Key::Global(id)) => {
                self.plan.tables.copy_of(self.link, id).map(|it| self.locate_copy(it))
            }
            (None, Key::Local(_)) => None,
        }
    }

    pub fn locate_copy(&self, copy: &CopiedVariable) -> Location {
        self.in_synthetic(Synthetic::Copies(copy.area), copy.offset)
    }

    fn in_synthetic(&self, which: Synthetic, offset: u64) -> Location {
        let (section, start) = self.layout.locate_synthetic(which).unzip();
        Location { address: start.unwrap_or(0) + offset, section }
    }

    /// Where a definition itself is.
    #[inline]
    pub fn locate(&self, &Resolution { place, offset, .. }: &Resolution) -> Location {
        match place {
            Place::Section(section) => {
                let (section, address) = self.layout.locate(section, offset).unzip();
                Location { address: address.unwrap_or(0), section }
            }
            Place::LinkerSymbol(index) => {
                let linker_symbol = self.locate_linker_symbol(self.link.linker_symbols[index]);
                Location { address: linker_symbol.address.wrapping_add(offset), ..linker_symbol }
            }
            Place::Undefined | Place::Absolute | Place::Imported => {
                Location { address: offset, section: None }
            }
        }
    }

    fn locate_linker_symbol(&self, linker_symbol: LinkerSymbol) -> Location {
        let sections = &self.layout.sections;
        let last = |wanted: fn(&OutputSection) -> bool| {
            let candidates =
                sections.iter().filter(|(_, section)| section.takes_memory() && wanted(section));
            candidates.max_by_key(|(_, section)| section.end()).map(|(id, _)| id)
        };
        let section = match linker_symbol {
            LinkerSymbol::ZerosStart => {
                let mut zeros = sections.iter().filter(|(_, section)| {
                    section.takes_memory() && section.is_zeros() && !section.is_relro
                });
                match zeros.find(|(_, section)| section.flags.contains(elf::SHF_WRITE)) {
                    Some((id, _)) => Some(id),
                    None => return self.locate_linker_symbol(LinkerSymbol::ImageEnd),
                }
            }
            LinkerSymbol::ImageStart => None,
            LinkerSymbol::ImageEnd => last(|_| true),
            LinkerSymbol::CodeEnd => last(|it| it.flags.contains(elf::SHF_EXECINSTR)),
            LinkerSymbol::DataEnd => last(|it| !it.is_zeros()),
            LinkerSymbol::TlsStart => sections.keys().find(|&id| sections[id].is_tls()),
            LinkerSymbol::Start(name) | LinkerSymbol::End(name) | LinkerSymbol::Offset(name, _) => {
                self.layout.index_of(name)
            }
        };
        let address = match (section.map(|index| &sections[index]), linker_symbol) {
            (None, _) => self.layout.start(),
            (
                Some(section),
                LinkerSymbol::Start(_) | LinkerSymbol::TlsStart | LinkerSymbol::ZerosStart,
            ) => section.address,
            (Some(section), LinkerSymbol::Offset(_, offset)) => {
                section.address.wrapping_add_signed(offset.into())
            }
            (Some(section), _) => section.end(),
        };
        Location { address, section: section.or(sections.keys().next()) }
    }

    pub fn entry(&self) -> u64 {
        let Some(entry) = self.link.entry else { return 0 };
        match (self.link.resolution_of(entry).place, entry.base) {
            (Place::Undefined | Place::Imported, _) => {
                let mut code = self
                    .layout
                    .sections
                    .values()
                    .filter(|it| it.flags.contains(elf::SHF_EXECINSTR));
                code.find(|it| it.takes_memory()).map_or(0, |it| it.address)
            }
            (_, base) => {
                base.map_or(0, |id| self.address(Key::Global(id))).wrapping_add(entry.offset)
            }
        }
    }

    fn tls_base(&self) -> u64 {
        self.tls_start.wrapping_add(self.cx.machine.dtp_offset)
    }

    pub fn slot_address(&self, slot: SlotId) -> u64 {
        self.got + u64::from(slot.0) * self.cx.machine.word()
    }

    pub fn stub_slot_address(&self, slot: StubSlot) -> u64 {
        match slot {
            StubSlot::InGot(slot) => self.slot_address(slot),
            StubSlot::Lazy(function) => {
                let lazy =
                    self.plan.tables.lazy.as_ref().expect("only lazy binding makes such slots");
                self.layout.synthetic(Synthetic::LazySlots)
                    + lazy.slot(function) * self.cx.machine.word()
            }
        }
    }

    /// An undefined thread-local symbol is put at the start of the block, so that its offset is in
    /// range.
    fn tls_address(&self, key: Key) -> u64 {
        let location = self.locate(&self.link.resolution(key));
        if location.section.is_some() { location.address } else { self.tls_start }
    }

    /// What the linker puts in a slot of the GOT.
    pub fn value(&self, value: Value) -> u64 {
        match value {
            Value::Number(number) => number,
            Value::DynamicSection => self.layout.synthetic(Synthetic::Dynamic),
            Value::Address(key) => self.address(key),
            Value::Target(key) => self.locate(&self.link.resolution(key)).address,
            Value::TpOffset(key) => self.tls_address(key).wrapping_sub(self.thread_pointer),
            Value::DtpOffset(key) => self.tls_address(key).wrapping_sub(self.tls_base()),
            Value::BlockOffset(key) => self.tls_address(key).wrapping_sub(self.tls_start),
        }
    }

    /// A symbol's address as an object's formulas see it.
    #[inline]
    pub fn symbol(&self, id: SymbolId) -> u64 {
        let key = self.link.key(id);
        match self.address(key) {
            0 if self.plan.usage.objects[id.object]
                .needs(id.index)
                .contains(Needs::AS_THREAD_LOCAL) =>
            {
                self.tls_address(key)
            }
            address => address,
        }
    }

    /// The value of a source that is the same for all records.
    pub fn constant(&self, source: Source) -> Option<u64> {
        match source {
            Source::Got => Some(self.got),
            Source::LdSlot => Some(self.slot_address(self.plan.tables.ld_slot)),
            Source::ThreadPointer => Some(self.thread_pointer),
            Source::TlsBase => Some(self.tls_base()),
            _ => None,
        }
    }

    /// The value of a formula's input that depends on the symbol alone, such as its address or slot.
    pub fn source(&self, id: SymbolId, source: Source) -> u64 {
        self.source_with(id, self.entries(id), source)
    }

    /// A symbol's slots and stub.
    pub fn entries(&self, id: SymbolId) -> SymbolEntries {
        self.plan.tables.entries_of(self.link.key(id))
    }

    /// `source`, for when the symbol's entries are at hand.
    pub fn source_with(&self, id: SymbolId, entries: SymbolEntries, source: Source) -> u64 {
        let key = self.link.key(id);
        let partner = || self.plan.usage.objects[id.object].partners.get(&id.index);
        match source {
            Source::Size => self.link.resolution(key).size,
            Source::Other => self.link.definition(key).map_or(0, |symbol| symbol.other.0.into()),
            Source::Undefined => (self.link.resolution(key).place == Place::Undefined
                && entries.stub.is_none())
            .into(),
            Source::Stub if let Some(offset) = entries.stub => {
                self.layout.synthetic(Synthetic::Stubs) + offset
            }
            Source::Slot => self.slot_address(entries.slot),
            Source::TpSlot => self.slot_address(entries.tp_slot),
            Source::GdSlot => self.slot_address(entries.gd_slot),
            Source::DescSlot => self.slot_address(entries.desc_slot),
            Source::Partner => partner().map_or(0, |&(leader, target)| {
                self.source(SymbolId { index: leader.symbol, ..id }, target)
            }),
            Source::PartnerAddend => partner()
                .map_or(0, |(leader, _)| self.addend(id.object, leader, leader.addend) as u64),
            _ => self.constant(source).unwrap_or_else(|| self.symbol(id)),
        }
    }

    /// The addend that makes a record reach what it meant, now that strings have been merged.
    #[inline]
    pub fn addend(&self, object: ObjectId, record: &Record, addend: i64) -> i64 {
        let facts = self.plan.usage.objects[object].facts[record.symbol];
        match facts.contains(SymbolFacts::MERGED) {
            true => self.merged_addends(SymbolId { object, index: record.symbol })(addend),
            false => addend,
        }
    }

    /// The same for all addends of a symbol that stands for a mergeable section.
    pub fn merged_addends(&self, symbol: SymbolId) -> impl Fn(i64) -> i64 + Copy {
        let Resolution { place, offset, .. } = self.link.resolution(self.link.key(symbol));
        let merged = match place {
            Place::Section(section) => self.layout.merged(section),
            _ => None,
        };
        let base = merged.map_or(0, |split| split.locate(offset));
        move |addend| match merged {
            Some(split) => {
                split.locate(offset.wrapping_add_signed(addend)).wrapping_sub(base) as i64
            }
            None => addend,
        }
    }
}
