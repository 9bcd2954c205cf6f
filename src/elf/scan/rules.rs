//! The rows of the machine's table that can apply to this output, and what each asks of the link.
//!
//! All of that follows from the sources that a row reads. One that takes a symbol's address and the
//! site's is relative, for example, and so stays right when the image moves.

use super::facts::{Needs, SymbolFacts};
use crate::elf::input::{Record, RecordFormat};
use crate::reloc::{Action, Dynamic, Facts, Machine, Rule, Source, Traits};

/// What a row makes of its symbol's address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// Nothing; or it only takes the distance to a slot.
    Indirect,
    /// The distance to the symbol, or to its stub if it has one.
    Call,
    /// A whole word, which the loader can fill in.
    Pointer,
    Absolute,
    Relative,
    /// Absolute, but unchanged when the image moves by whole pages, as an address's low 12 bits
    /// are.
    Movable,
    AbsoluteSlot,
    /// It takes the symbol's size and not its address.
    Size,
    TpOffset,
    DtpOffset,
}

pub struct Variant<'a> {
    pub rule: &'a Rule,
    /// Whether a record must be tested against its condition.
    pub is_conditional: bool,
    pub usage: Use,
    /// `needs` and `attention` are indexed by whether the section is loaded.
    pub needs: [Needs; 2],
    /// A record whose symbol has none of these facts needs no closer look.
    pub attention: [SymbolFacts; 2],
}

impl<'a> Variant<'a> {
    fn new(machine: &Machine, rule: &'a Rule, output: Facts) -> Self {
        let is_movable = rule.traits.contains(Traits::MOVABLE);
        let usage = match rule.reads(Source::Symbol) {
            true if rule.reads(Source::ThreadPointer) => Use::TpOffset,
            true if rule.reads(Source::TlsBase) => Use::DtpOffset,
            true if rule.is_relative() => Use::Relative,
            true if Some(rule.number) == machine.dynamic_type(Dynamic::Pointer) => Use::Pointer,
            true if rule.traits.contains(Traits::POINTER) => Use::Pointer,
            true if is_movable => Use::Movable,
            true => Use::Absolute,
            false if rule.reads(Source::Size) => Use::Size,
            false if rule.is_relative() && rule.reads(Source::Stub) => Use::Call,
            false if rule.is_relative() || is_movable => Use::Indirect,
            false if rule.sources().any(Source::is_slot) => Use::AbsoluteSlot,
            false => Use::Indirect,
        };
        let need = |source| match source {
            Source::Slot => Needs::SLOT,
            Source::TpSlot => Needs::TP_SLOT,
            Source::GdSlot => Needs::GD_SLOT,
            Source::DescSlot => Needs::DESC_SLOT,
            Source::Stub => Needs::STUB,
            Source::Size | Source::Other => Needs::SIZE,
            _ => Needs::empty(),
        };
        let is_tls = rule.sources().any(Source::is_thread_local);
        let mut needs = rule.sources().map(need).fold(Needs::USED, Needs::union);
        needs.set(Needs::AS_THREAD_LOCAL, is_tls);
        needs.set(Needs::BRANCH, rule.thunk.is_some());

        let mut always = SymbolFacts::DEAD;
        always.set(SymbolFacts::MERGED, rule.target().is_some());
        always.set(
            SymbolFacts::ALWAYS,
            rule.action == Action::Refuse || rule.traits.contains(Traits::CONSUMES),
        );
        let mismatch = match rule.target() {
            None | Some(Source::LdSlot) => SymbolFacts::empty(),
            Some(_) if is_tls => SymbolFacts::ORDINARY,
            Some(_) => SymbolFacts::THREAD_LOCAL,
        };
        let bound_late = SymbolFacts::PREEMPTIBLE | SymbolFacts::IFUNC;
        let for_usage = match usage {
            Use::Pointer | Use::Absolute => bound_late | SymbolFacts::MOVES,
            Use::Relative => bound_late | SymbolFacts::STAYS,
            Use::Call => SymbolFacts::STAYS,
            Use::Movable => bound_late,
            Use::AbsoluteSlot if output.contains(Facts::PIC) => SymbolFacts::ALWAYS,
            Use::TpOffset if !output.contains(Facts::EXECUTABLE) => SymbolFacts::ALWAYS,
            Use::TpOffset | Use::DtpOffset | Use::Size => SymbolFacts::PREEMPTIBLE,
            Use::Indirect | Use::AbsoluteSlot => SymbolFacts::empty(),
        };
        Self {
            rule,
            is_conditional: rule.condition.depends_on_record(),
            usage,
            needs: [needs, needs | Needs::AT_RUN_TIME],
            attention: [always, always | SymbolFacts::MISSING | mismatch | for_usage],
        }
    }
}

pub struct Rules<'a> {
    /// In order of type. Each type's last is not conditional.
    pub variants: Vec<Variant<'a>>,
    /// By type: the index of its first variant, or `u32::MAX`.
    first: Vec<u32>,
}

impl<'a> Rules<'a> {
    pub fn new(machine: &'a Machine, output: Facts) -> Self {
        let types = machine.rules.last().map_or(0, |last| last.number as usize + 1);
        let mut rules = Self { variants: Vec::new(), first: vec![u32::MAX; types] };
        for row in machine.rules.chunk_by(|a, b| a.number == b.number) {
            rules.first[row[0].number as usize] = rules.variants.len() as u32;
            for rule in row.iter().filter(|rule| rule.condition.is_possible(output)) {
                rules.variants.push(Variant::new(machine, rule, output));
                if !rule.condition.depends_on_record() {
                    break;
                }
            }
        }
        rules
    }

    /// The index of a type's first variant.
    #[inline]
    pub fn first(&self, kind: u32) -> Option<usize> {
        self.first
            .get(kind as usize)
            .filter(|&&index| index != u32::MAX)
            .map(|&index| index as usize)
    }

    /// The row of a type that the loader knows too.
    pub fn for_loader(&self, kind: u32) -> Option<&'a Rule> {
        Some(self.variants[self.first(kind)?].rule)
            .filter(|rule| rule.traits.contains(Traits::LOADER))
    }

    /// The index of the variant for a record in a section with these bytes. The kernel makes the
    /// same choice.
    #[inline]
    pub fn choose(&self, record: &Record, facts: SymbolFacts, section: &[u8]) -> Option<usize> {
        let mut index = self.first(record.kind)?;
        while let Variant { is_conditional: true, rule, .. } = self.variants[index]
            && !rule.condition.holds(facts.for_table(), section, record.offset, record.addend)
        {
            index += 1;
        }
        Some(index)
    }

    /// The first index from `wanted` on at which the work on `records` may be divided. A record
    /// that may rewrite instructions is kept together with its neighbours.
    pub fn next_division(&self, format: RecordFormat, records: &[u8], wanted: usize) -> usize {
        let rewrites = |index| {
            let first = self.first(format.at(records, index).kind).map(|it| &self.variants[it]);
            first.is_some_and(|it| it.is_conditional || it.rule.traits.contains(Traits::CONSUMES))
        };
        let count = format.count(records);
        (wanted.max(1)..count)
            .find(|&index| !rewrites(index - 1) && !rewrites(index))
            .unwrap_or(count)
    }
}
