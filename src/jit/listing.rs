//! Cranelift's IR and machine code as text.

use std::collections::BTreeMap;

use cranelift_codegen::CompiledCode;
use iced_x86::{Code, Decoder, DecoderOptions, Formatter, Instruction, IntelFormatter};

use super::CompileError;
use super::abi::{Abi, callee_of};
use super::compiler::{Compiler, machine_code};
use super::lower::Locations;
use crate::ir::{FuncId, Function, Layout, Line};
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
        name: &dyn Fn(FuncId) -> String,
    ) -> Result<Vec<Line>, CompileError> {
        let callees = function
            .calls()
            .filter(|call| !call.cold)
            .map(|call| (call.callee, function.signature_of(call)));
        let compiled = std::mem::replace(&mut self.links.routines, callees.collect());
        let lowered = self.lower(&mut function, layout, Abi::Routine, Locations::Positions);
        self.links.routines = compiled;
        lowered?;
        if format == Format::Clif {
            return Ok(without_positions(&self.context.func.display().to_string()));
        }
        self.context.set_disasm(!cfg!(target_arch = "x86_64"));
        let (function, code) = machine_code(&mut self.context)?;
        if let Some(text) = &code.vcode {
            return Ok(without_positions(text));
        }
        let mut callees = BTreeMap::new();
        for relocation in code.buffer.relocs() {
            if let Some(callee) = callee_of(function, &relocation.target) {
                callees.insert(relocation.offset, name(callee));
            }
        }
        Ok(disassemble_x86(code, &callees))
    }
}

/// The code is not linked, so the targets of its calls come from `callees`, by the offset of each field.
fn disassemble_x86(code: &CompiledCode, callees: &BTreeMap<u32, String>) -> Vec<Line> {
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
        match callees.range(at..instruction.next_ip() as u32).next() {
            Some((_, callee)) if instruction.code() == Code::Call_rel32_64 => {
                text += &format!("call {callee}")
            }
            _ => formatter.format(&instruction, &mut text),
        }
        let place = places.get(places.partition_point(|place| place.end <= at));
        let place = place.filter(|place| place.start <= at);
        Line { text, pos: place.map_or(Pos::NONE, |place| Pos(place.loc.bits())) }
    };
    Decoder::new(64, code.code_buffer(), DecoderOptions::NONE).into_iter().map(line).collect()
}

fn without_positions(text: &str) -> Vec<Line> {
    text.lines().map(|text| Line { text: text.into(), pos: Pos::NONE }).collect()
}
