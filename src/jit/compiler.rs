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
    pub role: Role,
}

/// Who calls a function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Only the host does, through an array of values. It can only be the first of a batch.
    Boxed,
    /// Compiled code does, and the host is about to.
    Entered,
    /// The same, and a later version may take its place.
    Replaceable,
    /// Compiled code does. If the host wants to, it must wait for a trampoline.
    Internal,
}

pub(crate) struct Compiler {
    pub(super) emitter: Emitter<JITModule>,
    /// The index of each function in the call table.
    table_indices: FxHashMap<FuncId, usize>,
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
        call_table: &[FuncId],
    ) -> Result<Self, CompileError> {
        let mut builder = JITBuilder::with_isa(isa()?.clone(), default_libcall_names());
        builder.memory_provider(Box::new(Provider::new(arena)));
        builder.symbol_lookup_fn(Box::new(host::function_named));
        for (symbol, address) in target.symbols() {
            builder.symbol(symbol.to_string(), ptr::with_exposed_provenance(address));
        }
        let mut emitter = Emitter::new(JITModule::new(builder), target, sites);
        emitter.symbols.table_len = call_table.len();
        Ok(Self {
            emitter,
            table_indices: call_table.iter().copied().zip(0..).collect(),
            trampolines: FxHashMap::default(),
            pending: PendingLinks::default(),
            failure: None,
        })
    }

    pub fn take_pending_links(&mut self) -> PendingLinks {
        std::mem::take(&mut self.pending)
    }

    /// Compiles functions together, so that calls among them are direct. Gives the entry point of a
    /// boxed one. `layout` may be out of date, since windows only grow.
    pub fn compile(
        &mut self,
        batch: Vec<NamedFunction>,
        layout: &Layout,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Vec<CodeRange>, Option<NativeEntry>), CompileError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let boxed = (batch[0].role == Role::Boxed).then(|| batch[0].function.signature());
        let mut declared = Vec::new();
        let mut replaced = Vec::new();
        // A batch for a trampoline alone would cost a page.
        let mut entered = Vec::new();
        for NamedFunction { name, function, role } in batch {
            let abi = if role == Role::Boxed { Abi::Boxed } else { Abi::Routine };
            let signature = function.signature();
            let symbol = self.emitter.declare(&name, abi, &signature);
            if matches!(role, Role::Entered | Role::Replaceable) {
                entered.push(signature.clone());
            }
            if abi == Abi::Routine {
                let routine = DeclaredRoutine {
                    symbol,
                    signature,
                    is_replaceable: role == Role::Replaceable,
                };
                let old = self.emitter.symbols.routines.insert(function.id, routine);
                replaced.push((function.id, old));
            }
            declared.push((symbol, function, abi));
        }
        let placed = self
            .generate(declared, layout, is_cancelled)
            .and_then(|batch| self.place(batch, entered));
        for (id, old) in replaced {
            match (&placed, old) {
                (Ok(_), _) => self.bind(id),
                (Err(_), Some(old)) => _ = self.emitter.symbols.routines.insert(id, old),
                (Err(_), None) => _ = self.emitter.symbols.routines.remove(&id),
            }
        }
        let codes = placed?;
        let entry = boxed.map(|signature| NativeEntry::new(codes[0].start, 0, &signature));
        Ok((codes, entry))
    }

    fn generate(
        &mut self,
        declared: Vec<(module::FuncId, Function, Abi)>,
        layout: &Layout,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Vec<MachineCode>, CompileError> {
        let mut batch = Vec::new();
        for (symbol, mut function, abi) in declared {
            if is_cancelled() {
                return Err(CompileError::cancelled());
            }
            batch.push(self.emitter.compile(symbol, &mut function, layout, abi)?);
        }
        Ok(batch)
    }

    /// Makes `batch` executable, with a trampoline for each signature in `entered` that has none yet.
    fn place(
        &mut self,
        mut batch: Vec<MachineCode>,
        entered: Vec<Signature>,
    ) -> Result<Vec<CodeRange>, CompileError> {
        let count = batch.len();
        let mut trampolines = FxHashMap::default();
        for signature in entered {
            if !self.trampolines.contains_key(&signature) && !trampolines.contains_key(&signature) {
                let trampoline = self.emitter.trampoline(&signature)?;
                trampolines.insert(signature, trampoline.symbol);
                batch.push(trampoline);
            }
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
        self.trampolines.extend(trampolines);
        for (id, _) in std::mem::take(&mut self.emitter.symbols.new_cells) {
            let targets = if id == FuncId::TABLE {
                self.table_indices.keys().copied().collect()
            } else {
                vec![id]
            };
            for target in targets {
                self.bind(target);
            }
        }
        let mut codes = Vec::new();
        for code in batch.into_iter().take(count) {
            self.pending.largest_frame = self.pending.largest_frame.max(code.frame_size);
            let start = self.address(code.symbol);
            codes.push(start..start + code.bytes.len());
            if let Some(table) = code.faults {
                self.emitter.sites.faults.push((start, table));
            }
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

    /// If the routine has code, puts that in its cell and in its entry of the call table. Their callers
    /// then no longer go through the host.
    fn bind(&mut self, id: FuncId) {
        let symbols = &self.emitter.symbols;
        let Some(routine) = symbols.routines.get(&id) else { return };
        let in_table = self.table_indices.get(&id).map(|&index| (FuncId::TABLE, index));
        for (key, index) in in_table.into_iter().chain([(id, 0)]) {
            if let Some(&cells) = symbols.cells.get(&(key, routine.signature.clone())) {
                let (cells, _) = self.emitter.module.get_finalized_data(cells);
                let cell = cells.expose_provenance() + index * size_of::<usize>();
                self.pending.cells.push((cell, self.address(routine.symbol)));
            }
        }
    }

    /// The entry point of a compiled routine. Emits a trampoline if its signature has none yet.
    pub fn entry(&mut self, routine: FuncId) -> Result<NativeEntry, CompileError> {
        let DeclaredRoutine { symbol, ref signature, .. } = self.emitter.symbols.routines[&routine];
        let signature = signature.clone();
        self.place(Vec::new(), vec![signature.clone()])?;
        let trampoline = self.address(self.trampolines[&signature]);
        Ok(NativeEntry::new(trampoline, self.address(symbol), &signature))
    }
}
