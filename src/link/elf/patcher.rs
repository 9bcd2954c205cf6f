//! Joins a table's rules to the kernel. Whatever a rule takes from its symbol becomes a column in
//! a per-object array, so that the kernel finds it with one load.

use std::ops::Range;

use super::addresses::Addresses;
use super::object::Id;
use super::{record, synthetic};
use crate::ir::Size;
use crate::options::Endian;
use crate::reloc::{Batch, Binding, Cause, Field, Kernel, Row, Source};
use crate::source::Error;

pub(super) struct Patcher<'a> {
    pub addresses: Addresses<'a>,
    pub kernel: Kernel,
    /// By object: the columns of each of its symbols.
    symbols: Vec<Vec<[u8; 8]>>,
}

impl<'a> Patcher<'a> {
    pub fn new(addresses: Addresses<'a>) -> Result<Self, Error> {
        let plan = addresses.plan;
        let (machine, mut columns) = (plan.link.machine, vec![Source::Symbol]);
        let mut column = |source| {
            let index = columns.iter().position(|&known| known == source).unwrap_or_else(|| {
                columns.push(source);
                columns.len() - 1
            });
            Field::unsigned(8 * index as u32, Size::B8)
        };
        let mut bind = |source| match source {
            Source::Place => Binding::Place,
            Source::Got => Binding::Parameter(0),
            Source::Offset => Binding::Record(record::layout(machine, 0).site),
            Source::Addend => Binding::Record(record::ADDEND),
            Source::PreviousAddend => Binding::PreviousRecord(record::ADDEND),
            Source::Previous => Binding::PreviousSymbol(column(Source::Symbol)),
            Source::Stub if plan.imports.stubs.is_empty() => {
                Binding::Symbol(column(Source::Symbol))
            }
            _ => Binding::Symbol(column(source)),
        };
        let rows: Vec<_> = (plan.rules())
            .map(|rule| Row {
                kind: rule.number,
                formula: &rule.formula,
                bindings: rule.inputs.iter().map(|&(name, source)| (name, bind(source))).collect(),
            })
            .collect();
        let layout = record::layout(machine, 8 * columns.len() as u32);
        let kernel =
            Kernel::new(layout, &rows, Endian::Little, plan.usage.total, &plan.linker.options)?;

        let objects: Vec<_> =
            plan.link.objects.iter().map(|it| it.symbols.len()).enumerate().collect();
        let symbols = plan.workers.map(&objects, |&(object, count)| {
            let mut values = Vec::with_capacity(count * columns.len());
            for id in (0..count).map(|index| Id { object, index }) {
                values.extend(
                    columns.iter().map(|&source| addresses.column(id, source).to_le_bytes()),
                );
            }
            values
        });
        Ok(Self { addresses, kernel, symbols })
    }

    /// Applies some of a section's records to `bytes`, which start at offset `start` of it.
    /// If one fails, gives its index and why.
    pub fn apply(
        &self,
        id: Id,
        records: Range<usize>,
        bytes: &mut [u8],
        start: usize,
    ) -> Result<Option<(usize, Cause)>, Error> {
        let Addresses { plan, layout } = self.addresses;
        if records.is_empty() {
            return Ok(None);
        }
        let batch = Batch {
            records: &plan.link.section(id).records
                [..records.end * record::stride(plan.link.machine)],
            symbols: self.symbols[id.object].as_flattened(),
            bytes,
            first_offset: start as u64,
            address: layout.placement(id).map_or(0, |(_, address)| address) + start as u64,
            parameters: &[self.addresses.synthetic(synthetic::GOT)],
        };
        self.kernel.apply_from(records.start, batch)
    }
}
