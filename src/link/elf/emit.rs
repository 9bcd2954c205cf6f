//! Copies and relocates sections in parallel.
//!
//! The output is cut into jobs that fit a core's cache. Each is built in a reused buffer and handed
//! to the sink, so a file is written without a page fault, and a full disk is an ordinary error.
//!
//! A large section is cut too, where its records move on to a new site. Nothing is assumed about
//! their order: the kernel checks every access against the part it was given. So if all parts
//! succeed, each record touched only its own part, and the result is that of one pass in order.
//! If any part fails, the section is done again whole, and only that pass reports errors.

use std::io;
use std::ops::Range;

use super::object::{Id, Section};
use super::patcher::Patcher;
use super::record;
use super::report::Failure;
use crate::reloc::Machine;
use crate::source::{Error, ErrorKind};

/// About how many bytes, of contents and records together, make a job.
const JOB_BYTES: usize = 512 << 10;
/// Wider gaps between sections are not written, and stay holes.
const WIDEST_GAP: u64 = 4096;

/// Takes bytes for an offset of an output that starts as zeros.
pub(super) type Sink<'a> = dyn Fn(u64, &[u8]) -> Result<(), Error> + Sync + 'a;

struct Part {
    section: Id,
    /// Where the whole section starts in the output.
    origin: u64,
    bytes: Range<usize>,
    records: Range<usize>,
}

impl Part {
    fn extent(&self) -> Range<u64> {
        self.origin + self.bytes.start as u64..self.origin + self.bytes.end as u64
    }
}

pub(super) fn emit(patcher: &Patcher, sink: &Sink) -> Result<(), Error> {
    let (plan, mut parts) = (patcher.addresses.plan, Vec::new());
    for output in &patcher.addresses.layout.sections {
        for &(id, offset) in &output.members {
            cut(plan.link.machine, plan.link.section(id), |bytes, records| {
                parts.push(Part { section: id, origin: output.offset + offset, bytes, records });
            });
        }
    }
    let mut weight = 0;
    let jobs: Vec<_> = parts
        .chunk_by(|before, after| {
            weight += before.bytes.len() + before.records.len() * record::stride(plan.link.machine);
            let gap = after.extent().start.wrapping_sub(before.extent().end);
            let joins = weight < JOB_BYTES / 2 && gap <= WIDEST_GAP;
            weight = if joins { weight + gap as usize } else { 0 };
            joins
        })
        .collect();

    let failed =
        plan.workers.map_with(&jobs, Vec::new, |buffer, job| run(patcher, job, buffer, sink));
    let mut failed = failed.into_iter().collect::<Result<Vec<_>, _>>()?.concat();
    failed.dedup();
    let mut failures = Failures::default();
    for (id, origin) in failed {
        sink(origin, &redo(patcher, id, &mut failures)?)?;
    }
    let Failures { first, count } = failures;
    Error::check(ErrorKind::Link, 0..count, |index| first[index].describe(patcher))
}

/// Passes `part` the bytes and the records of each part of a section.
fn cut(machine: Machine, section: &Section, mut part: impl FnMut(Range<usize>, Range<usize>)) {
    let (len, count) = (section.data.len(), section.records.len() / record::stride(machine));
    let site = |index| record::at(machine, &section.records, index).offset;
    let parts = (len + section.records.len()).div_ceil(JOB_BYTES);
    let (mut start, mut first) = (0, 0);
    for nth in 1..parts {
        let next = count * nth / parts;
        let end = if count == 0 { (len / parts * nth) as u64 } else { site(next) };
        let is_new_site = count == 0 || next > first && site(next - 1) < end;
        if is_new_site && (start as u64) < end && end < len as u64 {
            part(start..end as usize, first..next);
            (start, first) = (end as usize, next);
        }
    }
    if parts > 0 {
        part(start..len, first..count);
    }
}

fn reserve(buffer: &mut Vec<u8>, len: usize) -> Result<(), Error> {
    buffer.clear();
    buffer
        .try_reserve(len)
        .map_err(|_| Error::io("copy a section", &io::ErrorKind::OutOfMemory.into()))
}

/// Does one job. Gives the sections in which a record failed, with their offsets.
fn run(
    patcher: &Patcher,
    job: &[Part],
    buffer: &mut Vec<u8>,
    sink: &Sink,
) -> Result<Vec<(Id, u64)>, Error> {
    let (start, mut failed) = (job[0].extent().start, Vec::new());
    reserve(buffer, (job[job.len() - 1].extent().end - start) as usize)?;
    for part in job {
        let at = (part.extent().start - start) as usize;
        buffer.resize(at, 0);
        buffer.extend_from_slice(
            &patcher.addresses.plan.link.section(part.section).data[part.bytes.clone()],
        );
        if patcher
            .apply(part.section, part.records.clone(), &mut buffer[at..], part.bytes.start)?
            .is_some()
        {
            failed.push((part.section, part.origin));
        }
    }
    sink(start, buffer).map(|()| failed)
}

/// As many failures as an error shows, and the count of all.
#[derive(Default)]
struct Failures {
    first: Vec<Failure>,
    count: usize,
}

/// Relocates a whole section, going on past failures, with a spare byte for bytewise rules.
fn redo(patcher: &Patcher, id: Id, failures: &mut Failures) -> Result<Vec<u8>, Error> {
    let (plan, mut bytes) = (patcher.addresses.plan, Vec::new());
    let data = &plan.link.section(id).data;
    reserve(&mut bytes, data.len() + 1)?;
    bytes.extend(data.iter().chain(&[0]));
    let spares: Vec<_> = (plan.link.objects[id.object].records(id.index))
        .map(|record| plan.table.get(record.kind).is_some_and(|rule| rule.bytewise))
        .collect();
    let mut next = 0;
    for run in spares.chunk_by(|a, b| a == b) {
        let (end, window) = (next + run.len(), &mut bytes[..data.len() + usize::from(run[0])]);
        while let Some((record, cause)) = patcher.apply(id, next..end, window, 0)? {
            if failures.count < Error::SHOWN {
                failures.first.push(Failure { section: id, record, cause });
            }
            (failures.count, next) = (failures.count + 1, record + 1);
        }
        next = end;
    }
    bytes.pop();
    Ok(bytes)
}
