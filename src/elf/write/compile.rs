//! Builds the kernel for the rows that a link uses, and says where it will find their inputs.
//!
//! Each object gets an array with an entry for each of its symbols, so that the kernel finds an
//! address with one load. Values that few symbols have, such as a GOT slot or a PLT stub, are in
//! second entries behind the array. The symbols without them share one second entry of zeros. A record
//! that goes through a thunk is given a symbol of its own, after the object's.

use crate::elf::layout::{JUMP, LANDING_PAD};
use crate::elf::scan::Plan;
use crate::ir::Size;
use crate::options::Stage;
use crate::reloc::{
    Binding, Field, Guard, Kernel, RecordLayout, Row, Source, Thunk, Traits, dump_kernel,
};
use crate::source::Error;

pub const ADDRESS: Field = Field::unsigned(0, Size::B8);
/// The offset of the symbol's second entry, which holds the `extras`.
pub const LINK: Field = Field::unsigned(8, Size::B4);
pub const FACTS: Field = Field::unsigned(12, Size::B4);

/// The sources that are the same for all records. The section's size follows them.
pub const PARAMETERS: [Source; 4] =
    [Source::Got, Source::ThreadPointer, Source::TlsBase, Source::LdSlot];

pub struct LinkKernel {
    pub kernel: Kernel,
    /// Whether entries have a link and facts, and not only an address.
    pub is_wide: bool,
    /// The words of a second entry. A stub is stored as its distance from the symbol.
    pub extras: Vec<Source>,
}

/// The types that may be needed in any variant: those of the code that the linker adds, and the branches
/// that it may point at a thunk.
fn types_for_linker(plan: &Plan) -> Vec<u32> {
    let machine = plan.link.cx.machine;
    let is_named = |thunk: &&Thunk| {
        matches!(&thunk.name[..], JUMP | LANDING_PAD)
            || plan.usage.branches().any(|rule| rule.thunk.as_ref() == Some(&thunk.name))
    };
    let templates = (plan.tables.stubs.iter().map(|stub| stub.template))
        .chain(plan.tables.lazy_in_use().into_iter().flat_map(|lazy| lazy.templates()))
        .chain(machine.thunks.iter().filter(is_named).map(|thunk| &thunk.template))
        .chain(&machine.cannot_unwind);
    let mut types: Vec<_> = (templates.flat_map(|it| &it.relocations).map(|&(_, kind, _)| kind))
        .chain(plan.usage.branches().map(|rule| rule.number))
        .collect();
    types.sort_unstable();
    types.dedup();
    types
}

pub fn compile(plan: &Plan) -> Result<LinkKernel, Error> {
    let cx = plan.link.cx;
    let KernelPlan { rows, layout, is_wide, extras } = plan_kernel(plan);
    let kernel =
        Kernel::new(layout, &rows, cx.machine.endian, plan.usage.total(), &cx.linker.options)?;
    Ok(LinkKernel { kernel, is_wide, extras })
}

/// The listing of the kernel that [`compile`] builds.
pub fn kernel_listing(plan: &Plan, stage: Stage) -> Result<Vec<u8>, Error> {
    let cx = plan.link.cx;
    let KernelPlan { rows, layout, .. } = plan_kernel(plan);
    let mut listing = Vec::new();
    dump_kernel(layout, &rows, cx.machine.endian, stage, &cx.linker.options, &mut listing)?;
    Ok(listing)
}

/// What a [`LinkKernel`] is built from.
struct KernelPlan<'a> {
    rows: Vec<Row<'a>>,
    layout: RecordLayout,
    is_wide: bool,
    extras: Vec<Source>,
}

fn plan_kernel<'a>(plan: &'a Plan) -> KernelPlan<'a> {
    let format = plan.link.cx.records();
    let has_stubs =
        plan.tables.entries.values().any(|entry| entry.stub.is_some() && !entry.is_canonical);
    let mut extras = Vec::new();
    let mut bind = |source| match source {
        Source::Symbol => Binding::Symbol(ADDRESS),
        Source::Stub if !has_stubs => Binding::Symbol(ADDRESS),
        Source::Place => Binding::Place,
        Source::Offset => Binding::Record(format.layout(0).site),
        Source::Addend => Binding::Record(format.addend_field()),
        Source::PreviousAddend => Binding::PreviousRecord(format.addend_field()),
        Source::Next(kind) => Binding::NextSite(kind),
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

    let rows: Vec<_> = (plan.usage.variants(&types_for_linker(plan)).into_iter())
        .map(|variant| Row {
            name: &variant.rule.name,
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
    KernelPlan { rows, layout, is_wide, extras }
}
