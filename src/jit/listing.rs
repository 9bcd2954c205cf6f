//! Cranelift's IR and machine code as text, with a name in the place of every symbol.

use std::collections::BTreeMap;

use cranelift_codegen::{CompiledCode, FinalizedRelocTarget, ir as clif};
use cranelift_module::{self as module, Module};
use iced_x86::{Code, Decoder, DecoderOptions, Formatter, IntelFormatter, OpKind};
use rustc_hash::FxHashMap;

use super::CompileError;
use super::abi::Abi;
use super::compiler::Compiler;
use super::lower::Locations;
use super::symbols::DeclaredRoutine;
use super::target::{CodeTarget, is_x86};
use crate::ir::{FuncId, Function, Layout, Line};
use crate::source::Pos;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Clif,
    Assembly,
}

/// The name of each symbol that a function refers to.
type Names = FxHashMap<clif::UserExternalNameRef, String>;

impl Compiler {
    /// Shows `function` as it would be compiled along with the callees that are not cold. A compiler
    /// that makes listings must be used for nothing else.
    pub fn listing(
        &mut self,
        mut function: Function,
        layout: &Layout,
        format: Format,
        name: &dyn Fn(FuncId) -> String,
    ) -> Result<Vec<Line>, CompileError> {
        let emitter = &mut self.emitter;
        emitter.symbols.routines.clear();
        emitter.symbols.cells.clear();
        for call in function.calls().filter(|call| !call.cold && call.callee.is_translated()) {
            let signature = function.signature_of(call);
            let symbol = emitter.declare("callee", Abi::Routine, &signature);
            emitter
                .symbols
                .routines
                .insert(call.callee, DeclaredRoutine { symbol, signature, is_replaceable: false });
        }
        let abi = match emitter.target {
            CodeTarget::Program(_) => Abi::Routine,
            CodeTarget::AnyMemory => Abi::Boxed,
        };
        emitter.lower(&mut function, layout, abi, Locations::Positions)?;
        let names = self.names(name);
        if format == Format::Clif {
            return Ok(clif_lines(&self.emitter.context.func, &names));
        }
        self.emitter.context.set_disasm(!is_x86(self.emitter.module.isa().triple()));
        let (_, code) = self.emitter.generate()?;
        Ok(match &code.vcode {
            Some(text) => vcode_lines(text, &names),
            None => disassemble_x86(code, &names),
        })
    }

    fn names(&self, name: &dyn Fn(FuncId) -> String) -> Names {
        let symbols = &self.emitter.symbols;
        let routines: FxHashMap<_, _> =
            symbols.routines.iter().map(|(&id, routine)| (routine.symbol, id)).collect();
        let cells: FxHashMap<_, _> =
            symbols.cells.iter().map(|(&(id, _), &cell)| (cell, id)).collect();
        let declarations = self.emitter.module.declarations();
        // A module keeps functions in namespace 0, and data in namespace 1.
        let name_of = |symbol: &clif::UserExternalName| {
            if symbol.namespace == 0 {
                let symbol = module::FuncId::from_u32(symbol.index);
                return match routines.get(&symbol) {
                    Some(&id) => name(id),
                    None => declarations.get_function_decl(symbol).linkage_name(symbol).into(),
                };
            }
            let symbol = module::DataId::from_u32(symbol.index);
            match cells.get(&symbol) {
                Some(&id) => format!("{}.cell", name(id)),
                None => declarations.get_data_decl(symbol).linkage_name(symbol).into(),
            }
        };
        let used = self.emitter.context.func.params.user_named_funcs();
        used.iter().map(|(reference, symbol)| (reference, name_of(symbol))).collect()
    }
}

fn clif_lines(function: &clif::Function, names: &Names) -> Vec<Line> {
    // Cranelift writes a function's symbol as `u0:7`, and a symbol of data as `userextname2`.
    let mut spellings = FxHashMap::default();
    for (reference, symbol) in function.params.user_named_funcs() {
        spellings.insert(symbol.to_string(), &names[&reference]);
        spellings.insert(reference.to_string(), &names[&reference]);
    }
    let line = |text: &str| {
        let (pos, text) = split_location(text);
        let is_declaration = text.trim_start().starts_with("fn") || text.contains("= symbol ");
        let words = text.split(' ').map(|word| match spellings.get(word) {
            Some(name) if is_declaration => format!("%{name}"),
            _ => word.into(),
        });
        Line { text: words.collect::<Vec<_>>().join(" "), pos }
    };
    function.display().to_string().lines().map(line).collect()
}

/// Cranelift starts an instruction with its source location, such as `@002a`, and indents the rest of
/// the function to make room for that.
fn split_location(line: &str) -> (Pos, String) {
    let located = line.strip_prefix('@').and_then(|rest| rest.split_once(' '));
    let (pos, text) = match located {
        Some((digits, text)) => (u32::from_str_radix(digits, 16).map_or(Pos::NONE, Pos), text),
        None => (Pos::NONE, line),
    };
    let trimmed = text.trim_start();
    let is_heading = trimmed.starts_with("block") || trimmed.len() == text.len();
    let indent = if is_heading { "" } else { "    " };
    (pos, format!("{indent}{trimmed}"))
}

/// Cranelift's own listing, for the processors that there is no disassembler for here.
fn vcode_lines(text: &str, names: &Names) -> Vec<Line> {
    let mut text = text.to_owned();
    for (reference, name) in names {
        text = text.replace(&format!("User({reference})"), name);
    }
    text.lines().map(|text| Line { text: text.into(), pos: Pos::NONE }).collect()
}

fn intel_formatter() -> IntelFormatter {
    let mut formatter = IntelFormatter::new();
    let options = formatter.options_mut();
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);
    options.set_branch_leading_zeros(false);
    options.set_show_branch_size(false);
    options.set_space_after_operand_separator(true);
    formatter
}

/// The code is not linked, so its relocations tell what each instruction refers to.
fn disassemble_x86(code: &CompiledCode, names: &Names) -> Vec<Line> {
    let mut symbols = BTreeMap::new();
    for relocation in code.buffer.relocs() {
        if let FinalizedRelocTarget::ExternalName(clif::ExternalName::User(reference)) =
            &relocation.target
        {
            symbols.insert(relocation.offset, &names[reference]);
        }
    }
    let mut formatter = intel_formatter();
    let places = code.buffer.get_srclocs_sorted();
    // The host is too far for a relative call, so its function is loaded just before it is called.
    let mut host_function = None;
    let mut lines = Vec::new();
    for instruction in Decoder::new(64, code.code_buffer(), DecoderOptions::NONE) {
        let at = instruction.ip() as u32;
        let mut text = format!("{at:6x}  ");
        formatter.format(&instruction, &mut text);
        if let Some((_, &name)) = symbols.range(at..instruction.next_ip() as u32).next() {
            // The symbol is the last operand.
            text.truncate(text.rfind(' ').map_or(0, |space| space + 1));
            if instruction.op1_kind() == OpKind::Memory {
                text += &format!("[{name}]");
            } else {
                text += name;
            }
            if name.starts_with(super::symbols::HostFunction::PREFIX) {
                host_function = Some(name);
            }
        } else if instruction.code() == Code::Call_rm64
            && let Some(name) = host_function.take()
        {
            text += &format!(" <{name}>");
        }
        let place = places.get(places.partition_point(|place| place.end <= at));
        let place = place.filter(|place| place.start <= at);
        lines.push(Line { text, pos: place.map_or(Pos::NONE, |place| Pos(place.loc.bits())) });
    }
    lines
}
