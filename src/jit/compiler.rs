//! Compiles functions in batches, and has `cranelift-jit` place and link them. It can work on a thread
//! of its own.

use std::ops::Range;
use std::ptr;
use std::sync::Arc;

use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{self as module, default_libcall_names};
use rustc_hash::FxHashMap;

use super::abi::Abi;
use super::arena::{Arena, Provider};
use super::emitter::{Emitter, MachineCode};
use super::host::{self, NativeEntry, Sites};
use super::symbols::DeclaredRoutine;
use super::target::{CodeTarget, isa};
use super::{CompileError, perf_map};
use crate::ir::{FuncId, Function, Layout, Signature};

/// Where one function's machine code lies.
pub(crate) type CodeRange = Range<usize>;

/// A function to compile, and what profilers are to call it.
pub(crate) struct NamedFunction {
    pub name: String,
    pub function: Function,
}

pub(crate) struct Compiler {
    pub(super) emitter: Emitter<JITModule>,
    trampolines: FxHashMap<Signature, module::FuncId>,
    /// What the thread that runs the code has yet to install.
    pending: PendingLinks,
    /// Why code could not be placed. The module may then hold half a batch, and is not used again.
    failure: Option<CompileError>,
}

/// What must be installed before newly compiled code runs.
#[derive(Default)]
pub(crate) struct PendingLinks {
    /// The addresses of cells, each with the address of the code to store there.
    pub(super) cells: Vec<(usize, usize)>,
    /// The most bytes of stack that one function takes.
    pub largest_frame: usize,
}

impl Compiler {
    pub(super) fn new(
        target: CodeTarget,
        arena: Arc<Arena>,
        sites: Arc<Sites>,
    ) -> Result<Self, CompileError> {
        let mut builder = JITBuilder::with_isa(isa()?.clone(), default_libcall_names());
        builder.memory_provider(Box::new(Provider::new(arena)));
        builder.symbol_lookup_fn(Box::new(host::function_named));
        for (symbol, address) in target.symbols() {
            builder.symbol(symbol.to_string(), ptr::with_exposed_provenance(address));
        }
        Ok(Self {
            emitter: Emitter::new(JITModule::new(builder), target, sites),
            trampolines: FxHashMap::default(),
            pending: PendingLinks::default(),
            failure: None,
        })
    }

    pub fn is_compiled(&self, id: FuncId) -> bool {
        self.emitter.symbols.routines.contains_key(&id)
    }

    pub fn take_pending_links(&mut self) -> PendingLinks {
        std::mem::take(&mut self.pending)
    }

    /// Compiles routines together, so that calls among them are direct. With `boxed`, the first
    /// function is entered only by the host, and its entry point is returned. `layout` may be out
    /// of date, since windows only grow.
    pub fn compile(
        &mut self,
        batch: Vec<NamedFunction>,
        layout: &Layout,
        boxed: bool,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Vec<CodeRange>, Option<NativeEntry>), CompileError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let root = batch[0].function.signature();
        let mut declared = Vec::new();
        let mut replaced = Vec::new();
        for (index, NamedFunction { name, function }) in batch.into_iter().enumerate() {
            let abi = if boxed && index == 0 { Abi::Boxed } else { Abi::Routine };
            let signature = function.signature();
            let symbol = self.emitter.declare(&name, abi, &signature);
            if abi == Abi::Routine {
                let routine = DeclaredRoutine { symbol, signature };
                let old = self.emitter.symbols.routines.insert(function.id, routine);
                replaced.push((function.id, old));
            }
            declared.push((symbol, function, abi));
        }
        // The host is about to enter the first function, and a batch for its trampoline alone would
        // cost a page.
        let entered = (!boxed).then_some(&root);
        let placed = self.compile_declared(declared, entered, layout, is_cancelled);
        for (id, old) in replaced {
            match (&placed, old) {
                (Ok(_), _) => self.bind_cell(id),
                (Err(_), Some(old)) => _ = self.emitter.symbols.routines.insert(id, old),
                (Err(_), None) => _ = self.emitter.symbols.routines.remove(&id),
            }
        }
        let codes = placed?;
        let entry = boxed.then(|| NativeEntry::new(codes[0].start, 0, &root));
        Ok((codes, entry))
    }

    fn compile_declared(
        &mut self,
        declared: Vec<(module::FuncId, Function, Abi)>,
        entered: Option<&Signature>,
        layout: &Layout,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Vec<CodeRange>, CompileError> {
        let mut batch = Vec::new();
        for (symbol, mut function, abi) in declared {
            if is_cancelled() {
                return Err(CompileError::cancelled());
            }
            batch.push(self.emitter.compile(symbol, &mut function, layout, abi)?);
        }
        self.place(batch, entered)
    }

    /// Makes `batch` executable, with a trampoline for the signature `entered` if there is none yet.
    fn place(
        &mut self,
        mut batch: Vec<MachineCode>,
        entered: Option<&Signature>,
    ) -> Result<Vec<CodeRange>, CompileError> {
        let count = batch.len();
        let entered = entered.filter(|&signature| !self.trampolines.contains_key(signature));
        if let Some(signature) = entered {
            batch.push(self.emitter.trampoline(signature)?);
        }
        if batch.is_empty() {
            return Ok(Vec::new());
        }
        if self.failure.is_none() {
            self.failure = self.define(&batch).err();
        }
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if let Some(signature) = entered {
            self.trampolines.insert(signature.clone(), batch[count].symbol);
        }
        let mut codes = Vec::new();
        for code in &batch[..count] {
            self.pending.largest_frame = self.pending.largest_frame.max(code.frame_size);
            let start = self.address(code.symbol);
            codes.push(start..start + code.bytes.len());
        }
        Ok(codes)
    }

    fn define(&mut self, batch: &[MachineCode]) -> Result<(), CompileError> {
        perf_map::check_for_cranelift()?;
        self.emitter.define(batch)?;
        Ok(self.emitter.module.finalize_definitions()?)
    }

    fn address(&self, symbol: module::FuncId) -> usize {
        self.emitter.module.get_finalized_function(symbol).expose_provenance()
    }

    /// Lets the code that was compiled before this routine call it without the host.
    fn bind_cell(&mut self, id: FuncId) {
        let symbols = &self.emitter.symbols;
        let routine = &symbols.routines[&id];
        if let Some(&cell) = symbols.cells.get(&(id, routine.signature.clone())) {
            let (cell, _) = self.emitter.module.get_finalized_data(cell);
            self.pending.cells.push((cell.expose_provenance(), self.address(routine.symbol)));
        }
    }

    /// The entry point of a compiled routine. Emits a trampoline if its signature has none yet.
    pub fn entry(&mut self, routine: FuncId) -> Result<NativeEntry, CompileError> {
        let DeclaredRoutine { symbol, ref signature } = self.emitter.symbols.routines[&routine];
        let signature = signature.clone();
        self.place(Vec::new(), Some(&signature))?;
        let trampoline = self.address(self.trampolines[&signature]);
        Ok(NativeEntry::new(trampoline, self.address(symbol), &signature))
    }
}
