//! Formula tables: what each of a machine's relocation types means.
//!
//! A row gives a type's formula and says where the formula's inputs come from. The linker knows
//! how to supply each [`Source`], and nothing about any type's arithmetic or encoding.

use std::collections::BTreeMap;

use super::allowed::Allowed;
use super::table_text;
use crate::front::formula::{InputName, Parsed};
use crate::options::Width;
use crate::source::{Error, Input};

/// A machine that has a built-in table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Machine {
    X86_64,
    I386,
    Aarch64,
    Riscv64,
}

impl Machine {
    pub const ALL: [Self; 4] = [Self::X86_64, Self::I386, Self::Aarch64, Self::Riscv64];

    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86-64",
            Self::I386 => "i386",
            Self::Aarch64 => "aarch64",
            Self::Riscv64 => "riscv64",
        }
    }

    pub fn width(self) -> Width {
        if self == Self::I386 { Width::W32 } else { Width::W64 }
    }

    /// Whether records hold their addends (RELA), or leave them in the field (REL).
    pub fn has_addends(self) -> bool {
        self != Self::I386
    }

    fn built_in_table(self) -> &'static str {
        match self {
            Self::X86_64 => include_str!("tables/x86-64.txt"),
            Self::I386 => include_str!("tables/i386.txt"),
            Self::Aarch64 => include_str!("tables/aarch64.txt"),
            Self::Riscv64 => include_str!("tables/riscv64.txt"),
        }
    }
}

/// What a formula's input can be bound to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The symbol's address.
    Symbol,
    Size,
    /// 1 for a weak symbol that nothing defines.
    Undefined,
    /// The address of a GOT slot that holds the symbol's address.
    Slot,
    /// Where a call to the symbol goes: the symbol itself, unless it is in a shared library.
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
}

impl Source {
    /// Each source, its name in a table, and its letter in a message.
    pub(super) const ALL: [(Self, &str, &str); 13] = [
        (Self::Symbol, "symbol", "S"),
        (Self::Size, "size", "Z"),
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
    ];

    pub(super) fn letter(self) -> &'static str {
        Self::ALL[self as usize].2
    }

    pub fn is_target(self) -> bool {
        matches!(self, Self::Symbol | Self::Slot | Self::Stub)
    }
}

/// One row of a table.
#[derive(Debug)]
pub(crate) struct Rule {
    pub number: u32,
    pub name: String,
    pub formula: Parsed,
    /// Exactly the inputs that the formula names.
    pub inputs: Vec<(InputName, Source)>,
    pub allowed: Allowed,
    /// Whether it can be the first of a pair.
    pub leads: bool,
    /// Whether its field is made of single bytes. A formula's narrowest access is two, so this
    /// one may reach a byte past the end of its section.
    pub bytewise: bool,
}

impl Rule {
    pub fn reads(&self, source: Source) -> bool {
        self.inputs.iter().any(|&(_, bound)| bound == source)
    }

    /// The first address that it takes from its symbol.
    pub fn target(&self) -> Option<Source> {
        self.inputs.iter().map(|&(_, source)| source).find(|source| source.is_target())
    }
}

/// The rules of one machine.
pub(crate) struct Table {
    pub rules: Vec<Rule>,
    /// By type number. Gaps hold `rules.len()`.
    indices: Vec<u32>,
}

impl Table {
    /// The built-in table, with the rows that `extra` have for `machine` added or put in place.
    pub fn new(machine: Machine, extra: &[Input]) -> Result<Self, Error> {
        let built_in = Input::new(format!("{}.txt", machine.name()), machine.built_in_table());
        let mut by_number = BTreeMap::new();
        for input in std::iter::once(&built_in).chain(extra) {
            let rules = table_text::read(input, machine)?;
            by_number.extend(rules.into_iter().map(|rule| (rule.number, rule)));
        }
        let rules: Vec<_> = by_number.into_values().collect();
        let numbers = rules.last().map_or(0, |last| last.number as usize + 1);
        let mut indices = vec![rules.len() as u32; numbers];
        for (index, rule) in (0..).zip(&rules) {
            indices[rule.number as usize] = index;
        }
        Ok(Self { rules, indices })
    }

    /// The index of a type's rule, or `rules.len()` if it has none.
    #[inline]
    pub fn index(&self, number: u32) -> usize {
        self.indices.get(number as usize).map_or(self.rules.len(), |&index| index as usize)
    }

    pub fn get(&self, number: u32) -> Option<&Rule> {
        self.rules.get(self.index(number))
    }
}
