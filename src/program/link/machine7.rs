//! Loads a Machine #7 object at its base, by adding the base to the operand of every `CALL`.

use std::io::Write;
use std::time::Instant;

use crate::engine::Stats;
use crate::front::formula::{InputName, ParsedFormula};
use crate::front::integer_type;
use crate::front::machine7::{DebugInfo, Instruction, LinkedObject, Object, Words};
use crate::options::{Endian, Options, Stage, Width};
use crate::reloc::{self, Batch, Binding, Kernel, RecordLayout, Row};
use crate::source::{Diagnostic, Error, ErrorKind, Input, Pos};

/// Operand plus base, written back under the opcode. The check fails if the sum, or the base by
/// itself, reaches into the opcode's byte; a base that large could make the sum wrap.
fn call_formula(width: Width) -> &'static str {
    match width {
        Width::W32 => r"l i00ffffff & S00 + \ = i06000000 | w \ S00 | s0018 > $",
        Width::W64 => r"L I00ffffffffffffff & S00 + \ = I0600000000000000 | W \ S00 | s0038 > $",
    }
}

/// The kernel's records are the words of the object's relocation table.
fn record_layout(width: Width) -> RecordLayout {
    let word = integer_type(width).size();
    RecordLayout { site_shift: word as u8, ..RecordLayout::plain(word.bytes(), word) }
}

fn call_row(formula: &ParsedFormula) -> Row<'_> {
    let base = InputName::parse("S00").map(|base| (base, Binding::Parameter(0)));
    Row::only("CALL", formula, base.into_iter().collect())
}

pub(crate) fn dump_kernel(
    stage: Stage,
    options: &Options,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let formula = ParsedFormula::new(call_formula(options.word), options.word)?;
    let rows = [call_row(&formula)];
    reloc::dump_kernel(record_layout(options.word), &rows, Endian::Little, stage, options, out)
}

pub(crate) fn load(
    input: &Input,
    debug: Option<DebugInfo>,
    options: &Options,
    stats: &mut Stats,
) -> Result<LinkedObject, Error> {
    let name = input.name();
    let width = options.word;
    let word = integer_type(options.word);
    let mut image =
        input.to_mapping().map_err(|cause| Error::io(format_args!("load `{name}`"), &cause))?;
    let object = Object::validate(name, &image, width)?;

    let started = Instant::now();
    let formula = ParsedFormula::new(call_formula(width), width)?;
    let relocations = object.table().len() as u64;
    let kernel = Kernel::new(
        record_layout(width),
        &[call_row(&formula)],
        Endian::Little,
        relocations,
        options,
    )?;
    let (head, bytes) = image.split_at_mut(object.body * width.bytes());
    let batch = Batch {
        records: &head[object.table().start * width.bytes()..],
        symbols: &[],
        bytes,
        first_offset: head.len() as u64,
        address: 0,
        parameters: &[options.base.min(word.wrap(u64::MAX))],
    };
    if let Some((index, _)) = kernel.apply(batch)? {
        let original = Words::new(input.bytes(), width);
        let address = original.get(object.table().start + index) as usize;
        let (_, target) = Instruction::split(original.get(address), width);
        let message = "the address of this `CALL`'s target does not fit its operand";
        let problem = match &debug {
            Some(debug) => debug.sources.diagnostic(debug.span(Pos(address as u32)), message),
            None => Diagnostic::new(message).at(Object::place(name, address)),
        };
        let sum = u128::from(target) + u128::from(options.base);
        return Err(problem
            .with(
                "formula",
                format!("operand + base = {target:#x} + {:#x} = {sum:#x}", options.base),
            )
            .with(
                "allowed",
                format!(
                    "0 to {:#x} (unsigned {} bits)",
                    Instruction::largest_operand(width),
                    width.bits() - 8
                ),
            )
            .help("choose a lower `--base`")
            .error(ErrorKind::Link));
    }
    let own = kernel.stats();
    stats.add(Stats { link: started.elapsed().saturating_sub(own.compile), relocations, ..own });
    Ok(LinkedObject { name: name.into(), image, object, base: options.base, debug })
}
