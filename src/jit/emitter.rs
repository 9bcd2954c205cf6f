//! Turns optimised functions into the definitions of a Cranelift module, of whatever kind.

use std::sync::Arc;

use cranelift_codegen::{CompiledCode, ir as clif};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_module::{self as module, Linkage, Module, ModuleReloc, ModuleRelocTarget};
use rustc_hash::FxHashMap;

use super::abi::{self, Abi};
use super::faults::FaultTable;
use super::host::Sites;
use super::lower::{Location, Locations, Surroundings, lower};
use super::placement::{self, CACHE_LINE};
use super::symbols::Symbols;
use super::target::CodeTarget;
use super::{CompileError, STACK_RESERVE};
use crate::ir::{Function, Layout, Signature, confirm, verify_ssa};

/// A function that has been compiled, and not yet given its place.
pub(super) struct MachineCode {
    pub symbol: module::FuncId,
    pub bytes: Vec<u8>,
    /// How many bytes of stack it takes.
    pub frame_size: usize,
    pub faults: Option<FaultTable>,
    alignment: u64,
    /// How far into a cache line it should start.
    shift: usize,
    relocations: Vec<ModuleReloc>,
}

pub(super) struct Emitter<M> {
    pub module: M,
    pub symbols: Symbols,
    pub context: cranelift_codegen::Context,
    pub target: CodeTarget,
    pub sites: Arc<Sites>,
    scratch: FunctionBuilderContext,
    /// How often each name has been used again.
    name_counts: FxHashMap<String, usize>,
}

impl<M: Module> Emitter<M> {
    pub fn new(module: M, target: CodeTarget, sites: Arc<Sites>) -> Self {
        Self {
            module,
            symbols: Symbols::default(),
            context: cranelift_codegen::Context::new(),
            target,
            sites,
            scratch: FunctionBuilderContext::new(),
            name_counts: FxHashMap::default(),
        }
    }

    /// Declares a function under the name that profilers will show. A name that comes again, as
    /// when a routine is compiled again, gets a number.
    pub fn declare(&mut self, name: &str, abi: Abi, signature: &Signature) -> module::FuncId {
        let count = self.name_counts.entry(name.into()).or_default();
        let mut unique = format!("cairn:{name}");
        while self.module.get_name(&unique).is_some() {
            *count += 1;
            unique = format!("cairn:{name} #{}", *count + 1);
        }
        let signature = abi.signature(self.module.target_config(), signature);
        let declared = self.module.declare_function(&unique, Linkage::Local, &signature);
        declared.expect("the name has been made unique")
    }

    /// Puts Cranelift's IR for `function` in the context.
    pub fn lower(
        &mut self,
        function: &mut Function,
        layout: &Layout,
        abi: Abi,
        locations: Locations,
    ) -> Result<Vec<Location>, CompileError> {
        verify_ssa(function).map_err(|broken| CompileError(format!("invalid IR: {broken}")))?;
        confirm(function, layout);
        self.context.clear();
        let surroundings = Surroundings {
            module: &mut self.module,
            symbols: &mut self.symbols,
            sites: &self.sites,
            target: self.target,
            layout,
        };
        Ok(lower(&mut self.context.func, &mut self.scratch, surroundings, function, abi, locations))
    }

    /// Runs Cranelift on the function in the context, and gives that function with its code.
    pub fn generate(&mut self) -> Result<(&clif::Function, &CompiledCode), CompileError> {
        let compiled = self.context.compile(self.module.isa(), &mut Default::default());
        compiled.map_err(|error| CompileError(error.inner.to_string()))?;
        let code = self.context.compiled_code().expect("`compile` has succeeded");
        Ok((&self.context.func, code))
    }

    pub fn compile(
        &mut self,
        symbol: module::FuncId,
        function: &mut Function,
        layout: &Layout,
        abi: Abi,
    ) -> Result<MachineCode, CompileError> {
        let locations = self.lower(function, layout, abi, Locations::Indices)?;
        self.finish(symbol, &locations)
    }

    /// Compiles the boxed function through which the host enters routines of this signature.
    pub fn trampoline(&mut self, signature: &Signature) -> Result<MachineCode, CompileError> {
        let symbol = self.declare("trampoline", Abi::Boxed, signature);
        self.context.clear();
        let config = self.module.target_config();
        abi::trampoline(&mut self.context.func, &mut self.scratch, config, signature);
        self.finish(symbol, &[])
    }

    fn finish(
        &mut self,
        symbol: module::FuncId,
        locations: &[Location],
    ) -> Result<MachineCode, CompileError> {
        let (function, code) = self.generate()?;
        let frame = code.buffer.frame_layout();
        let frame_size = frame.map_or(0, |frame| frame.frame_to_fp_offset as usize);
        if frame_size > STACK_RESERVE / 8 {
            return Err(CompileError(format!("a stack frame of {frame_size} bytes")));
        }
        let mut relocations = Vec::with_capacity(code.buffer.relocs().len());
        for relocation in code.buffer.relocs() {
            let relocation = ModuleReloc::from_mach_reloc(relocation, function, symbol);
            if matches!(relocation.name, ModuleRelocTarget::LibCall(_)) {
                return Err(CompileError("it needs a library function on this processor".into()));
            }
            relocations.push(relocation);
        }
        Ok(MachineCode {
            symbol,
            bytes: code.code_buffer().into(),
            frame_size,
            alignment: code.buffer.alignment.into(),
            faults: FaultTable::new(code, locations),
            shift: placement::shift(code, locations),
            relocations,
        })
    }

    /// Defines a batch of functions, which may call each other. A module must not be finished with
    /// only a part of one, so all are compiled before any is defined.
    pub fn define(&mut self, batch: &[MachineCode]) -> Result<(), CompileError> {
        self.symbols.define_new_cells(&mut self.module)?;
        for code in batch {
            let mut alignment = code.alignment.max(CACHE_LINE as u64);
            // A module places definitions in order, so padding that starts a line shifts the next one.
            if code.shift > 0 {
                let nothing = Signature { params: Vec::new(), results: Vec::new() };
                let padding = self.declare("padding", Abi::Routine, &nothing);
                let zeros = &[0; CACHE_LINE][..code.shift];
                self.module.define_function_bytes(padding, alignment, zeros, &[])?;
                alignment = code.alignment;
            }
            self.module.define_function_bytes(
                code.symbol,
                alignment,
                &code.bytes,
                &code.relocations,
            )?;
        }
        Ok(())
    }
}
