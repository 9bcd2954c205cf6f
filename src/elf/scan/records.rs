//! The pass over all relocation records. Most only add to their symbol's `Needs`. A record takes
//! the slow path, `examine`, if its symbol has one of the facts in its row's `attention`.

use std::ops::Range;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use cranelift_entity::PrimaryMap;
use object::elf;
use rustc_hash::FxHashSet;

use super::facts::{Needs, SymbolFacts};
use super::problems::{Fault, Problem, Subject};
use super::rules::{Rules, Use, Variant};
use crate::elf::args::{Format, Kind};
use crate::elf::ids::{ObjectId, SectionId, SectionIndex, SymbolId, SymbolIndex};
use crate::elf::input::{Context, Record, RecordFormat, Section};
use crate::elf::resolve::{Claim, GlobalFlags, Key, Place, Resolved};
use crate::reloc::{Action, Source, Traits};

/// How far beyond a rewritten instruction the record that it consumes may lie.
const LONGEST_SEQUENCE: u64 = 32;

/// A record, by its section and its index there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RecordId {
    pub section: SectionIndex,
    pub record: u32,
}

/// What the scan finds in one object, besides the needs of its symbols.
#[derive(Default)]
pub struct Findings {
    /// Pointers to which the loader adds the image's address.
    pub relative: Vec<RecordId>,
    /// Those of them that go in `.relr.dyn` instead, which can list only aligned words.
    pub packed: Vec<RecordId>,
    /// Pointers, and other fields, for which the loader looks up the symbol.
    pub symbolic: Vec<RecordId>,
    /// Sections with a record whose addend must change, since its target is merged or dead.
    pub adjusted: Vec<SectionIndex>,
    /// Sections that must stay whole, since some reference does not tell which string it means.
    pub unmergeable: Vec<SectionIndex>,
    pub has_text_relocations: bool,
    pub problems: Vec<Problem>,
}

impl Findings {
    pub fn append(&mut self, mut later: Self) {
        self.relative.append(&mut later.relative);
        self.packed.append(&mut later.packed);
        self.symbolic.append(&mut later.symbolic);
        self.adjusted.append(&mut later.adjusted);
        self.unmergeable.append(&mut later.unmergeable);
        self.has_text_relocations |= later.has_text_relocations;
        self.problems.append(&mut later.problems);
    }
}

/// Scans some of one object's records.
pub struct Scanner<'a, 's> {
    pub link: &'s Resolved<'a>,
    pub rules: &'s Rules<'a>,
    pub object: ObjectId,
    pub facts: &'s PrimaryMap<SymbolIndex, SymbolFacts>,
    pub needs: &'s PrimaryMap<SymbolIndex, AtomicU16>,
    /// How often each variant was chosen.
    pub tally: Vec<u64>,
    pub findings: Findings,
    /// A mistake is reported once for each symbol.
    pub reported: FxHashSet<(Subject, Fault)>,
}

/// A record's addend, where the linker can tell it without the row's formula.
pub fn known_addend(cx: Context, variant: &Variant, record: &Record, data: &[u8]) -> Option<i64> {
    match variant.usage {
        _ if cx.machine.has_addends => Some(record.addend),
        Use::Pointer => cx.load(data, record.offset, cx.machine.word()),
        _ => None,
    }
}

impl Scanner<'_, '_> {
    pub fn scan(&mut self, index: SectionIndex, range: Range<usize>) {
        // The commonest format gets a loop of its own, in which a record's layout is constant.
        const RELA_64: RecordFormat = RecordFormat { is_64: true, has_addends: true };
        match self.link.cx.records() {
            RecordFormat { is_64: true, has_addends: true } => self.scan_as(RELA_64, index, range),
            format => self.scan_as(format, index, range),
        }
    }

    #[inline(always)]
    fn scan_as(&mut self, format: RecordFormat, index: SectionIndex, range: Range<usize>) {
        let Self { link, rules, .. } = *self;
        let section = link.section(SectionId { object: self.object, index });
        let is_loaded = usize::from(section.is_loaded());
        let bytes = &section.records[range.start * format.stride()..range.end * format.stride()];
        let mut records = range.zip(format.all(bytes));
        let mut known_inside = ((SymbolIndex::NULL, 0), 0..0);
        while let Some((nth, record)) = records.next() {
            let site = RecordId { section: index, record: nth as u32 };
            let Some(&facts) = self.facts.get(record.symbol) else {
                self.report(site, Subject::Object, Fault::NoSuchSymbol);
                continue;
            };
            let Some(chosen) = rules.choose(&record, facts, section.data) else {
                self.report(site, Subject::RelocationType(record.kind), Fault::UnknownType);
                continue;
            };
            let variant = &rules.variants[chosen];
            self.tally[chosen] += 1;
            self.ask(record.symbol, variant.needs[is_loaded]);
            let noticed = facts & variant.attention[is_loaded];
            // Debug data has long runs of references into `.debug_str`. After one has been
            // examined, others with the same symbol and row and an addend inside that section add
            // nothing.
            let is_plain_merged = noticed == SymbolFacts::MERGED && format.has_addends;
            if is_plain_merged
                && (record.symbol, chosen) == known_inside.0
                && known_inside.1.contains(&record.addend)
            {
                continue;
            }
            if !noticed.is_empty() {
                if is_plain_merged {
                    let inside = self.addends_inside(&record);
                    if inside.contains(&record.addend) {
                        known_inside = ((record.symbol, chosen), inside);
                    }
                }
                let mut outcome = self.examine(site, section, &record, variant, facts);
                if variant.rule.traits.contains(Traits::CONSUMES) {
                    match records.next() {
                        Some((_, next))
                            if next.offset.wrapping_sub(record.offset) <= LONGEST_SEQUENCE =>
                        {
                            // The call is gone, but other linkers still list the function as imported.
                            if self
                                .facts
                                .get(next.symbol)
                                .is_some_and(|facts| !facts.contains(SymbolFacts::MISSING))
                            {
                                self.ask(next.symbol, Needs::AT_RUN_TIME);
                            }
                        }
                        _ => outcome = Err(Fault::UnexpectedCode),
                    }
                }
                if let Err(fault) = outcome {
                    self.report(site, Subject::Symbol(record.symbol), fault);
                }
            }
        }
    }

    #[inline]
    fn ask(&self, symbol: SymbolIndex, needs: Needs) {
        let known = &self.needs[symbol];
        // Reading first spares a locked instruction, and keeps the line shared between threads.
        if known.load(Relaxed) & needs.bits() != needs.bits() {
            known.fetch_or(needs.bits(), Relaxed);
        }
    }

    fn report(&mut self, site: RecordId, subject: Subject, fault: Fault) {
        if self.reported.insert((subject, fault)) {
            let section = SectionId { object: self.object, index: site.section };
            self.findings.problems.push(Problem {
                section,
                record: site.record as usize,
                subject,
                fault,
            });
        }
    }

    fn key(&self, record: &Record) -> Key {
        self.link.key(SymbolId { object: self.object, index: record.symbol })
    }

    #[inline(never)]
    fn examine(
        &mut self,
        site: RecordId,
        section: &Section,
        record: &Record,
        variant: &Variant,
        facts: SymbolFacts,
    ) -> Result<(), Fault> {
        if variant.rule.action == Action::Refuse {
            return Err(Fault::UnexpectedCode);
        }
        let facts = facts & variant.attention[usize::from(section.is_loaded())];
        if facts.contains(SymbolFacts::MERGED) {
            self.check_merged(section, record, variant);
        }
        let is_adjusted = facts.intersects(SymbolFacts::MERGED | SymbolFacts::DEAD);
        if is_adjusted && self.findings.adjusted.last() != Some(&site.section) {
            self.findings.adjusted.push(site.section);
        }
        if !section.is_loaded() {
            return Ok(());
        }
        if facts.contains(SymbolFacts::DEAD) {
            // Old compilers put all functions' exception tables in one section, which therefore
            // refers to discarded code.
            let is_unwind_data = section.name.starts_with(b".gcc_except_table");
            return if is_unwind_data { Ok(()) } else { Err(Fault::Discarded) };
        } else if facts.contains(SymbolFacts::MISSING) {
            return Err(Fault::Undefined);
        } else if facts.intersects(SymbolFacts::THREAD_LOCAL | SymbolFacts::ORDINARY) {
            return Err(Fault::TlsMismatch);
        }

        if facts.contains(SymbolFacts::IFUNC) {
            self.ask(record.symbol, Needs::FIXED_ADDRESS);
        }
        let kind = self.link.cx.settings.kind;
        let is_preemptible = facts.contains(SymbolFacts::PREEMPTIBLE);
        let place = || self.link.resolution(self.key(record)).place;
        match variant.usage {
            Use::Pointer if is_preemptible || facts.contains(SymbolFacts::MOVES) => {
                self.pointer(site, section, record, variant, is_preemptible)
            }
            Use::Size if is_preemptible => self.size(site, section, record),
            Use::Relative
                if is_preemptible
                    && kind == Kind::Shared
                    && self.rules.for_loader(record.kind).is_some() =>
            {
                self.leave_to_loader(site, section, true)
            }
            Use::AbsoluteSlot if kind.is_pic() => Err(Fault::NeedsPic),
            Use::TpOffset if kind == Kind::Shared => Err(Fault::NeedsPic),
            Use::TpOffset | Use::DtpOffset if is_preemptible && place() == Place::Imported => {
                Err(Fault::NeedsPic)
            }
            Use::Absolute if facts.contains(SymbolFacts::MOVES) => Err(Fault::NeedsPic),
            Use::Absolute if is_preemptible && kind.is_pic() && place() == Place::Imported => {
                Err(Fault::NeedsPic)
            }
            // Such as the low 12 bits of an address. The relocation for the high part reports any
            // error.
            Use::Movable
                if kind == Kind::Shared
                    && is_preemptible
                    && matches!(place(), Place::Section(_)) =>
            {
                Ok(())
            }
            Use::Absolute | Use::Relative | Use::Movable if is_preemptible => {
                self.fix_address(record, variant)
            }
            // Such a call stands behind a test of the address, as one to an undefined weak symbol does.
            Use::Call if self.link.resolution(self.key(record)).offset == 0 => Ok(()),
            Use::Relative | Use::Call if facts.contains(SymbolFacts::STAYS) && !is_preemptible => {
                Err(Fault::FixedTarget)
            }
            _ => Ok(()),
        }
    }

    /// Keeps the target's section whole unless the addend is known to point at the byte that is meant.
    fn check_merged(&mut self, section: &Section, record: &Record, variant: &Variant) {
        let cx = self.link.cx;
        let target = self.link.resolution(self.key(record));
        let Place::Section(home) = target.place else { return };
        let is_biased = cx.machine.features.biased_addends && variant.rule.reads(Source::Place);
        let is_inside = known_addend(cx, variant, record, section.data).is_some_and(|addend| {
            target.offset.wrapping_add_signed(addend) < self.link.section(home).size
        });
        let is_exact = variant.rule.reads(Source::Symbol) && !is_biased && is_inside;
        if !is_exact && self.findings.unmergeable.last() != Some(&home.index) {
            self.findings.unmergeable.push(home.index);
        }
    }

    /// The addends that point into the section which a record's symbol stands for.
    fn addends_inside(&self, record: &Record) -> Range<i64> {
        let target = self.link.resolution(self.key(record));
        let Place::Section(home) = target.place else { return 0..0 };
        0..self.link.section(home).size.saturating_sub(target.offset) as i64
    }

    fn pointer(
        &mut self,
        site: RecordId,
        section: &Section,
        record: &Record,
        variant: &Variant,
        is_preemptible: bool,
    ) -> Result<(), Fault> {
        let Context { settings, linker, .. } = self.link.cx;
        if linker.format == Format::Hosted {
            return Ok(());
        }
        if !section.flags.contains(elf::SHF_WRITE) {
            let is_undefined = self.link.resolution(self.key(record)).place == Place::Undefined;
            let is_barred = settings.forbids_copies && settings.allows_text_relocations;
            if !settings.kind.is_pic() && !is_barred || is_undefined && settings.kind == Kind::Pie {
                return self.fix_address(record, variant);
            }
        }
        self.leave_to_loader(site, section, is_preemptible)
    }

    fn leave_to_loader(
        &mut self,
        site: RecordId,
        section: &Section,
        is_preemptible: bool,
    ) -> Result<(), Fault> {
        if !section.flags.contains(elf::SHF_WRITE) {
            if !self.link.cx.settings.allows_text_relocations {
                return Err(Fault::TextRelocation);
            }
            self.findings.has_text_relocations = true;
        }
        let cx = self.link.cx;
        let is_aligned = || {
            let offset = cx.records().at(section.records, site.record as usize).offset;
            (offset | section.align()).is_multiple_of(cx.machine.word())
        };
        if is_preemptible {
            self.findings.symbolic.push(site);
        } else if cx.settings.packs_relative && is_aligned() {
            self.findings.packed.push(site);
        } else {
            self.findings.relative.push(site);
        }
        Ok(())
    }

    /// Handles the size of a preemptible symbol. Only the loader knows which definition that is. Where it
    /// cannot help, the size of a definition that the link has seen will do.
    fn size(&mut self, site: RecordId, section: &Section, record: &Record) -> Result<(), Fault> {
        let Key::Global(id) = self.key(record) else { return Ok(()) };
        let global = self.link.global(id);
        let is_unknown = global.claim == Claim::None;
        // glibc would crash on the size of a weak symbol that it does not find.
        let may_be_missing = is_unknown && !global.flags.contains(GlobalFlags::REQUIRED);
        if may_be_missing || !self.link.is_dynamic {
            return Ok(());
        }
        match self.rules.for_loader(record.kind) {
            Some(_) if is_unknown || section.flags.contains(elf::SHF_WRITE) => {
                self.leave_to_loader(site, section, true)
            }
            None if is_unknown => Err(Fault::NeedsPic),
            _ => Ok(()),
        }
    }

    /// Handles a direct reference to a preemptible symbol. Only an executable can allow that, by a
    /// copy relocation or a canonical PLT entry, whose address all other modules then use too.
    fn fix_address(&mut self, record: &Record, variant: &Variant) -> Result<(), Fault> {
        let Context { settings, linker, .. } = self.link.cx;
        let Key::Global(id) = self.key(record) else { return Ok(()) };
        if settings.kind == Kind::Shared {
            return Err(Fault::NeedsPic);
        }
        if let Some((_, symbol)) = self.link.shared_symbol(id)
            && (symbol.is_protected
                || !symbol.is_function() && (symbol.size == 0 || settings.forbids_copies))
        {
            return Err(Fault::CannotPreempt);
        }
        // In this process every address is known, and only a short field cannot hold it.
        if linker.format != Format::Hosted || variant.rule.allowed.range.is_some() {
            self.ask(record.symbol, Needs::FIXED_ADDRESS);
        }
        Ok(())
    }
}
