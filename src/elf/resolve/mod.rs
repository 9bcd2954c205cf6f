//! The third phase: decides which objects take part, and what each global name stands for.

mod abi;
mod candidates;
mod dependencies;
mod exports;
mod groups;
mod libraries;
mod linker_symbol;
mod mention;
mod names;
mod reports;
mod resolved;
mod select;
mod undefined;

pub use linker_symbol::LinkerSymbol;
pub use names::Versioned;
pub use reports::cross_references;
pub use resolved::{
    Claim, Definition, GlobalFlags, Key, Place, ProcessSymbol, Resolution, Resolved,
};
pub use undefined::{ProcessLookup, describe_undefined};

use cranelift_entity::PrimaryMap;

use self::dependencies::Dependencies;
use super::args::{Format, Kind};
use super::ids::FileId;
use super::input::{Context, File, Note};
use crate::source::{Diagnostic, Error, ErrorKind, Sources};

/// With `process`, what stays undefined is bound to this process's symbols.
pub fn resolve<'a>(
    cx: Context<'a>,
    files: &'a PrimaryMap<FileId, File<'a>>,
    process: Option<ProcessLookup>,
) -> Result<Resolved<'a>, Error> {
    let (reader, units) = candidates::read(cx, files)?;
    cx.clock.end("read");
    let mut link = select::select(reader, units)?;
    reports::trace_symbols(&link);
    reports::warn_of_commons(&link);
    abi::combine(&mut link)?;
    undefined::bind_versions(&mut link);
    libraries::choose_needed(&mut link);
    let dependencies = Dependencies::load(&mut link);
    choose_loader(&mut link)?;
    undefined::define_linker_symbols(&mut link);
    if let Some(find) = process {
        undefined::bind_to_process(&mut link, find);
    }
    undefined::check_assignments(&mut link)?;
    undefined::check_required(&link)?;
    exports::decide(&mut link)?;
    abi::find_variant_calls(&mut link);
    dependencies.check_references(&link)?;
    if let Some(path) = &cx.settings.retained_symbols {
        let list = Sources::decode(std::slice::from_ref(cx.arena.open(path)?))?;
        let text = cx.arena.keep(list.files()[0].text.to_vec());
        link.retained = Some(text.split(u8::is_ascii_whitespace).collect());
    }
    if let Some(metadata) = &cx.settings.package_metadata {
        link.notes.push(Note::package(cx, metadata.as_encoded_bytes()));
    }
    Ok(link)
}

fn choose_loader(link: &mut Resolved) -> Result<(), Error> {
    let Context { settings, machine, linker, .. } = link.cx;
    let has_libraries = link.is_needed.values().any(|&is_needed| is_needed);
    link.is_dynamic = settings.kind.is_pic() || has_libraries;
    if link.is_dynamic && linker.format != Format::Executable {
        let problem = Diagnostic::new("a flat binary cannot be dynamic or position-independent");
        return Err(problem.help("link it with -static and -no-pie").error(ErrorKind::Usage));
    }
    let wants_loader = has_libraries || settings.interpreter.is_some() || !settings.is_static;
    if link.is_dynamic
        && settings.kind != Kind::Shared
        && wants_loader
        && !settings.omits_interpreter
    {
        let given = settings.interpreter.as_ref().map(|path| path.as_encoded_bytes());
        let path =
            given.or(machine.interpreter.as_ref().map(String::as_bytes)).ok_or_else(|| {
                Diagnostic::new(format!("the table of {} names no `interpreter`", machine.name))
                    .help("pass -dynamic-linker")
                    .error(ErrorKind::Link)
            })?;
        link.interpreter = Some(path);
    }
    Ok(())
}
