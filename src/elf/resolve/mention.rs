//! A compact summary of each global symbol of an object. It is built in parallel, so that the
//! serial `select` need not touch the file.

use object::elf::{self, SymbolVisibility};

use super::resolved::Claim;
use crate::elf::input::{Group, Liveness, Object, Section, Symbol, SymbolPlace};

const NO_GROUP: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Mention {
    /// The COMDAT group that its section is in.
    group: u32,
    claim: Claim,
    pub is_weak: bool,
    pub visibility: SymbolVisibility,
}

impl Mention {
    /// `repeats` tells for each group whether an earlier object has it too.
    #[inline]
    pub fn claim(self, repeats: &[bool]) -> Claim {
        if repeats.get(self.group as usize) == Some(&true) { Claim::None } else { self.claim }
    }
}

pub fn mentions(object: &Object) -> Vec<Mention> {
    let mut group_of =
        vec![NO_GROUP; if object.groups.is_empty() { 0 } else { object.sections.len() }];
    for (index, group) in (0..).zip(&object.groups) {
        members(&object.sections, group).for_each(|member| group_of[member] = index);
    }
    let mention = |index| {
        let symbol = object.symbols.get(index);
        let home = object.symbols.summaries[index as usize].home;
        Mention {
            group: group_of.get(home as usize).copied().unwrap_or(NO_GROUP),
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

/// The sections that go with a group. A `.debug_macro` stays, since the object's other debug sections
/// point into it.
fn members(sections: &[Section], group: &Group) -> impl Iterator<Item = usize> {
    let first = group.section as usize;
    let next = move |&member: &usize| {
        Some(sections[member].next_in_group as usize).filter(|&it| it != first)
    };
    std::iter::successors(Some(first), next)
        .filter(|&member| sections[member].name != b".debug_macro")
}

pub fn discard_groups(object: &mut Object, repeats: &[bool]) {
    let groups = std::mem::take(&mut object.groups);
    let repeated = groups.iter().zip(repeats).filter(|(_, is_repeat)| **is_repeat);
    let discarded: Vec<_> =
        repeated.flat_map(|(group, _)| members(&object.sections, group)).collect();
    discarded.into_iter().for_each(|member| object.sections[member].liveness = Liveness::Discarded);
}
