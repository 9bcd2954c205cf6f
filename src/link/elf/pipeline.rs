//! Runs the phases in order.

use std::time::Instant;

use super::args::{InputSpec, Linker};
use super::gc;
use super::input::{Context, open_all};
use super::layout::{Image, lay_out};
use super::resolve::{ProcessLookup, resolve};
use super::scan::{self, Plan};
use super::support::{Arena, Log, Workers};
use super::write::{self, Writer};
use crate::source::{Diagnostic, Error, ErrorKind};
use crate::{Output, Stats};

/// Takes a link as far as it goes without addresses, and lets `finish` do the rest.
pub fn with_plan<T>(
    linker: &Linker,
    inputs: &[InputSpec],
    log: &Log,
    process: Option<ProcessLookup>,
    finish: impl FnOnce(Plan) -> Result<(T, Stats), Error>,
) -> Result<(T, Stats), Error> {
    let started = Instant::now();
    let arena = Arena::default();
    let (files, machine) = open_all(linker, inputs, &arena)?;
    let workers = Workers::new(linker.threads, files.iter().map(|it| it.input.bytes().len()).sum());
    let settings = &linker.settings;
    let cx = Context { linker, settings, machine: &machine, arena: &arena, workers: &workers, log };
    let link = resolve(cx, &files, process)?;
    let load = started.elapsed();
    let plan = scan::plan(gc::collect(link)?)?;
    let relocations = plan.usage.total();
    let (result, of_kernel) = finish(plan)?;
    let link = started.elapsed().saturating_sub(load + of_kernel.compile);
    Ok((result, Stats { load, link, relocations, ..of_kernel }))
}

/// Where the image starts, unless the command line says.
pub fn usual_base(plan: &Plan) -> u64 {
    let Context { linker, machine, .. } = plan.link.cx;
    match machine.image_base {
        _ if linker.settings.kind.is_pic() => 0,
        Some(base) if linker.image_base == Linker::default().image_base => base,
        _ => linker.image_base,
    }
}

/// Lays the plan out from `base` on, and lets `write` produce the output. The statistics are the
/// kernel's.
pub fn with_writer<T>(
    plan: &Plan,
    base: u64,
    write: impl FnOnce(&Writer) -> Result<T, Error>,
) -> Result<(T, Stats), Error> {
    let cx = plan.link.cx;
    let (compiled, layout) = cx.workers.join(|| write::compile(plan), || lay_out(plan, base));
    let (compiled, layout) = (compiled?, layout?);
    if cx.settings.warnings_are_fatal && cx.log.warnings().next().is_some() {
        return Err(
            Diagnostic::new("--fatal-warnings makes warnings errors").error(ErrorKind::Link)
        );
    }
    let image = Image::new(plan, &layout)?;
    let written = write(&Writer::new(&image, &compiled)?)?;
    Ok((written, compiled.kernel.stats()))
}

/// Writes the output, and reports such as its map. If the link fails, no file changes.
pub fn write_files(
    writer: &Writer,
    output: &Output,
    reports: &[(&Output, String)],
) -> Result<(), Error> {
    if reports.iter().any(|(report, _)| report.is_same_file(output)) {
        let problem =
            Diagnostic::new("a report, such as the map, and the output are the same file");
        return Err(problem.error(ErrorKind::Io(std::io::ErrorKind::InvalidInput)));
    }
    output.replace(0o777, |opened| {
        writer.to_file(opened, output)?;
        reports.iter().try_for_each(|(report, text)| report.write(text.as_bytes()))
    })
}
