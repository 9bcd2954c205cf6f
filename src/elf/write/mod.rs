//! The last phase: the output's size is checked, and then its bytes are produced.

mod build_id;
mod code_symbols;
mod compile;
mod compress;
mod emit;
mod headers;
mod jobs;
mod kept_records;
mod loader;
mod make_rule;
mod map;
mod patcher;
mod plt;
mod report;
mod sframe;
mod sink;
mod symbol;
mod symtab;
mod synthetic;
mod thunks;

use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use rustc_hash::FxHashMap;

use build_id::Digest;
pub use compile::{LinkKernel, compile, kernel_listing};
use emit::JobBuffers;
use headers::{ElfMetadata, LateContents, LateSections};
use jobs::{Job, Work};
pub use make_rule::make_rule;
pub use map::map;
use patcher::Patcher;
use sink::Sink;
pub use symtab::OutputSymtab;
use symtab::SymbolGroup;

use super::args::{BuildId, Format};
use super::ids::OutputSectionId;
use super::input::ADDRESS_SPACE;
use super::layout::{BUILD_ID_HEADER, Image, Synthetic};
use crate::output::{Output, OutputFile, allocate};
use crate::source::{Diagnostic, Error, ErrorKind};

/// An output whose size is known, and none of which is written yet.
pub struct Writer<'a> {
    pub patcher: Patcher<'a>,
    jobs: Vec<Job<'a>>,
    metadata: ElfMetadata,
}

enum Task<'a> {
    Job(&'a Job<'a>),
    Symbols(&'a SymbolGroup),
}

impl<'a> Writer<'a> {
    pub fn new(
        image: &'a Image<'a>,
        compiled: &'a LinkKernel,
        mut symbols: Option<OutputSymtab>,
    ) -> Result<Self, Error> {
        let limit = image.cx.linker.max_image.min(ADDRESS_SPACE);
        check_size(image.layout.size, limit)?;
        let (jobs, patcher) =
            image.cx.workers.join(|| jobs::jobs(image), || Patcher::new(image, compiled));
        let mut late =
            LateSections { compressed: compressed_sections(&patcher, limit)?, records: Vec::new() };
        if let Some(table) = &mut symbols {
            table.add_locals(code_symbols::all(image));
            if image.cx.settings.emits_records {
                late.records = kept_records::tables(image, table);
            }
        }
        let metadata = match image.cx.linker.format {
            Format::Executable => ElfMetadata::new(image, symbols, late)?,
            _ => ElfMetadata { pieces: Vec::new(), symbols: None, size: image.layout.size },
        };
        check_size(metadata.size, limit)?;
        Ok(Self { patcher, jobs, metadata })
    }

    fn to_sink(&self, sink: &Sink) -> Result<(), Error> {
        let image = self.patcher.image;
        let note = image.layout.locate_synthetic(Synthetic::BuildId);
        let (Some((section, _)), Some(BuildId::Hash(size))) = (note, &image.cx.settings.build_id)
        else {
            return self.write_all(sink);
        };
        let digest = Digest::default();
        self.write_all(&|offset, bytes| {
            digest.add(offset, bytes);
            sink(offset, bytes)
        })?;
        sink(image.layout.sections[section].offset + BUILD_ID_HEADER, &digest.finish(*size))
    }

    fn write_all(&self, sink: &Sink) -> Result<(), Error> {
        let image = self.patcher.image;
        let ElfMetadata { pieces, symbols, .. } = &self.metadata;
        // Synthetic sections cannot be split into jobs, so start them first, or one could finish
        // last alone.
        let (own, copied): (Vec<_>, Vec<_>) =
            self.jobs.iter().partition(|job| matches!(job.work, Work::Synthetic(_)));
        let groups = symbols.iter().flat_map(|(table, _)| &table.groups).map(Task::Symbols);
        let tasks: Vec<_> = own
            .into_iter()
            .map(Task::Job)
            .chain(groups)
            .chain(copied.into_iter().map(Task::Job))
            .collect();
        let unfinished = image.cx.workers.map_with(tasks, JobBuffers::default, |buffers, task| {
            match (task, symbols) {
                (Task::Job(job), _) => emit::run(&self.patcher, job, buffers, sink),
                (Task::Symbols(group), Some((table, offsets))) => table
                    .write(image, group, *offsets, &mut buffers.symbols, sink)
                    .map(|()| Vec::new()),
                (Task::Symbols(_), None) => Ok(Vec::new()),
            }
        });
        let unfinished = unfinished.into_iter().collect::<Result<Vec<_>, _>>()?.concat();
        emit::finish(&self.patcher, unfinished, sink)?;
        pieces.iter().try_for_each(|(offset, bytes)| sink(*offset, bytes))
    }

    /// `memory` is zeroed, and large enough.
    pub fn to_memory(&self, memory: &mut [u8]) -> Result<(), Error> {
        self.to_sink(&sink::into_memory(memory))
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let mut bytes = zeros(self.metadata.size)?;
        self.to_memory(&mut bytes).map(|()| bytes)
    }

    pub fn to_file(&self, opened: OutputFile, output: &Output) -> Result<(), Error> {
        let failed = |cause| output.failed(&cause);
        let file = match opened {
            OutputFile::Draft(file) => file,
            OutputFile::Stream(mut file) => {
                return file.write_all(&self.to_bytes()?).map_err(failed);
            }
        };
        // An output that is mostly gaps stays sparse.
        let in_sections: u64 = self.jobs.iter().map(|job| job.size).sum();
        let is_dense = in_sections >= self.patcher.image.layout.size / 2;
        if is_dense {
            allocate(file, self.metadata.size)
        } else {
            file.set_len(self.metadata.size)
        }
        .map_err(failed)?;
        self.to_sink(&|offset, bytes| file.write_all_at(bytes, offset).map_err(failed))
    }
}

fn zeros(size: u64) -> Result<Vec<u8>, Error> {
    let no_room = |()| Error::io("hold the output", &io::ErrorKind::OutOfMemory.into());
    bytemuck::try_zeroed_vec(size as usize).map_err(no_room)
}

/// Writes each section that is to be compressed to memory, and compresses it.
fn compressed_sections(
    patcher: &Patcher,
    limit: u64,
) -> Result<FxHashMap<OutputSectionId, LateContents>, Error> {
    let image = patcher.image;
    let mut sections = FxHashMap::default();
    let Some(method) = image.cx.settings.compression else { return Ok(sections) };
    for (id, section) in &image.layout.sections {
        if section.size == 0 || !section.is_compressed(image.cx) {
            continue;
        }
        check_size(section.size, limit)?;
        let mut bytes = zeros(section.size)?;
        let mut jobs = Vec::new();
        jobs::add_section(image, section, &mut jobs);
        emit::run_all(patcher, &jobs, &sink::into_memory(&mut bytes))?;
        let contents = match compress::compress(image.cx, method, &bytes, section.align) {
            Some(bytes) => LateContents { bytes, method: Some(method) },
            None => LateContents { bytes, method: None },
        };
        sections.insert(id, contents);
    }
    Ok(sections)
}

fn check_size(size: u64, limit: u64) -> Result<(), Error> {
    if size <= limit {
        return Ok(());
    }
    let message = format!("the output image needs {size} bytes, over the limit of {limit}");
    Err(Diagnostic::new(message).help("raise it with --max-image").error(ErrorKind::Limit))
}
