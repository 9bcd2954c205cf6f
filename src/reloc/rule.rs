//! One row of a formula table: what a relocation type means.
//!
//! A row gives a formula and says where its inputs come from. The linker knows how to supply each
//! [`Source`] and each of the [`Facts`](super::Facts), and nothing about any type's arithmetic or encoding.

use std::fmt;

use bitflags::bitflags;

use super::allowed::Allowed;
use super::condition::Condition;
use crate::front::formula::{InputName, ParsedFormula};

/// What a formula's input can be bound to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The symbol's address.
    Symbol,
    Size,
    /// The `st_other` of the symbol's definition.
    Other,
    /// 1 for a weak symbol that nothing defines.
    Undefined,
    /// The address of a GOT slot that holds the symbol's address.
    Slot,
    /// Where a call goes: the symbol's PLT entry if it has one, or else the symbol.
    Stub,
    Addend,
    /// The site's address.
    Place,
    /// The site's offset in its input section.
    Offset,
    /// The GOT's address.
    Got,
    /// The target of the leading relocation at the symbol's address.
    Partner,
    PartnerAddend,
    /// The symbol's address in the record before, which leads and has the same site.
    Previous,
    PreviousAddend,
    /// Where the thread pointer would point if the TLS segment were a thread's own block.
    ThreadPointer,
    /// The address from which offsets within this module's TLS block count.
    TlsBase,
    /// A slot that holds the symbol's offset from the thread pointer: initial exec.
    TpSlot,
    /// Two slots that hold its module and its offset there: general dynamic.
    GdSlot,
    /// Two slots that hold this module and 0: local dynamic.
    LdSlot,
    /// Two slots that hold the symbol's TLS descriptor.
    DescSlot,
    /// The site's offset in its section, of the next record that has this type and the same symbol.
    Next(u32),
}

impl Source {
    /// Each source, its name in a table, and its letter in a message.
    pub(super) const ALL: [(Self, &str, &str); 20] = [
        (Self::Symbol, "symbol", "S"),
        (Self::Size, "size", "Z"),
        (Self::Other, "other", "Other"),
        (Self::Undefined, "undefined", "U"),
        (Self::Slot, "slot", "Slot"),
        (Self::Stub, "stub", "L"),
        (Self::Addend, "addend", "A"),
        (Self::Place, "place", "P"),
        (Self::Offset, "offset", "Offset"),
        (Self::Got, "got", "GOT"),
        (Self::Partner, "partner", "S'"),
        (Self::PartnerAddend, "partner-addend", "A'"),
        (Self::Previous, "previous", "S'"),
        (Self::PreviousAddend, "previous-addend", "A'"),
        (Self::ThreadPointer, "tp", "TP"),
        (Self::TlsBase, "dtp", "DTP"),
        (Self::TpSlot, "tp-slot", "Slot"),
        (Self::GdSlot, "gd-slot", "Slot"),
        (Self::LdSlot, "ld-slot", "Slot"),
        (Self::DescSlot, "desc-slot", "Slot"),
    ];

    pub(super) fn letter(self) -> &'static str {
        Self::ALL.iter().find(|it| it.0 == self).map_or("Next", |it| it.2)
    }

    /// Whether it comes from another record.
    pub fn is_of_pair(self) -> bool {
        use Source::{Next, Partner, PartnerAddend, Previous, PreviousAddend};
        matches!(self, Partner | PartnerAddend | Previous | PreviousAddend | Next(_))
    }

    pub fn is_slot(self) -> bool {
        matches!(self, Self::Slot | Self::TpSlot | Self::GdSlot | Self::LdSlot | Self::DescSlot)
    }

    pub fn is_thread_local(self) -> bool {
        matches!(self, Self::ThreadPointer | Self::TlsBase) || self.is_slot() && self != Self::Slot
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Next(kind) => write!(f, "next:{kind}"),
            _ => f.write_str(Self::ALL.iter().find(|it| it.0 == *self).map_or("", |it| it.1)),
        }
    }
}

bitflags! {
    /// The words of a row's `inputs` column that are not bindings.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Traits: u8 {
        /// It can be the first of a pair.
        const LEADS = 1;
        /// Its field is made of single bytes. A formula's narrowest access is two, so this one may
        /// reach a byte past the end of its section.
        const BYTEWISE = 1 << 1;
        /// It stays right when the whole image moves by pages, though it takes a plain address.
        const MOVABLE = 1 << 2;
        /// It rewrites the instruction of the next record too, which is then skipped.
        const CONSUMES = 1 << 3;
        /// It stores an address in a whole word, as the machine's `pointer` type does.
        const POINTER = 1 << 4;
        /// The loader knows this type too, so a record for a preemptible symbol can be left to it.
        const LOADER = 1 << 5;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Apply,
    /// The record is an error, since none of the row's earlier variants matched it.
    Refuse,
    /// The branch goes through its thunk, however near the target is.
    ViaThunk,
}

/// A row, or one of its variants.
#[derive(Debug)]
pub(crate) struct Rule {
    pub number: u32,
    pub name: String,
    pub condition: Condition,
    pub action: Action,
    pub formula: ParsedFormula,
    /// Exactly the inputs that the formula names.
    pub inputs: Vec<(InputName, Source)>,
    pub allowed: Allowed,
    pub traits: Traits,
    /// The name of the thunk that it goes through when its value is out of range.
    pub thunk: Option<String>,
    /// Its last three columns, as its table has them.
    pub written: String,
}

impl Rule {
    pub(super) fn new(number: u32, name: &str, formula: ParsedFormula) -> Self {
        Self {
            number,
            name: name.into(),
            condition: Condition::default(),
            action: Action::Apply,
            formula,
            inputs: Vec::new(),
            allowed: Allowed::ANY,
            traits: Traits::empty(),
            thunk: None,
            written: String::new(),
        }
    }

    pub fn sources(&self) -> impl Iterator<Item = Source> {
        self.inputs.iter().map(|&(_, source)| source)
    }

    pub fn reads(&self, source: Source) -> bool {
        self.sources().any(|bound| bound == source)
    }

    /// The first address that it takes from its symbol.
    pub fn target(&self) -> Option<Source> {
        self.sources().find(|it| it.is_slot() || matches!(it, Source::Symbol | Source::Stub))
    }

    /// Whether it measures from another address of the image.
    pub fn is_relative(&self) -> bool {
        use Source::{Got, Place, ThreadPointer, TlsBase};
        self.sources().any(|source| matches!(source, Place | Got | ThreadPointer | TlsBase))
    }
}
