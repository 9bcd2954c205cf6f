//! What code is compiled for: the host's processor, and the run that it belongs to.

use std::sync::OnceLock;

use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use target_lexicon::{Architecture, Endianness, HOST, PointerWidth, Triple};

use super::CompileError;
use super::symbols::HostAddress;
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

/// Run-time addresses that are linked into compiled code.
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

impl CodeTarget {
    /// The value of each address that the code may import.
    pub fn symbols(self) -> Vec<(HostAddress, usize)> {
        let Self::Program(Addresses { env, stack_limit, windows }) = self else {
            return Vec::new();
        };
        let mut symbols = vec![(HostAddress::Env, env), (HostAddress::StackLimit, stack_limit)];
        for (space, window) in Space::ALL.into_iter().zip(windows) {
            symbols.push((HostAddress::Window(space), window.fields));
            symbols.push((HostAddress::Base(space), window.base));
        }
        symbols
    }
}

pub(super) fn is_x86(triple: &Triple) -> bool {
    triple.architecture == Architecture::X86_64
}

/// Whether the host has the vector instructions that the lowering uses, which are those of SSE4.2.
pub(super) fn has_vectors(isa: &dyn TargetIsa) -> bool {
    static HAS_VECTORS: OnceLock<bool> = OnceLock::new();
    let is_sse42 =
        |flag: &settings::Value| flag.name == "has_sse42" && flag.as_bool() == Some(true);
    *HAS_VECTORS.get_or_init(|| isa.isa_flags().iter().any(is_sse42))
}

/// Whether code can be generated for this host.
pub(crate) fn is_supported() -> bool {
    can_target(&HOST)
}

/// The lowering assumes 64-bit pointers and little-endian memory, which rules out s390x and x32.
fn can_target(triple: &Triple) -> bool {
    use Architecture::{Aarch64, Riscv64, X86_64};
    matches!(triple.architecture, X86_64 | Aarch64(_) | Riscv64(_))
        && triple.endianness() == Ok(Endianness::Little)
        && triple.pointer_width() == Ok(PointerWidth::U64)
}

fn host_isa() -> Option<OwnedTargetIsa> {
    if !is_supported() {
        return None;
    }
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
        flags.set(name, value).expect("this version of Cranelift has the setting");
    }
    let mut builder = isa::lookup(HOST).ok()?;
    cranelift_native::infer_native_flags(&mut builder).ok()?;
    builder.finish(settings::Flags::new(flags)).ok()
}

pub(super) fn isa() -> Result<&'static OwnedTargetIsa, CompileError> {
    static ISA: OnceLock<Option<OwnedTargetIsa>> = OnceLock::new();
    let missing = || CompileError(format!("no code generator for {HOST}"));
    ISA.get_or_init(host_isa).as_ref().ok_or_else(missing)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_little_endian_hosts_with_64_bit_pointers_get_code() {
        for (name, expected) in [
            ("x86_64-unknown-linux-gnu", true),
            ("aarch64-unknown-linux-gnu", true),
            ("riscv64gc-unknown-linux-gnu", true),
            ("x86_64-unknown-linux-gnux32", false),
            ("aarch64_be-unknown-linux-gnu", false),
            ("s390x-unknown-linux-gnu", false),
            ("i686-unknown-linux-gnu", false),
        ] {
            assert_eq!(can_target(&name.parse().unwrap()), expected, "{name}");
        }
    }
}
