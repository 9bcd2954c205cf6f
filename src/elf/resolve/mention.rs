//! A compact summary of each global symbol of an object. It is built in parallel, so that the
//! serial `select` need not touch the file.

use cranelift_entity::PrimaryMap;
use cranelift_entity::packed_option::PackedOption;
use object::elf::{self, SymbolVisibility};

use super::resolved::Claim;
use crate::elf::ids::{GroupIndex, SectionIndex};
use crate::elf::input::{Group, Object, Section, Symbol, SymbolPlace};

/// For each COMDAT group of an object: whether an earlier object has it too.
pub type Repeats = PrimaryMap<GroupIndex, bool>;

#[derive(Clone, Copy)]
pub struct Mention {
    /// The COMDAT group that its section is in.
    group: PackedOption<GroupIndex>,
    /// Its precedence, if its group is kept.
    pub claim: Claim,
    pub is_weak: bool,
    pub visibility: SymbolVisibility,
}

impl Mention {
    /// Its precedence, now that it is known which groups are discarded.
    #[inline]
    pub fn claim_given(self, repeats: &Repeats) -> Claim {
        let is_discarded = self.group.expand().is_some_and(|group| repeats[group]);
        if is_discarded { Claim::None } else { self.claim }
    }
}

pub fn mentions(object: &Object) -> Vec<Mention> {
    let count = if object.groups.is_empty() { 0 } else { object.sections.len() };
    let mut group_of = PrimaryMap::<SectionIndex, _>::from(vec![PackedOption::default(); count]);
    for (index, group) in &object.groups {
        for member in members(&object.sections, group) {
            group_of[member] = index.into();
        }
    }
    let mention = |index| {
        let symbol = object.symbols.get(index);
        let home = object.symbols.summaries[index].home.expand();
        Mention {
            group: home.and_then(|home| group_of.get(home).copied()).unwrap_or_default(),
            claim: claim_of(&symbol),
            is_weak: symbol.is_weak(),
            visibility: symbol.other.visibility(),
        }
    };
    object.symbols.globals().map(mention).collect()
}

fn claim_of(symbol: &Symbol) -> Claim {
    match symbol.place {
        SymbolPlace::Undefined => Claim::None,
        SymbolPlace::Common { .. } => Claim::Common,
        _ if symbol.info.st_bind() == elf::STB_GLOBAL => Claim::Strong,
        _ => Claim::Weak,
    }
}

pub(super) fn members(
    sections: &PrimaryMap<SectionIndex, Section>,
    group: &Group,
) -> impl Iterator<Item = SectionIndex> {
    let first = group.section;
    let next = move |&member: &SectionIndex| {
        sections[member].next_in_group.expand().filter(|&next| next != first)
    };
    std::iter::successors(Some(first), next)
}
