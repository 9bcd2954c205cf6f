//! The choices that a caller can make. Every layer may read these; they depend on nothing.

use std::fmt;
use std::time::Duration;

/// What runs the code. All three give the same output, status and trap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Engine {
    /// Interprets cold code and compiles hot code. On a host that Cranelift does not support, it
    /// only interprets.
    #[default]
    Tiered,
    /// Never generates code.
    Interp,
    /// Compiles everything that runs, and never interprets.
    Jit,
}

impl Engine {
    /// Every engine, the interpreter first.
    pub const ALL: &[Self] = &[Self::Interp, Self::Jit, Self::Tiered];
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tiered => "tiered",
            Self::Interp => "interp",
            Self::Jit => "jit",
        })
    }
}

/// The form of a program's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Language {
    /// A Machine #7 object, `.m7`.
    Machine7,
    /// Machine #7 assembly, `.m7s`.
    Machine7Source,
    /// Stacker, `.st`.
    Stacker,
    /// Postfix in any of its text forms, `.pf` or `.asm`.
    Postfix,
}

/// The size of a machine word or a stack cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Width {
    /// 32 bits.
    W32,
    /// 64 bits.
    W64,
}

impl Width {
    /// 32 or 64.
    pub const fn bits(self) -> u32 {
        match self {
            Self::W32 => 32,
            Self::W64 => 64,
        }
    }

    pub(crate) const fn bytes(self) -> usize {
        self.bits() as usize / 8
    }
}

/// A version of the Postfix course's runtime library.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rts {
    /// It prints an exponent of 10 as `:`.
    V5,
    /// It mends that, and adds an allocator and tensors.
    V6,
}

/// The order of the bytes that a formula loads and stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Endian {
    /// Least significant byte first.
    Little,
    /// Most significant byte first.
    Big,
}

/// How far a program or a formula has been translated. Apart from `Source`, these are for people to read, and
/// their text may change in any release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The source text. For a Machine #7 object, a disassembly that assembles again.
    Source,
    /// The IR that the interpreter runs.
    Ir,
    /// The IR after inlining and the other optimisations.
    Optimized,
    /// What is given to Cranelift.
    Clif,
    /// Machine code.
    Asm,
    /// Each word of a Machine #7 object, before and after the base is added.
    Object,
}

/// How to load and run. Start from the defaults and set fields:
///
/// ```
/// let mut options = cairn::Options::default();
/// options.engine = cairn::Engine::Jit;
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What runs programs and relocation formulas.
    pub engine: Engine,
    /// How many calls of a routine, or iterations of a loop, make the tiered engine compile it.
    pub hot_threshold: u32,
    /// Whether the tiered engine compiles on another thread while the program goes on. By default it
    /// does if there is more than one core and room for a thread, unless `hot_threshold` has been
    /// changed. In line, what is compiled is the same in every run.
    pub background: Option<bool>,
    /// Whether the compiler inlines calls.
    pub inline: bool,
    /// Whether to name compiled code in `/tmp/perf-PID.map`, for Linux's `perf`.
    pub perf_map: bool,
    /// Postfix: whether compiled code leaves bounds checks to the hardware, on x86-64 Linux. That is
    /// faster, and the traps are the same. Each run then reserves 4 GiB of address space, the lowest if
    /// that is free. The first also installs a handler for `SIGSEGV`, which passes on the faults of
    /// other code to the handler before it. A handler that the host installs later must do likewise.
    pub guard_pages: bool,
    /// The language, where the files' extensions do not tell it.
    pub language: Option<Language>,
    /// Machine #7: the word size.
    pub word: Width,
    /// Machine #7: the word address at which the object is loaded.
    pub base: u64,
    /// Machine #7: whether to print the final stack.
    pub print_stack: bool,
    /// Stacker: the cell size.
    pub cell: Width,
    /// Postfix: whose `printd` to follow, if not that of the version whose names the program imports.
    pub rts: Option<Rts>,
    /// The size of the guest's stack, at most 1 GiB. Call frames may take four times as much, or
    /// up to 16 times if they are large.
    pub stack_bytes: usize,
    /// How much a program may allocate, at most 2 GiB.
    pub heap_bytes: usize,
    /// How long a program may run before it traps. Time spent waiting for input is not cut short.
    pub timeout: Option<Duration>,
    /// Whether output is flushed after each line, as suits a terminal.
    pub flush_lines: bool,
    /// For `cairn compare` and `cairn dump`, and not a part of the API: take only so many of the
    /// optimiser's steps, and evaluate the result in the place of machine code.
    #[doc(hidden)]
    pub optimizer_steps: Option<usize>,
    /// For `cairn compare`, and not a part of the API: translate without the front end's analyses,
    /// as a trace does.
    #[doc(hidden)]
    pub assumes_nothing: bool,
    /// For tests, and not a part of the API: once so many instructions have been translated, hot code
    /// gets baseline code first.
    #[doc(hidden)]
    pub baseline_size: usize,
    /// For tests, and not a part of the API: a function with more instructions is compiled in pieces.
    #[doc(hidden)]
    pub max_whole: usize,
    /// For tests, and not a part of the API: machine code checks even the accesses that were proved
    /// safe, and a wrong proof ends in a trap that no other engine gives.
    #[doc(hidden)]
    pub checks_proofs: bool,
    /// For `cairn run`, and not a part of the API: the process exits after the run, so the compiler's
    /// thread need not be joined, nor the IR freed.
    #[doc(hidden)]
    pub ends_process: bool,
}

impl Options {
    pub(crate) fn wants_guard_pages(&self) -> bool {
        let can_catch_faults = cfg!(all(target_arch = "x86_64", target_os = "linux"));
        self.guard_pages && can_catch_faults && self.engine != Engine::Interp
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            engine: Engine::default(),
            hot_threshold: 4000,
            background: None,
            inline: true,
            perf_map: false,
            guard_pages: false,
            language: None,
            word: Width::W64,
            base: 0x1000,
            print_stack: false,
            cell: Width::W32,
            rts: None,
            stack_bytes: 64 << 20,
            heap_bytes: 1 << 30,
            timeout: None,
            flush_lines: false,
            optimizer_steps: None,
            assumes_nothing: false,
            baseline_size: 2000,
            max_whole: 16_000,
            checks_proofs: false,
            ends_process: false,
        }
    }
}
