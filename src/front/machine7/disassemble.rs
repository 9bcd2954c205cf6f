//! From an object to source that assembles to it again, but for the order of its relocation
//! entries and the operands that nothing reads.

use std::io::{self, Write};

use super::{LinkedObject, Opcode};

pub(super) fn write(
    program: &LinkedObject,
    only: Option<usize>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let entries = program.entry_points();
    let mut start = only.unwrap_or(program.object.body);
    while start < only.map_or(program.object.end, |first| first + 1) {
        writeln!(out, "routine {} {{", program.routine_name(start))?;
        for (address, instruction) in program.routine_at(start) {
            if address != start && entries.binary_search(&address).is_ok() {
                writeln!(out, "{}:", program.routine_name(address))?;
            }
            writeln!(out, "  {}", program.text_of(instruction))?;
            if instruction.opcode == Opcode::Ret {
                start = address + 1;
            }
        }
        writeln!(out, "}}")?;
    }
    Ok(())
}
