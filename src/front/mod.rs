//! The languages. Each parses and validates its files, and says in IR what its words mean.

mod forms;
pub(crate) mod formula;
pub(crate) mod machine7;
pub(crate) mod postfix;
pub(crate) mod stacker;

use cairn_runtime::{Memory, STACK_TOP, affordable};
pub(crate) use forms::routine_of;

use crate::ir::{FuncId, Module, Space, TrapKind, Type};
use crate::options::{Options, Width};
use crate::source::{Diagnostic, Error, ErrorKind, Finding, Pos, Sources, Span};

/// A loaded program. It never changes, so any number of runs can share it.
pub(crate) trait Guest: Send + Sync {
    /// Sets up one run.
    fn start(&self, invocation: Invocation, options: &Options) -> Result<Start<'_>, Error>;

    /// A message that points at `pos`, quoting the source if there is any.
    fn diagnostic(&self, pos: Pos, message: String) -> Diagnostic;

    /// The place in words, such as `a.st:3:7`.
    fn place(&self, pos: Pos) -> String;

    /// The program's text, if it has any.
    fn sources(&self) -> Option<&Sources>;

    /// Where the instruction at `pos` is in that text.
    fn span(&self, pos: Pos) -> Option<Span>;

    /// The object file, in a language that has one.
    fn object(&self) -> Option<&machine7::LinkedObject> {
        None
    }

    /// Where a routine's first instruction is.
    fn entry(&self, id: FuncId) -> Pos {
        Pos(routine_of(id) as u32)
    }

    /// What loading found that is legal, and almost certainly not meant.
    fn warnings(&self) -> Vec<Finding> {
        Vec::new()
    }

    /// The source instruction at `pos`.
    fn instruction(&self, pos: Pos) -> String;

    /// A stack cell as the language prints it.
    fn show_cell(&self, bits: u64) -> String;

    /// What the number that came with a trap means, if anything.
    fn explain(&self, kind: TrapKind, detail: u64) -> Option<String>;

    /// Likely mistakes that a trap would not show by itself, each with its routine.
    fn findings(&self) -> Vec<(FuncId, Finding)> {
        Vec::new()
    }

    /// The source to show beside code from `pos`.
    fn excerpt(&self, pos: Pos) -> String {
        self.instruction(pos)
    }

    /// The program as source text, or just one of its routines.
    fn write_source(
        &self,
        only: Option<FuncId>,
        out: &mut dyn std::io::Write,
    ) -> std::io::Result<()>;
}

/// What one run is given.
#[derive(Clone, Copy, Default)]
pub(crate) struct Invocation<'a> {
    pub args: &'a [Vec<u8>],
    /// Each is `NAME=value`.
    pub env: &'a [Vec<u8>],
    /// Whether every instruction reports itself and the stack.
    pub tracing: bool,
}

/// One run, about to begin.
pub(crate) struct Start<'a> {
    pub module: Box<dyn Module + 'a>,
    pub memory: Memory<'static>,
    /// For [`Self::ENTRY`].
    pub args: Vec<u64>,
}

impl Start<'_> {
    /// The function to call. It has no results, and the status is 0 unless it exits with another.
    pub const ENTRY: FuncId = forms::ENTRY;
}

pub(crate) fn integer_type(width: Width) -> Type {
    match width {
        Width::W32 => Type::I32,
        Width::W64 => Type::I64,
    }
}

fn stack_bytes(options: &Options) -> usize {
    affordable(options.stack_bytes.min(1 << 30))
}

/// Memory with an empty stack of the size that `options` ask for.
fn stack_memory(options: &Options) -> Result<Memory<'static>, Error> {
    Memory::with_stack(stack_bytes(options)).map_err(|cause| Error::io("reserve the stack", &cause))
}

/// Pushes `cells` on an empty stack, and gives the stack pointer.
fn push_arguments(
    memory: &Memory,
    cell: Type,
    cells: impl IntoIterator<Item = u64>,
) -> Result<u64, Error> {
    cells.into_iter().try_fold(STACK_TOP.into(), |top: u64, value| {
        let top = top - u64::from(cell.size().bytes());
        let stored = memory.store(Space::Stack, top, cell.size(), value);
        stored.map(|()| top).ok_or_else(arguments_do_not_fit)
    })
}

fn arguments_do_not_fit() -> Error {
    Diagnostic::new("the arguments do not fit on the stack")
        .help("raise `--stack`")
        .error(ErrorKind::Limit)
}

/// A decimal or `0x` number without a sign.
fn parse_unsigned(text: &[u8]) -> Option<u64> {
    let (digits, radix) = match text {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        digits => (digits, 10),
    };
    u64::from_str_radix(
        str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'))?,
        radix,
    )
    .ok()
}
