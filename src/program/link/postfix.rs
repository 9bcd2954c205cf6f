//! Loads a Postfix program, and fills in the addresses that its data holds.

use std::io::Write;
use std::time::Instant;

use crate::engine::Stats;
use crate::front::formula::{InputName, ParsedFormula};
use crate::front::postfix::Program;
use crate::ir::Size;
use crate::options::{Endian, Options, Stage, Width};
use crate::reloc::{self, Batch, Binding, Field, Kernel, RecordLayout, Row};
use crate::source::{Error, Input};

/// `SADDR`: the label's address, written over the word.
const ADDRESS_FORMULA: &str = r"S00 \ w \ s0000 $";

/// A record is the offset of a word, and then the address to write there.
const RECORD: RecordLayout = RecordLayout::plain(8, Size::B4);

fn address_row(formula: &ParsedFormula) -> Row<'_> {
    let address = Binding::Record(Field::unsigned(4, Size::B4));
    let bindings = InputName::parse("S00").map(|name| (name, address));
    Row::only("SADDR", formula, bindings.into_iter().collect())
}

pub(crate) fn dump_kernel(
    stage: Stage,
    options: &Options,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let formula = ParsedFormula::new(ADDRESS_FORMULA, Width::W32)?;
    reloc::dump_kernel(RECORD, &[address_row(&formula)], Endian::Little, stage, options, out)
}

pub(crate) fn load(
    inputs: &[Input],
    options: &Options,
    stats: &mut Stats,
) -> Result<Program, Error> {
    let mut program = Program::load(inputs, options)?;
    let started = Instant::now();
    let relocations = program.image.fixups.len() as u64;
    if relocations == 0 {
        return Ok(program);
    }
    let formula = ParsedFormula::new(ADDRESS_FORMULA, Width::W32)?;
    let kernel =
        Kernel::new(RECORD, &[address_row(&formula)], Endian::Little, relocations, options)?;
    let records: Vec<_> =
        program.image.fixups.as_flattened().iter().flat_map(|word| word.to_le_bytes()).collect();
    let batch = Batch {
        records: &records,
        symbols: &[],
        bytes: &mut program.image.bytes,
        first_offset: 0,
        address: 0,
        parameters: &[],
    };
    assert_eq!(kernel.apply(batch)?, None, "every fix-up is a word of the image");
    let own = kernel.stats();
    stats.add(Stats { link: started.elapsed().saturating_sub(own.compile), relocations, ..own });
    Ok(program)
}
