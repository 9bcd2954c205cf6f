//! Postfix, the stack machine that students of the IST compilers course generate code for.
//!
//! It is a thin layer over the i386: one flat 32-bit memory that holds the stack too, untyped
//! words, and doubles that are two of them. Real compilers leak words, leave depths unequal and
//! write one function inside another, and all of that works natively, so it has to work here.
//! `docs/postfix.md` gives the instructions and the rulings.

mod assemble;
mod callees;
mod check;
mod code;
mod components;
mod declared;
mod frames;
mod image;
mod labels;
mod layout;
mod library;
mod lower;
mod names;
mod op;
mod read;
mod text;

use std::io;

use cairn_runtime::{Library, Memory};
use callees::Callees;
use code::{CODE_START, LinkedCode};
use declared::Declared;
use frames::FramePlans;
pub(crate) use image::Image;
use labels::Labels;
use layout::ProgramLayout;
use lower::ProcessArguments;
use op::{Datum, Op};
use text::Text;

use super::forms::{in_memory, routine_of};
use super::{Guest, Invocation, Start};
use crate::ir::{FuncId, Space, TrapKind};
use crate::options::Options;
use crate::source::{Diagnostic, Error, Finding, Input, Pos, Sources, Span};

pub(crate) struct Program {
    sources: Sources,
    code: LinkedCode,
    /// Its fix-ups must be applied before the program runs.
    pub image: Image,
    main: usize,
    labels: Labels,
    declared: Declared,
    library: Library,
    frames: FramePlans,
    callees: Callees,
    reads_r64: bool,
}

fn lay_out(
    sources: &Sources,
    options: &Options,
    may_be_partial: bool,
) -> Result<ProgramLayout, Error> {
    let units =
        sources.files().iter().map(|file| assemble::assemble(sources, read::read(sources, file)?));
    layout::lay_out(sources, &units.collect::<Result<Vec<_>, _>>()?, options, may_be_partial)
}

/// The likely mistakes in a program, or in some of its modules.
pub(crate) fn check(inputs: &[Input], options: &Options) -> Result<Vec<Finding>, Error> {
    let sources = Sources::decode(inputs)?;
    let ProgramLayout { code, image, main, labels, declared, library } =
        lay_out(&sources, options, true)?;
    let text = Text { sources: &sources, code: &code, library };
    Ok(check::check(text, &image, &labels, &declared, main.ok())
        .into_iter()
        .map(|(_, finding)| finding)
        .collect())
}

impl Program {
    pub fn load(inputs: &[Input], options: &Options) -> Result<Self, Error> {
        let sources = Sources::decode(inputs)?;
        let ProgramLayout { code, image, main, labels, declared, library } =
            lay_out(&sources, options, false)?;
        let main = main?;
        let frames = FramePlans::analyse(&code, main);
        let callees = Callees::new(&code, &frames, &image);
        let reads_r64 = code.ops().any(|op| op == Op::GetResult(Datum::Double));
        Ok(Self {
            sources,
            code,
            image,
            main,
            labels,
            declared,
            library,
            frames,
            callees,
            reads_r64,
        })
    }

    fn text(&self) -> Text<'_> {
        Text { sources: &self.sources, code: &self.code, library: self.library }
    }

    fn describe_address(&self, address: u32) -> String {
        let offset = address.wrapping_sub(CODE_START) as usize;
        let near = || match self.labels.before(address) {
            Some((name, 0)) => format!(", at `{name}`"),
            Some((name, distance)) => format!(", {distance} bytes after `{name}`"),
            None => String::new(),
        };
        match offset {
            _ if address == 0 => "a null pointer".into(),
            _ if address < 0x1_0000 => {
                format!("{address:#x}, which may be an integer, or an offset from a null pointer")
            }
            _ if offset < self.code.len() => format!("{address:#x}, in the code"),
            _ if offset < self.image.stack.start => format!("{address:#x}, in RODATA{}", near()),
            _ if offset < self.image.stack.end => format!("{address:#x}, in the stack"),
            _ if offset < self.image.len => format!("{address:#x}, in the data{}", near()),
            _ if offset < self.image.len + self.image.heap_bytes => {
                format!("{address:#x}, in the heap")
            }
            _ => format!("{address:#x}"),
        }
    }

    /// Puts the arguments and the environment at the top of the stack, as a kernel does, under
    /// them `_main`'s three arguments, and gives the stack pointer.
    fn push_process(
        &self,
        memory: &Memory,
        Invocation { args, env, .. }: Invocation,
    ) -> Option<(ProcessArguments, u32)> {
        // A function may preload arguments that it was not given.
        let mut top = self.image.stack_addresses().end - 2 * frames::MAX_SLOT_OFFSET as u32;
        let mut push = |bytes: &[u8]| {
            top = top.checked_sub(u32::try_from(bytes.len().next_multiple_of(4)).ok()?)?;
            memory.write(Space::Stack, top.into(), bytes).ok().map(|()| top)
        };
        let name = self.sources.files()[0].name.as_bytes();
        let strings =
            [name].into_iter().chain(args.iter().map(Vec::as_slice)).map(Some).chain([None]);
        let mut table = Vec::new();
        for text in strings.chain(env.iter().map(|entry| Some(&entry[..]))).chain([None]) {
            table.extend(text.map_or(Some(0), |text| push(&[text, b"\0"].concat()))?.to_le_bytes());
        }
        let argc = args.len() as u32 + 1;
        let argv = push(&table)?;
        let process = ProcessArguments { argc, argv, envp: argv + 4 * (argc + 1) };
        Some((process, push([argc, argv, process.envp].map(u32::to_le_bytes).as_flattened())?))
    }
}

impl Guest for Program {
    fn start(&self, invocation: Invocation, options: &Options) -> Result<Start<'_>, Error> {
        let refused = |cause| Error::io("reserve the program's memory", &cause);
        let mut memory = self.image.map(options.wants_guard_pages()).map_err(refused)?;
        memory.map_symbols(self.code.taken_numbers().map_err(refused)?);
        let (process, top) =
            self.push_process(&memory, invocation).ok_or_else(super::arguments_do_not_fit)?;
        let module = Box::new(lower::PostfixModule::new(
            self,
            process,
            invocation.tracing,
            options.assumes_nothing,
        ));
        Ok(Start { module, memory, args: vec![top.into()] })
    }

    fn diagnostic(&self, pos: Pos, message: String) -> Diagnostic {
        self.text().diagnostic(pos, message)
    }

    fn place(&self, pos: Pos) -> String {
        self.sources.place(self.code.span(pos).start)
    }

    fn sources(&self) -> Option<&Sources> {
        Some(&self.sources)
    }

    fn span(&self, pos: Pos) -> Option<Span> {
        Some(self.code.span(pos))
    }

    fn instruction(&self, pos: Pos) -> String {
        self.text().instruction(pos)
    }

    fn show_cell(&self, bits: u64) -> String {
        // Addresses are easier to recognise in hex.
        if (bits as i32).unsigned_abs() < 1 << 20 {
            (bits as i32).to_string()
        } else {
            format!("{bits:#x}")
        }
    }

    fn explain(&self, kind: TrapKind, detail: u64) -> Option<String> {
        let address = detail as u32;
        Some(match kind {
            TrapKind::BadJump
                if self.code.index(address).is_some_and(|at| self.code.op(at) == Op::Invalid) =>
            {
                "control ran into data or off the end of the code; is a `RET` missing?".into()
            }
            TrapKind::BadLoad
            | TrapKind::BadStore
            | TrapKind::BadCall
            | TrapKind::BadJump
            | TrapKind::BadTensor => {
                format!("the address is {}", self.describe_address(address))
            }
            TrapKind::BadReturn => {
                format!("the top of the stack is {address:#x}, not the return address")
            }
            TrapKind::BadTensorIndex => {
                format!("the index is {}, and the size is {}", address as i32, detail >> 32)
            }
            TrapKind::HeapExhausted => {
                format!("no room for {detail} more bytes; `--heap` sets the limit")
            }
            TrapKind::DivisionOverflow => {
                "the quotient of -2147483648 and -1 does not fit 32 bits".into()
            }
            TrapKind::StackUnderflow => "more was popped than the whole stack holds".into(),
            _ => return None,
        })
    }

    fn findings(&self) -> Vec<(FuncId, Finding)> {
        let findings =
            check::check(self.text(), &self.image, &self.labels, &self.declared, Some(self.main));
        findings.into_iter().map(|(entry, finding)| (in_memory(entry), finding)).collect()
    }

    fn write_source(&self, only: Option<FuncId>, out: &mut dyn io::Write) -> io::Result<()> {
        let Some(id) = only else { return self.sources.write(None, out) };
        let mut indices: Vec<_> = self
            .code
            .blocks(routine_of(id), false, &code::Scope::Component)
            .into_iter()
            .flat_map(|block| block.ops)
            .map(|(_, at)| at)
            .collect();
        indices.sort_unstable();
        for at in indices.into_iter().filter(|&at| self.code.pos(at) != Pos::NONE) {
            if let Some(label) = self.labels.at(CODE_START + at as u32) {
                writeln!(out, "LABEL {label}")?;
            }
            writeln!(out, "{}", self.instruction(self.code.pos(at)))?;
        }
        Ok(())
    }
}
