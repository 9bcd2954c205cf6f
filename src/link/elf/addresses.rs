//! A plan with a layout: the point at which every symbol has an address.

use super::layout::Layout;
use super::marker::Marker;
use super::object::{Id, Place};
use super::plan::Plan;
use super::synthetic;
use crate::reloc::Source;

#[derive(Clone, Copy)]
pub(super) struct Addresses<'a> {
    pub plan: &'a Plan<'a>,
    pub layout: &'a Layout<'a>,
}

impl Addresses<'_> {
    /// A symbol's address, and its output section if it has one. What is undefined or was
    /// discarded is at 0.
    pub fn locate(self, id: Id) -> (u64, Option<usize>) {
        let (id, offset) = self.plan.link.unaliased(id).expect("rings have been refused");
        let symbol = self.plan.link.symbol(id);
        let within = |object, index: u32| match self
            .layout
            .placement(Id { object, index: index as usize })
        {
            Some((output, start)) => (start.wrapping_add(symbol.value), Some(output)),
            None => (0, None),
        };
        let (address, output) = match symbol.place {
            Place::Section(index) => within(id.object, index),
            Place::Synthetic(index) => within(0, index),
            Place::Absolute => (symbol.value, None),
            Place::Marker => {
                (Marker::named(symbol.name, |_| true).map_or(0, |it| it.address(self.layout)), None)
            }
            Place::Undefined | Place::Common | Place::Alias(_) => (0, None),
        };
        (address.wrapping_add(offset), output)
    }

    pub fn entry(self) -> u64 {
        self.locate(Id { object: 0, index: synthetic::ENTRY }).0
    }

    /// The address of one of the linker's own sections.
    pub fn synthetic(self, section: u32) -> u64 {
        self.layout
            .placement(Id { object: 0, index: section as usize })
            .map_or(0, |(_, start)| start)
    }

    /// The value of a source that depends only on the record's symbol.
    pub fn column(self, id: Id, source: Source) -> u64 {
        let Plan { link, slots, imports, partners, .. } = self.plan;
        let holder = link.holder(id);
        match source {
            Source::Size => link.symbol(holder).size,
            Source::Undefined => (link.symbol(holder).place == Place::Undefined).into(),
            Source::Slot => {
                slots.get(&holder).map_or(0, |slot| self.synthetic(synthetic::GOT) + slot)
            }
            Source::Stub if let Some(stub) = imports.stubs.get(&holder) => {
                self.synthetic(synthetic::STUBS) + stub
            }
            Source::Partner => partners.get(&id).map_or(0, |&(leader, target)| {
                self.column(Id { index: leader.symbol, ..id }, target)
            }),
            Source::PartnerAddend => partners.get(&id).map_or(0, |(leader, _)| leader.addend),
            _ => self.locate(holder).0,
        }
    }

    /// The contents of the GOT.
    pub fn got(self) -> Vec<u8> {
        let word = self.plan.link.machine.width().bytes();
        let mut got = vec![0; word * self.plan.slots.len()];
        for (&holder, &slot) in &self.plan.slots {
            got[slot as usize..][..word]
                .copy_from_slice(&self.locate(holder).0.to_le_bytes()[..word]);
        }
        got
    }
}
