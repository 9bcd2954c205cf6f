//! Compiles functions in batches, and links the calls among them. It can work on a thread of its own.

use std::ops::Range;
use std::sync::Arc;

use cranelift_codegen::{CompiledCode, ir as clif};
use cranelift_frontend::FunctionBuilderContext;
use rustc_hash::FxHashMap;

use super::abi::{self, Abi};
use super::arena::{Arena, Relocation};
use super::host::NativeEntry;
use super::links::Links;
use super::lower::{Locations, lower};
use super::placement;
use super::target::{CodeTarget, isa};
use super::{CompileError, STACK_RESERVE};
use crate::ir::{FuncId, Function, Layout, Signature, confirm, verify_ssa};

/// Where one function's machine code lies.
pub(crate) type CodeRange = Range<usize>;

pub(crate) struct Compiler {
    target: CodeTarget,
    pub(super) links: Links,
    pub(super) context: cranelift_codegen::Context,
    scratch: FunctionBuilderContext,
    addresses: FxHashMap<FuncId, usize>,
    trampolines: FxHashMap<Signature, usize>,
    /// What the thread that runs the code has yet to install.
    pending: PendingLinks,
}

/// What must be installed before newly compiled code runs.
#[derive(Default)]
pub(crate) struct PendingLinks {
    /// Indices of the arena's cells, each with the address to store there.
    pub(super) cells: Vec<(usize, usize)>,
    /// The most bytes of stack that one function takes.
    pub largest_frame: usize,
}

/// Machine code that has not been given its place yet.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    calls: Vec<(Relocation, FuncId)>,
}

impl Compiler {
    pub(super) fn new(target: CodeTarget, arena: Arc<Arena>) -> Self {
        Self {
            target,
            links: Links { arena, routines: FxHashMap::default(), late: FxHashMap::default() },
            context: cranelift_codegen::Context::new(),
            scratch: FunctionBuilderContext::new(),
            addresses: FxHashMap::default(),
            trampolines: FxHashMap::default(),
            pending: PendingLinks::default(),
        }
    }

    pub fn is_compiled(&self, id: FuncId) -> bool {
        self.addresses.contains_key(&id)
    }

    pub fn take_pending_links(&mut self) -> PendingLinks {
        std::mem::take(&mut self.pending)
    }

    /// Compiles routines together, so that calls among them are direct. With `boxed`, the first
    /// function is entered only by the host, and its entry point is returned. `layout` may be out
    /// of date, since windows only grow.
    pub fn compile(
        &mut self,
        mut functions: Vec<Function>,
        layout: &Layout,
        boxed: bool,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Vec<CodeRange>, Option<NativeEntry>), CompileError> {
        let root = functions[0].signature();
        let routines: Vec<_> =
            functions[usize::from(boxed)..].iter().map(|it| (it.id, it.signature())).collect();
        self.links.routines.extend(routines.iter().cloned());
        let codes = self.place(&mut functions, layout, boxed, is_cancelled).inspect_err(|_| {
            routines.iter().for_each(|(id, _)| _ = self.links.routines.remove(id));
        })?;
        for (routine, code) in routines.into_iter().zip(&codes[usize::from(boxed)..]) {
            self.addresses.insert(routine.0, code.start);
            self.pending
                .cells
                .extend(self.links.late.get(&routine).map(|&cell| (cell, code.start)));
        }
        let entry = boxed.then(|| NativeEntry::new(codes[0].start, 0, &root));
        Ok((codes, entry))
    }

    fn place(
        &mut self,
        functions: &mut [Function],
        layout: &Layout,
        boxed: bool,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Vec<CodeRange>, CompileError> {
        let start = self.links.arena.next_address();
        let mut batch = Batch::default();
        let mut codes = Vec::new();
        let mut own = FxHashMap::default();
        for (index, function) in functions.iter_mut().enumerate() {
            if is_cancelled() {
                return Err(CompileError::cancelled());
            }
            let abi = if boxed && index == 0 { Abi::Boxed } else { Abi::Routine };
            self.lower(function, layout, abi, Locations::Frequencies)?;
            let Range { start: first, end } = self.emit(&mut batch)?;
            codes.push(start + first..start + end);
            own.extend((abi == Abi::Routine).then_some((function.id, start + first)));
        }
        // The host is about to enter the first function. Emit its trampoline now, since a batch for
        // that alone would cost a page.
        let root = functions[0].signature();
        let is_needed = !boxed && !self.trampolines.contains_key(&root);
        let trampoline = is_needed.then(|| self.emit_trampoline(&mut batch, &root)).transpose()?;
        for (relocation, callee) in &batch.calls {
            let target = own.get(callee).unwrap_or_else(|| &self.addresses[callee]);
            relocation.apply(&mut batch.bytes, start, *target);
        }
        self.append(&batch)?;
        self.trampolines.extend(trampoline.map(|offset| (root, start + offset)));
        Ok(codes)
    }

    fn append(&self, batch: &Batch) -> Result<(), CompileError> {
        self.links.arena.append(&batch.bytes).map_err(CompileError::no_memory)
    }

    /// The entry point of a compiled routine. Emits a trampoline if its signature has none yet.
    pub fn entry(&mut self, routine: FuncId) -> Result<NativeEntry, CompileError> {
        let signature = self.links.routines[&routine].clone();
        if !self.trampolines.contains_key(&signature) {
            let mut batch = Batch::default();
            let address =
                self.links.arena.next_address() + self.emit_trampoline(&mut batch, &signature)?;
            self.append(&batch)?;
            self.trampolines.insert(signature.clone(), address);
        }
        Ok(NativeEntry::new(self.trampolines[&signature], self.addresses[&routine], &signature))
    }

    fn emit_trampoline(
        &mut self,
        batch: &mut Batch,
        signature: &Signature,
    ) -> Result<usize, CompileError> {
        self.context.clear();
        abi::trampoline(
            &mut self.context.func,
            &mut self.scratch,
            isa()?.frontend_config(),
            signature,
        );
        Ok(self.emit(batch)?.start)
    }

    /// Puts Cranelift's IR for `function` in the context.
    pub(super) fn lower(
        &mut self,
        function: &mut Function,
        layout: &Layout,
        abi: Abi,
        locations: Locations,
    ) -> Result<(), CompileError> {
        verify_ssa(function).map_err(|broken| CompileError(format!("invalid IR: {broken}")))?;
        confirm(function, layout);
        self.context.clear();
        let target = (self.target, layout, isa()?.frontend_config());
        let out = &mut self.context.func;
        lower(out, &mut self.scratch, &mut self.links, target, function, abi, locations);
        Ok(())
    }

    /// Compiles the function in the context, and tells where in the batch it has gone.
    fn emit(&mut self, batch: &mut Batch) -> Result<Range<usize>, CompileError> {
        let (function, code) = machine_code(&mut self.context)?;
        let frame = code.buffer.frame_layout().map_or(0, |it| it.frame_to_fp_offset as usize);
        if frame > STACK_RESERVE / 8 {
            return Err(CompileError(format!("a stack frame of {frame} bytes")));
        }
        self.pending.largest_frame = self.pending.largest_frame.max(frame);

        let start = placement::start(code, batch.bytes.len());
        batch.bytes.resize(start, 0);
        batch.bytes.extend(code.code_buffer());
        for relocation in code.buffer.relocs() {
            let Some(callee) = abi::callee_of(function, &relocation.target) else {
                return Err(CompileError("it needs a library function on this processor".into()));
            };
            let offset = start + relocation.offset as usize;
            batch.calls.push((
                Relocation { offset, kind: relocation.kind, addend: relocation.addend },
                callee,
            ));
        }
        Ok(start..batch.bytes.len())
    }
}

/// Runs Cranelift on the function in `context`, and gives that function with its code.
pub(super) fn machine_code(
    context: &mut cranelift_codegen::Context,
) -> Result<(&clif::Function, &CompiledCode), CompileError> {
    let compiled = context.compile(&**isa()?, &mut Default::default());
    compiled.map_err(|error| CompileError(error.inner.to_string()))?;
    Ok((&context.func, context.compiled_code().expect("just compiled")))
}
