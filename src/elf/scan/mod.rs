//! The fifth phase: reads every relocation record, to learn which rows are used and what each
//! symbol needs. From that follow the sizes of the linker's own sections.

mod dynamic_symbols;
mod facts;
mod lazy;
mod pairs;
mod problems;
mod records;
mod rules;
mod tables;
mod usage;
mod warnings;

pub use dynamic_symbols::{DynamicOrigin, DynamicSymbols};
pub use facts::{Needs, SymbolFacts, facts_of_output, suits};
pub use records::{RecordId, known_addend};
pub use rules::Use;
pub use tables::{CopiedVariable, Slot, StubSlot, SymbolEntries, Tables, Value, lacks};
pub use usage::Usage;

use cranelift_entity::PrimaryMap;

use super::gc::{Fde, Live, SFrame};
use super::resolve::Resolved;
use crate::elf::ids::ObjectId;
use crate::reloc::Dynamic;
use crate::source::Error;

/// Everything about a link that is settled before addresses are.
pub struct Plan<'a> {
    pub link: Resolved<'a>,
    pub fdes: PrimaryMap<ObjectId, Vec<Fde>>,
    pub sframe: Option<SFrame<'a>>,
    pub usage: Usage<'a>,
    pub tables: Tables<'a>,
    /// Empty unless the output is dynamic.
    pub dynamic: DynamicSymbols,
}

pub fn plan(Live { link, fdes, sframe, loaded_size }: Live) -> Result<Plan, Error> {
    let usage = Usage::scan(&link, loaded_size)?;
    warnings::warn(&link, &usage);
    let tables = Tables::new(&link, &usage, true)?;
    let dynamic = match link.is_dynamic {
        true => DynamicSymbols::new(&link, &usage, &tables)?,
        false => DynamicSymbols::default(),
    };
    Ok(Plan { link, fdes, sframe, usage, tables, dynamic })
}

/// How many records the loader has to apply.
#[derive(Clone, Copy, Default)]
pub struct RecordCounts {
    /// Those that only add the image's address. They come first in `.rela.dyn`.
    pub relative: u64,
    /// Such records that are in `.relr.dyn` instead.
    pub packed: u64,
    /// The rest of `.rela.dyn`.
    pub other: u64,
    /// Those in `.rela.plt`.
    pub for_stubs: u64,
}

impl Plan<'_> {
    pub fn record_counts(&self) -> RecordCounts {
        let mut counts = RecordCounts::default();
        for slot in self.tables.slots.values() {
            match slot.relocation {
                _ if slot.is_for_stub() => counts.for_stubs += 1,
                Some((Dynamic::Relative, _)) if self.link.cx.settings.packs_relative => {
                    counts.packed += 1
                }
                Some((Dynamic::Relative, _)) => counts.relative += 1,
                Some(_) => counts.other += 1,
                None => {}
            }
        }
        if let Some(lazy) = &self.tables.lazy {
            counts.for_stubs += lazy.functions.len() as u64;
        }
        for object in self.usage.objects.values() {
            counts.relative += object.findings.relative.len() as u64;
            counts.packed += object.findings.packed.len() as u64;
            counts.other += object.findings.symbolic.len() as u64;
        }
        if self.link.is_dynamic {
            counts.other += self.tables.copies.len() as u64;
        }
        counts
    }
}
