//! A program at each stage of its translation.

use std::io::Write;

use cairn_runtime::Context;

use super::Program;
use super::link::{machine7, postfix};
use super::listing::Lister;
use crate::front::{Invocation, Start};
use crate::ir::{FuncId, Module, Unwind, write_lines};
use crate::options::{Language, Stage};
use crate::source::{Diagnostic, Error, ErrorKind, nearest};

impl Program {
    /// Writes every routine at `stage`, or only the one named, with the source beside the code.
    /// The code of a whole Machine #7 program ends with its [kernel](Self::dump_kernel).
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
        match stage {
            Stage::Source => self.guest.write_source(selected, &mut out).map_err(failed)?,
            Stage::Object => {
                let object =
                    self.guest.object().filter(|_| selected.is_none()).ok_or_else(|| {
                        Diagnostic::new("only a whole Machine #7 program has an object to show")
                            .error(ErrorKind::Usage)
                    })?;
                object.write_words(&mut out).map_err(failed)?
            }
            _ => {
                let context = Context { memory, ..Context::default() };
                let unwind = Unwind::default();
                let mut lister = Lister::new(&*module, &context, &unwind, &self.options);
                let quote =
                    |pos| Some(format!("{}  {}", self.guest.place(pos), self.guest.excerpt(pos)));
                for id in selected.map_or_else(|| module.routines(), |id| vec![id]) {
                    for function in lister.functions(id, stage) {
                        write_lines(lister.lines(function, stage)?, quote, &mut out)
                            .map_err(failed)?;
                    }
                }
                if selected.is_none() && self.guest.object().is_some() {
                    self.dump_kernel(stage, &mut out)?;
                }
            }
        }
        out.flush().map_err(failed)
    }

    /// Writes the kernel that relocated the program when it was loaded, with its formula's
    /// operators beside the code. That kernel patches each `CALL` of Machine #7, and each `SADDR` of
    /// Postfix. Stacker has none.
    pub fn dump_kernel(&self, stage: Stage, mut out: impl Write) -> Result<(), Error> {
        match self.language {
            Language::Machine7 | Language::Machine7Source => {
                machine7::dump_kernel(stage, &self.options, &mut out)
            }
            Language::Postfix => postfix::dump_kernel(stage, &self.options, &mut out),
            Language::Stacker => {
                let problem = Diagnostic::new("Stacker has no relocations, and so no kernel");
                Err(problem.error(ErrorKind::Usage))
            }
        }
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
