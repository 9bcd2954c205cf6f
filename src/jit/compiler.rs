//! Owns Cranelift's module: declares functions, compiles them in batches, and frees their code.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::OnceLock;

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{Module, ModuleError};
use rustc_hash::FxHashMap;
use target_lexicon::{Architecture, Triple};

use super::host::{Entry, Env, Site};
use super::lower::{Abi, lower};
use super::{STACK_RESERVE, calls};
use crate::ir::{FuncId, Function, Layout, Signature, confirm, verify_ssa};

/// Why something could not be compiled.
#[derive(Clone, Debug)]
pub(crate) struct Failure(pub String);

impl From<ModuleError> for Failure {
    fn from(cause: ModuleError) -> Self {
        Self(cause.to_string())
    }
}

/// Where one function's machine code lies.
pub(crate) type CodeRange = Range<usize>;

/// Whether Cranelift can generate code for this host. The translation assumes 64-bit pointers and
/// little-endian memory, which rules out s390x.
pub(crate) fn is_supported() -> bool {
    isa().is_some()
}

fn isa() -> Option<&'static OwnedTargetIsa> {
    static ISA: OnceLock<Option<OwnedTargetIsa>> = OnceLock::new();
    let build = || {
        let architecture = Triple::host().architecture;
        matches!(
            architecture,
            Architecture::X86_64 | Architecture::Aarch64(_) | Architecture::Riscv64(_)
        )
        .then_some(())?;
        let mut flags = settings::builder();
        let verify = if cfg!(debug_assertions) { "true" } else { "false" };
        for (name, value) in [
            // `opt` has done that work, and Cranelift's own optimiser would undo some of it: it places
            // a value where it is first used, and cannot hoist it again past a bounds check's exit.
            ("opt_level", "none"),
            ("enable_verifier", verify),
            ("unwind_info", "false"),
            ("preserve_frame_pointers", "true"),
            ("enable_multi_ret_implicit_sret", "true"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ] {
            flags.set(name, value).expect("a setting that this Cranelift has");
        }
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    };
    ISA.get_or_init(build).as_ref()
}

/// What the code may take for granted.
#[derive(Clone, Copy)]
pub(super) enum Target<'a, 'io> {
    /// It will only ever run with this `Env`.
    Program(&'a Env<'a, 'io>),
    /// Nothing. It takes every space but the stack to start at address 0.
    AnyMemory,
}

/// What a function under translation can refer to. Code holds the addresses of the boxes.
pub(super) struct Links {
    pub module: ManuallyDrop<JITModule>,
    pub routines: FxHashMap<FuncId, (cranelift_module::FuncId, Signature)>,
    /// The address of a routine that was called before it had code, or 0 while it still has none.
    /// The signature is part of the key, so a call through here cannot be mistyped.
    pub late: FxHashMap<(FuncId, Signature), Box<Cell<usize>>>,
    #[expect(clippy::vec_box, reason = "the addresses must not move")]
    pub sites: Vec<Box<Site>>,
}

pub(super) struct Compiler {
    pub links: Links,
    pub context: cranelift_codegen::Context,
    pub scratch: FunctionBuilderContext,
    trampolines: FxHashMap<Signature, cranelift_module::FuncId>,
    /// Set while a batch is open. If it fails, the module holds calls to functions that will never
    /// be defined, and must not be finalised again.
    broken: bool,
}

impl Compiler {
    pub fn new(code_bytes: usize) -> Result<Self, Failure> {
        let isa =
            isa().ok_or_else(|| Failure(format!("no code generator for {}", Triple::host())))?;
        // One arena keeps all code within reach of a direct call, which is 128 MiB on AArch64.
        let reach = if cfg!(target_arch = "x86_64") { 1 << 30 } else { 128 << 20 };
        let arena =
            ArenaMemoryProvider::new_with_size(cairn_runtime::affordable(code_bytes.min(reach)));
        let mut builder =
            JITBuilder::with_isa(isa.clone(), cranelift_module::default_libcall_names());
        builder.memory_provider(Box::new(
            arena.map_err(|cause| Failure(format!("no room for code: {cause}")))?,
        ));
        let module = JITModule::new(builder);
        let context = module.make_context();
        let (routines, late, sites, trampolines) = Default::default();
        let links = Links { module: ManuallyDrop::new(module), routines, late, sites };
        Ok(Self {
            links,
            context,
            scratch: FunctionBuilderContext::new(),
            trampolines,
            broken: false,
        })
    }

    pub fn is_compiled(&self, id: FuncId) -> bool {
        self.links.routines.contains_key(&id)
    }

    /// Runs `define`, then makes what it defined executable. That costs a page and a system call.
    fn batch<T>(
        &mut self,
        define: impl FnOnce(&mut Self) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        if std::mem::replace(&mut self.broken, true) {
            return Err(Failure("an earlier compilation failed".into()));
        }
        let defined = define(self)?;
        self.links.module.finalize_definitions()?;
        self.broken = false;
        Ok(defined)
    }

    pub fn compile(
        &mut self,
        target: Target,
        mut batch: Vec<Function>,
        boxed: bool,
    ) -> Result<(Vec<CodeRange>, Option<Entry>), Failure> {
        let root = batch[0].signature();
        let (regions, routines) = batch.split_at_mut(usize::from(boxed));
        let defined = self.batch(|this| {
            for routine in &*routines {
                let signature = routine.signature();
                let id = this
                    .links
                    .module
                    .declare_anonymous_function(&calls::routine_signature(&signature))?;
                this.links.routines.insert(routine.id, (id, signature));
            }
            let mut defined = Vec::new();
            if let [region] = regions {
                this.lower(target, region, Abi::Boxed)?;
                defined.push(this.define_boxed()?);
            } else {
                // The host is about to enter the root, and a batch for this alone would cost a page.
                this.trampoline(&root)?;
            }
            for routine in &mut *routines {
                this.lower(target, routine, Abi::Routine)?;
                defined.push(this.define(this.links.routines[&routine.id].0)?);
            }
            Ok(defined)
        })?;
        let codes: Vec<_> =
            defined.iter().map(|&(id, len)| self.address(id)..self.address(id) + len).collect();
        for (routine, code) in routines.iter().zip(&codes[usize::from(boxed)..]) {
            if let Some(late) = self.links.late.get(&(routine.id, routine.signature())) {
                late.set(code.start);
            }
        }
        let values = root.params.len().max(root.results.len());
        let entry = boxed.then(|| Entry { boxed: codes[0].start, target: 0, values });
        Ok((codes, entry))
    }

    pub fn entry(&mut self, routine: FuncId) -> Result<Entry, Failure> {
        let (id, signature) = self.links.routines[&routine].clone();
        let trampoline = match self.trampolines.get(&signature) {
            Some(&known) if !self.broken => known,
            _ => self.batch(|this| this.trampoline(&signature))?,
        };
        let values = signature.params.len().max(signature.results.len());
        Ok(Entry { boxed: self.address(trampoline), target: self.address(id), values })
    }

    fn address(&self, id: cranelift_module::FuncId) -> usize {
        self.links.module.get_finalized_function(id).expose_provenance()
    }

    fn trampoline(&mut self, signature: &Signature) -> Result<cranelift_module::FuncId, Failure> {
        if let Some(&id) = self.trampolines.get(signature) {
            return Ok(id);
        }
        self.context.clear();
        calls::trampoline(
            &mut self.context.func,
            &mut self.scratch,
            self.links.module.target_config(),
            signature,
        );
        let (id, _) = self.define_boxed()?;
        self.trampolines.insert(signature.clone(), id);
        Ok(id)
    }

    pub fn lower(
        &mut self,
        target: Target,
        function: &mut Function,
        abi: Abi,
    ) -> Result<(), Failure> {
        verify_ssa(function).map_err(|broken| Failure(format!("invalid IR: {broken}")))?;
        let layout = match target {
            Target::Program(env) => Layout::of(&env.context.memory),
            Target::AnyMemory => Layout::unknown(),
        };
        confirm(function, &layout);
        self.context.clear();
        lower(
            &mut self.context.func,
            &mut self.scratch,
            &mut self.links,
            (target, &layout),
            function,
            abi,
        );
        Ok(())
    }

    fn define_boxed(&mut self) -> Result<(cranelift_module::FuncId, usize), Failure> {
        let id = self.links.module.declare_anonymous_function(&self.context.func.signature)?;
        self.define(id)
    }

    /// Compiles the function in the context, and gives its length.
    fn define(
        &mut self,
        id: cranelift_module::FuncId,
    ) -> Result<(cranelift_module::FuncId, usize), Failure> {
        self.links.module.define_function(id, &mut self.context)?;
        let code = self.context.compiled_code().expect("just compiled");
        let frame =
            code.buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset as usize);
        if frame > STACK_RESERVE / 8 {
            return Err(Failure(format!("a stack frame of {frame} bytes")));
        }
        Ok((id, code.code_buffer().len()))
    }
}

impl Drop for Compiler {
    fn drop(&mut self) {
        // SAFETY: the module is not used again. Code is entered only through a borrow of this
        // compiler's owner, so none of it is running.
        unsafe { ManuallyDrop::take(&mut self.links.module).free_memory() }
    }
}
