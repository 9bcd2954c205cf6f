//! What code is compiled for: the host's processor, and the run that it belongs to.

use std::sync::OnceLock;

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};

use super::CompileError;
use crate::ir::Space;

/// What the code may take for granted.
#[derive(Clone, Copy)]
pub(super) enum CodeTarget {
    /// It will only ever run with the `Env` that has these addresses.
    Program(Addresses),
    /// It gets its `Env` as an argument, and assumes only that every space but the stack starts at
    /// address 0.
    AnyMemory,
}

/// They stay the same for as long as a program runs.
#[derive(Clone, Copy)]
pub(super) struct Addresses {
    pub env: usize,
    pub stack_limit: usize,
    /// By [`Space`].
    pub windows: [WindowAddresses; Space::ALL.len()],
}

#[derive(Clone, Copy)]
pub(super) struct WindowAddresses {
    /// The address of the `Window` struct. `base` is that of its bytes.
    pub fields: usize,
    pub base: usize,
    pub can_grow: bool,
}

/// Whether Cranelift can generate code for this host. The translation assumes 64-bit pointers and
/// little-endian memory, which rules out s390x.
pub(crate) fn is_supported() -> bool {
    cfg!(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"))
        && cfg!(target_endian = "little")
}

pub(super) fn isa() -> Result<&'static OwnedTargetIsa, CompileError> {
    static ISA: OnceLock<Option<OwnedTargetIsa>> = OnceLock::new();
    let build = || {
        is_supported().then_some(())?;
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
    let missing = || CompileError(format!("no code generator for {}", std::env::consts::ARCH));
    ISA.get_or_init(build).as_ref().ok_or_else(missing)
}
