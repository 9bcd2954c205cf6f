//! Does the jobs: copies and relocates sections, in parallel.
//!
//! Each is built in a reused buffer and handed to the sink, so a file is written without a page
//! fault, and a full disk is an ordinary error.
//!
//! Nothing is assumed about the order of a large section's records: the kernel checks every access
//! against the part it was given. So if all parts succeed, each record touched only its own part,
//! and the result is that of one pass in order. If any part fails, the section is done again whole,
//! and only that pass reports errors.

use std::io;
use std::ops::Range;
use std::time::Instant;

use object::elf;

use super::jobs::{Job, Work};
use super::patcher::Patcher;
use super::report::FailedRelocation;
use super::sink::Sink;
use super::{symtab, synthetic, thunks};
use crate::elf::ids::SectionId;
use crate::elf::layout::Member;
use crate::reloc::Traits;
use crate::source::{Error, ErrorKind};

/// A section in which a record failed, and its offset in the output.
pub type Unfinished = (SectionId, u64);

/// What a thread reuses from job to job.
#[derive(Default)]
pub struct JobBuffers {
    bytes: Vec<u8>,
    records: Vec<u8>,
    pub symbols: symtab::SymtabBuffers,
}

impl JobBuffers {
    fn start(&mut self, size: u64) -> Result<(), Error> {
        self.bytes.clear();
        let no_room = |_| Error::io("copy a section", &io::ErrorKind::OutOfMemory.into());
        self.bytes.try_reserve(size as usize).map_err(no_room)
    }

    /// Relocates a part of a section that has been copied to `at`. Tells whether that succeeded.
    fn relocate(
        &mut self,
        patcher: &Patcher,
        id: SectionId,
        at: usize,
        bytes: Range<usize>,
        records: Range<usize>,
    ) -> Result<bool, Error> {
        let part = &mut self.bytes[at..][..bytes.len()];
        if !records.is_empty() {
            let records = patcher.prepare(id, records, part, bytes.start, &mut self.records);
            if patcher.apply(id, records, 0, part, bytes.start)?.is_some() {
                return Ok(false);
            }
        }
        thunks::add_jumps(patcher, id, part, bytes.start as u64)?;
        Ok(true)
    }
}

pub fn run(
    patcher: &Patcher,
    job: &Job,
    buffers: &mut JobBuffers,
    sink: &Sink,
) -> Result<Vec<Unfinished>, Error> {
    let image = patcher.image;
    let mut unfinished = Vec::new();
    buffers.start(job.size)?;
    match &job.work {
        Work::Members(output, members) => {
            // Other members have their own jobs, unless they are empty.
            let inputs = output.members[members.clone()].iter().filter_map(|&(member, within)| {
                let Member::Input(id) = member else { return None };
                Some((id, image.link.section(id), output.offset + within))
            });
            for (_, section, origin) in inputs.clone() {
                let gap = buffers.bytes.len();
                buffers.bytes.resize((origin - job.offset) as usize, 0);
                if output.flags.contains(elf::SHF_EXECINSTR) {
                    image.cx.machine.fill_with_no_ops(&mut buffers.bytes[gap..]);
                }
                buffers.bytes.extend_from_slice(section.data);
            }
            let started = Instant::now();
            for (id, section, origin) in inputs {
                let at = (origin - job.offset) as usize;
                let count = image.cx.records().count(section.records);
                if !buffers.relocate(patcher, id, at, 0..section.data.len(), 0..count)? {
                    unfinished.push((id, origin));
                }
            }
            image.cx.clock.add_relocating(started.elapsed());
        }
        Work::Part { section, origin, bytes, records } => {
            buffers.bytes.extend_from_slice(&image.link.section(*section).data[bytes.clone()]);
            let started = Instant::now();
            if !buffers.relocate(patcher, *section, 0, bytes.clone(), records.clone())? {
                unfinished.push((*section, *origin));
            }
            image.cx.clock.add_relocating(started.elapsed());
        }
        Work::Padding => {
            buffers.bytes.resize(job.size as usize, 0);
            image.cx.machine.fill_with_no_ops(&mut buffers.bytes);
        }
        Work::Strings(pool, run) => pool.stored(run).for_each(|piece| {
            buffers.bytes.resize(buffers.bytes.len().next_multiple_of(pool.align as usize), 0);
            buffers.bytes.extend_from_slice(piece);
        }),
        Work::Synthetic(which) => synthetic::contents(patcher, *which, &mut buffers.bytes)?,
        Work::Thunks(island) => thunks::island(patcher, island, &mut buffers.bytes)?,
        Work::CannotUnwind(code, address) => {
            synthetic::cannot_unwind(patcher, *code, *address, &mut buffers.bytes)?
        }
    }
    debug_assert!(buffers.bytes.len() as u64 <= job.size, "a job keeps to its own stretch");
    sink(job.offset, &buffers.bytes).map(|()| unfinished)
}

/// Does all of `jobs`, and reports the records that fail.
pub fn run_all(patcher: &Patcher, jobs: &[Job], sink: &Sink) -> Result<(), Error> {
    let workers = patcher.image.cx.workers;
    let unfinished = workers
        .map_with(jobs, JobBuffers::default, |buffers, job| run(patcher, job, buffers, sink));
    finish(patcher, unfinished.into_iter().collect::<Result<Vec<_>, _>>()?.concat(), sink)
}

/// Does these sections again whole, and fails with every record that still does.
pub fn finish(
    patcher: &Patcher,
    mut unfinished: Vec<Unfinished>,
    sink: &Sink,
) -> Result<(), Error> {
    unfinished.dedup();
    let mut failures = Failures::default();
    let mut buffers = JobBuffers::default();
    for (id, origin) in unfinished {
        redo(patcher, id, &mut buffers, &mut failures)?;
        sink(origin, &buffers.bytes)?;
    }
    let Failures { first, count } = failures;
    Error::check(ErrorKind::Link, 0..count, |index| first[index].describe(patcher))
}

/// As many failures as an error shows, and the count of all.
#[derive(Default)]
struct Failures {
    first: Vec<FailedRelocation>,
    count: usize,
}

/// Relocates a whole section, going on past failures. `BYTEWISE` rows get one byte of padding, because
/// their two-byte accesses may reach one byte past the section's end.
fn redo(
    patcher: &Patcher,
    id: SectionId,
    buffers: &mut JobBuffers,
    failures: &mut Failures,
) -> Result<(), Error> {
    let plan = patcher.image.plan;
    let format = plan.link.cx.records();
    let section = plan.link.section(id);
    let facts = &plan.usage.objects[id.object].facts;
    let traits: Vec<_> = (format.all(section.records))
        .map(|record| {
            let chosen =
                plan.usage.rules.choose(&record, *facts.get(record.symbol)?, section.data)?;
            Some(plan.usage.rules.variants[chosen].rule.traits)
        })
        .map(Option::unwrap_or_default)
        .collect();
    buffers.start(section.data.len() as u64 + 1)?;
    let bytes = &mut buffers.bytes;
    bytes.extend(section.data.iter().chain(&[0]));
    let records = patcher.prepare(id, 0..traits.len(), bytes, 0, &mut buffers.records);

    let mut next = 0;
    while let Some(first) = traits.get(next) {
        let has_spare = first.contains(Traits::BYTEWISE);
        let mut end = next;
        while traits.get(end).is_some_and(|it| it.contains(Traits::BYTEWISE) == has_spare) {
            end = traits.len().min(end + 1 + usize::from(traits[end].contains(Traits::CONSUMES)));
        }
        let window = &mut bytes[..section.data.len() + usize::from(has_spare)];
        while let Some((record, cause)) =
            patcher.apply(id, &records[..end * format.stride()], next, window, 0)?
        {
            if failures.count < Error::SHOWN {
                failures.first.push(FailedRelocation { section: id, record, cause });
            }
            failures.count += 1;
            next = record + 1 + usize::from(traits[record].contains(Traits::CONSUMES));
        }
        next = end;
    }
    bytes.pop();
    thunks::add_jumps(patcher, id, bytes, 0)
}
