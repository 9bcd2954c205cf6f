//! Builds the kernel for the rows that a link uses, and says where it will find their inputs.
//!
//! Each object gets an array with an entry for each of its symbols, so that the kernel finds an
//! address with one load. What few symbols have, such as a slot, is in a second entry behind the
//! array. All other symbols share one that is zeros.

use crate::ir::Size;
use crate::link::elf::scan::Plan;
use crate::reloc::{Binding, Field, Guard, Kernel, Row, Source, Traits};
use crate::source::Error;

pub const ADDRESS: Field = Field::unsigned(0, Size::B8);
/// The offset of the second entry.
pub const LINK: Field = Field::unsigned(8, Size::B4);
pub const FACTS: Field = Field::unsigned(12, Size::B4);

/// The sources that are the same for all records. The section's size follows them.
pub const PARAMETERS: [Source; 4] =
    [Source::Got, Source::ThreadPointer, Source::TlsBase, Source::LdSlot];

pub struct Compiled {
    pub kernel: Kernel,
    /// Whether entries have a link and facts, and not only an address.
    pub is_wide: bool,
    /// The words of a second entry. A stub is stored as its distance from the symbol.
    pub extras: Vec<Source>,
}

pub fn compile(plan: &Plan) -> Result<Compiled, Error> {
    let cx = plan.link.cx;
    let format = cx.records();
    let has_stubs = plan.tables.entries.values().any(|it| it.stub.is_some() && !it.is_canonical);
    let mut extras = Vec::new();
    let mut bind = |source| match source {
        Source::Symbol => Binding::Symbol(ADDRESS),
        Source::Stub if !has_stubs => Binding::Symbol(ADDRESS),
        Source::Place => Binding::Place,
        Source::Offset => Binding::Record(format.layout(0).site),
        Source::Addend => Binding::Record(format.addend_field()),
        Source::PreviousAddend => Binding::PreviousRecord(format.addend_field()),
        Source::Previous => Binding::PreviousSymbol(ADDRESS),
        _ if let Some(index) = PARAMETERS.iter().position(|&it| it == source) => {
            Binding::Parameter(index)
        }
        _ => {
            let index = extras.iter().position(|&known| known == source).unwrap_or_else(|| {
                extras.push(source);
                extras.len() - 1
            });
            let field = Field::unsigned(8 * index as u32, Size::B8);
            Binding::Extra { link: LINK, field, plus: (source == Source::Stub).then_some(ADDRESS) }
        }
    };

    let mut for_stubs: Vec<_> =
        plan.tables.stubs.iter().flat_map(|it| &it.template.relocations).map(|it| it.1).collect();
    for_stubs.sort_unstable();
    for_stubs.dedup();
    let rows: Vec<_> = (plan.usage.variants(&for_stubs).into_iter())
        .map(|variant| Row {
            kind: variant.rule.number,
            guard: variant.is_conditional.then_some(Guard {
                condition: &variant.rule.condition,
                facts: Binding::Symbol(FACTS),
                addend: Binding::Record(format.addend_field()),
                section_size: Binding::Parameter(PARAMETERS.len()),
            }),
            formula: &variant.rule.formula,
            bindings: variant
                .rule
                .inputs
                .iter()
                .map(|&(name, source)| (name, bind(source)))
                .collect(),
            consumes: variant.rule.traits.contains(Traits::CONSUMES),
        })
        .collect();
    let is_wide = !extras.is_empty() || rows.iter().any(|row| row.guard.is_some());
    let layout = format.layout(if is_wide { 16 } else { 8 });
    let kernel =
        Kernel::new(layout, &rows, cx.machine.endian, plan.usage.total(), &cx.linker.options)?;
    Ok(Compiled { kernel, is_wide, extras })
}
