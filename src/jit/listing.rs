//! Cranelift's IR and machine code as text.

use cranelift_codegen::CompiledCode;
use iced_x86::{Decoder, DecoderOptions, Formatter, Instruction, IntelFormatter};

use super::CompileError;
use super::abi::Abi;
use super::compiler::Compiler;
use super::target::isa;
use crate::ir::{Function, Layout, Line};
use crate::source::Pos;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Clif,
    Assembly,
}

impl Compiler {
    /// Shows `function` as it would be compiled along with the callees that are not cold.
    pub fn listing(
        &mut self,
        mut function: Function,
        layout: &Layout,
        format: Format,
    ) -> Result<Vec<Line>, CompileError> {
        let callees = function
            .calls()
            .filter(|call| !call.cold)
            .map(|call| (call.callee, function.signature_of(call)));
        let compiled = std::mem::replace(&mut self.links.routines, callees.collect());
        let lowered = self.lower(&mut function, layout, Abi::Routine);
        self.links.routines = compiled;
        lowered?;
        if format == Format::Clif {
            return Ok(without_positions(&self.context.func.display().to_string()));
        }
        self.context.set_disasm(!cfg!(target_arch = "x86_64"));
        let code = self.context.compile(&**isa()?, &mut Default::default());
        let code = code.map_err(|error| CompileError(error.inner.to_string()))?;
        Ok(code.vcode.as_deref().map_or_else(|| disassemble_x86(code), without_positions))
    }
}

fn disassemble_x86(code: &CompiledCode) -> Vec<Line> {
    let mut formatter = IntelFormatter::new();
    let options = formatter.options_mut();
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);
    options.set_branch_leading_zeros(false);
    options.set_show_branch_size(false);
    options.set_space_after_operand_separator(true);
    let places = code.buffer.get_srclocs_sorted();
    let line = |instruction: Instruction| {
        let at = instruction.ip() as u32;
        let mut text = format!("{at:6x}  ");
        formatter.format(&instruction, &mut text);
        let place = places.get(places.partition_point(|place| place.end <= at));
        let place = place.filter(|place| place.start <= at);
        Line { text, pos: place.map_or(Pos::NONE, |place| Pos(place.loc.bits())) }
    };
    Decoder::new(64, code.code_buffer(), DecoderOptions::NONE).into_iter().map(line).collect()
}

fn without_positions(text: &str) -> Vec<Line> {
    text.lines().map(|text| Line { text: text.into(), pos: Pos::NONE }).collect()
}
