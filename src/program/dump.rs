//! A program at each stage of its translation.

use std::io::{self, Write};

use cairn_runtime::Context;

use super::Program;
use super::listing::{Lister, Stage};
use crate::front::{Invocation, Start};
use crate::ir::{FuncId, Line, Module, Unwind};
use crate::source::{Diagnostic, Error, ErrorKind, Pos, nearest, printable};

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
                for id in selected.map_or_else(|| module.routines(), |id| vec![id]) {
                    for function in lister.functions(id, stage) {
                        self.write_lines(lister.lines(function, stage)?, &mut out)
                            .map_err(failed)?;
                    }
                }
            }
        }
        out.flush().map_err(failed)
    }

    /// A comment quotes the source wherever its position changes.
    fn write_lines(&self, lines: Vec<Line>, out: &mut impl Write) -> io::Result<()> {
        let mut quoted = Pos::NONE;
        for Line { text, pos } in lines {
            if pos == Pos::NONE || pos == std::mem::replace(&mut quoted, pos) {
                writeln!(out, "{text}")?;
            } else {
                let source = format!("{}  {}", self.guest.place(pos), self.guest.excerpt(pos));
                writeln!(out, "{text:<47} ; {}", printable(&source))?;
            }
        }
        writeln!(out)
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
