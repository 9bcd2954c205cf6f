//! A program at each stage of its translation.

use std::cell::RefCell;
use std::io::Write;

use cairn_runtime::Context;
use rustc_hash::FxHashMap;

use super::Program;
use crate::engine::cannot_compile;
use crate::front::{Invocation, Start};
use crate::ir::{FuncId, Function, Layout, Listing, Module, Unwind, confirm};
use crate::jit::{Format, Jit};
use crate::opt::{ALL_STEPS, Library, Optimizer};
use crate::source::{Diagnostic, Error, ErrorKind, nearest, printable};

/// How far a program has been translated. Apart from `Source`, these are for people to read, and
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
}

/// With no run to learn from, any callee may be hot.
/// The sizes are kept, since a routine may be called from many places.
struct Unprofiled<'a>(&'a dyn Module, RefCell<FxHashMap<FuncId, usize>>);

impl Library for Unprofiled<'_> {
    fn function(&self, id: FuncId) -> Function {
        self.0.function(id)
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        Some(*self.1.borrow_mut().entry(id).or_insert_with(|| self.0.function(id).size()))
    }

    fn calls(&self, _: FuncId) -> Option<u64> {
        None
    }
}

impl Program {
    /// Writes every routine at `stage`, or only the one named, with the source beside the code.
    pub fn dump(
        &self,
        stage: Stage,
        routine: Option<&str>,
        mut out: impl Write,
    ) -> Result<(), Error> {
        let failed = |cause| Error::io("write the listing", &cause);
        let Start { module, memory, .. } =
            self.guest.start(Invocation::default(), &self.options)?;
        let selected = routine.map(|name| select(&*module, name)).transpose()?;
        if stage == Stage::Source {
            return self
                .guest
                .write_source(selected, &mut out)
                .and_then(|()| out.flush())
                .map_err(failed);
        }
        let describe =
            |pos| printable(&format!("{}  {}", self.guest.place(pos), self.guest.excerpt(pos)));
        let (context, unwind) = (Context { memory, ..Context::default() }, Unwind::default());
        let layout = Layout::of(&context.memory);
        let steps = self.options.optimizer_steps.unwrap_or(ALL_STEPS);
        let mut optimizer = Optimizer::new(self.options.inline, steps);
        let library = Unprofiled(&*module, RefCell::default());
        let mut jit = None;
        for id in selected.map_or_else(|| module.routines(), |id| vec![id]) {
            let functions = match stage {
                Stage::Ir => vec![module.function(id)],
                _ => optimizer.routine(&library, &layout, id),
            };
            for mut function in functions {
                let name = |id| printable(&module.name(id));
                let text = if matches!(stage, Stage::Clif | Stage::Asm) {
                    let name = Listing::name_of(function.id, &name);
                    let jit = jit.get_or_insert_with(|| Jit::new(&context, &unwind, 0));
                    let format = if stage == Stage::Clif { Format::Clif } else { Format::Assembly };
                    let code = (jit.as_mut().map_err(|failure| failure.clone()))
                        .and_then(|(_, compiler)| {
                            compiler.listing(function, &layout, format, &describe)
                        })
                        .map_err(|failure| cannot_compile(&format!("`{name}`"), failure))?;
                    format!("{name}:\n{code}")
                } else {
                    if steps == ALL_STEPS {
                        confirm(&mut function, &layout);
                    }
                    Listing { function: &function, name: &name, describe: Some(&describe) }
                        .to_string()
                };
                writeln!(out, "{text}").map_err(failed)?;
            }
        }
        out.flush().map_err(failed)
    }
}

fn select(module: &dyn Module, name: &str) -> Result<FuncId, Error> {
    let named: Vec<_> = module.routines().into_iter().map(|id| (id, module.name(id))).collect();
    named
        .iter()
        .find(|(_, each)| each == name || each.split('/').any(|part| part == name))
        .map(|&(id, _)| id)
        .ok_or_else(|| {
            let similar = nearest(name, named.iter().map(|(_, each)| each.as_str()));
            Diagnostic::new(format!("there is no routine `{name}`"))
                .suggesting(similar)
                .error(ErrorKind::Usage)
        })
}
