//! Runs the phases in order.

use super::args::{InputSpec, Linker};
use super::gc;
use super::input::{Context, File, open_all};
use super::layout::{Image, lay_out};
use super::resolve::{ProcessLookup, resolve};
use super::scan::{self, Plan};
use super::support::{Arena, Clock, Log, Workers};
use super::write::{self, OutputSymtab, Writer};
use crate::source::{Diagnostic, Error, ErrorKind};
use crate::{Input, Output, Stats};

/// A guess at a file's size, by which to choose how many threads open the files.
const USUAL_INPUT_BYTES: usize = 32 << 10;

/// Takes a link as far as it goes without addresses, and lets `finish` do the rest.
pub fn with_plan<T>(
    linker: &Linker,
    inputs: &[InputSpec],
    log: &Log,
    process: Option<ProcessLookup>,
    finish: impl FnOnce(&mut Plan) -> Result<(T, Stats), Error>,
) -> Result<(T, Stats), Error> {
    let clock = &Clock::start();
    let arena = Arena::default();
    let mut workers = Workers::default();
    workers.grow(linker.threads, inputs.len() * USUAL_INPUT_BYTES);
    let (files, machine) = open_all(linker, inputs, &arena, &workers)?;
    workers.grow(linker.threads, files.values().map(File::likely_work).sum());
    let settings = &linker.settings;
    let cx = Context {
        linker,
        settings,
        machine: &machine,
        arena: &arena,
        workers: &workers,
        log,
        clock,
    };
    clock.end("open");
    let link = resolve(cx, &files, process)?;
    clock.end("resolve");
    let load = clock.elapsed();
    let live = gc::collect(link)?;
    clock.end("gc");
    let mut plan = scan::plan(live)?;
    clock.end("scan");
    let relocations = plan.usage.total();
    let (result, of_kernel) = finish(&mut plan)?;
    clock.end_writing(workers.count());
    let relocation_types = plan.usage.counts_by_type();
    let link = clock.elapsed().saturating_sub(load + of_kernel.compile);
    if settings.frees_nothing {
        std::mem::forget(plan);
        std::mem::forget(files);
        std::mem::forget(arena);
    }
    Ok((
        result,
        Stats { load, link, relocations, phases: clock.phases(), relocation_types, ..of_kernel },
    ))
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
    // Much of layout is on one thread, so another does what needs no addresses.
    let aside = || (write::compile(plan), OutputSymtab::count(plan));
    let ((compiled, symbols), layout) = cx.workers.join(aside, || lay_out(plan, base));
    let compiled = compiled?;
    let layout = layout?;
    let are_fatal = cx.settings.warnings_are_fatal && !cx.settings.hides_warnings;
    if are_fatal && cx.log.warnings().next().is_some() {
        return Err(
            Diagnostic::new("--fatal-warnings makes warnings errors").error(ErrorKind::Link)
        );
    }
    let image = Image::new(plan, &layout)?;
    let writer = Writer::new(&image, &compiled, symbols)?;
    cx.clock.end("layout");
    let written = write(&writer)?;
    let stats = compiled.kernel.stats();
    if cx.settings.frees_nothing {
        std::mem::forget(writer);
        std::mem::forget(layout);
    }
    Ok((written, stats))
}

/// Writes the output, and reports such as its map. If the link fails, no file changes.
pub fn write_files(
    writer: &Writer,
    output: &Output,
    reports: &[(&Output, String)],
) -> Result<(), Error> {
    let output = &output.replacing_link();
    if reports.iter().any(|(report, _)| report.is_same_file(output)) {
        let problem =
            Diagnostic::new("a report, such as the map, and the output are the same file");
        return Err(problem.error(ErrorKind::Io(std::io::ErrorKind::InvalidInput)));
    }
    let old = output.hold();
    output.replace(0o777, |opened| {
        writer.to_file(opened, output)?;
        reports.iter().try_for_each(|(report, text)| report.write(text.as_bytes()))
    })?;
    release(writer.patcher.image.cx, old);
    Ok(())
}

/// Freeing the old output and unmapping the inputs each take as long as a phase. Left to the end of the
/// process, both would be on one thread.
fn release(cx: Context, old_output: Option<std::fs::File>) {
    enum Chore<'a> {
        Close(std::fs::File),
        Unmap(&'a Input),
    }
    // Each `madvise` causes a TLB shootdown on the other cores, so only large files are worth it.
    let is_worthwhile = |input: &&Input| cx.workers.count() > 1 && input.bytes().len() >= 256 << 10;
    let inputs = cx.arena.inputs().filter(is_worthwhile).map(Chore::Unmap);
    let chores: Vec<_> = old_output.map(Chore::Close).into_iter().chain(inputs).collect();
    cx.workers.map(chores, |chore| match chore {
        Chore::Close(file) => drop(file),
        Chore::Unmap(input) => input.release(0, input.bytes().len()),
    });
}
