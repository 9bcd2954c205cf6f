//! Divides the sections of the output into jobs that fit a core's cache.
//!
//! A job is one stretch of one output section, and no two overlap, so their order does not matter.
//! How they are cut depends on the link alone, and not on the number of threads.

use std::ops::Range;

use object::elf;

use crate::elf::ids::SectionId;
use crate::elf::input::Section;
use crate::elf::layout::{
    CodePosition, Image, Island, Member, OutputSection, PieceRun, Pool, Synthetic,
};

/// About how many bytes, of contents and records together, make a job.
const JOB_BYTES: usize = 512 << 10;
/// Wider gaps between sections are not written, and stay holes.
const WIDEST_GAP: u64 = 4096;

pub struct Job<'a> {
    /// In the output.
    pub offset: u64,
    pub size: u64,
    pub work: Work<'a>,
}

pub enum Work<'a> {
    /// Whole input sections: these members of an output section.
    Members(&'a OutputSection<'a>, Range<usize>),
    /// A part of a large one, which starts at `origin` in the output.
    Part {
        section: SectionId,
        origin: u64,
        bytes: Range<usize>,
        records: Range<usize>,
    },
    Padding,
    Strings(&'a Pool<'a>, &'a PieceRun),
    Synthetic(Synthetic),
    Thunks(&'a Island<'a>),
    /// With the entry's address.
    CannotUnwind(CodePosition, u64),
}

/// The jobs of all sections that have their place in the output.
pub fn jobs<'a>(image: &Image<'a>) -> Vec<Job<'a>> {
    let sections = image
        .layout
        .sections
        .values()
        .filter(|section| !section.is_zeros() && !section.is_compressed(image.cx));
    let mut jobs = Vec::new();
    for section in sections {
        add_section(image, section, &mut jobs);
    }
    jobs
}

pub fn add_section<'a>(image: &Image<'a>, output: &'a OutputSection<'a>, jobs: &mut Vec<Job<'a>>) {
    let is_code = output.flags.contains(elf::SHF_EXECINSTR);
    let first_job = jobs.len();
    let mut weight = 0;
    let mut previous_end = output.offset;
    for (index, &(member, within)) in output.members.iter().enumerate() {
        let offset = output.offset + within;
        let mut add_own = |work| {
            let (size, _) = image.layout.extent(image.link, member);
            if size > 0 {
                jobs.push(Job { offset, size, work });
                previous_end = offset + size;
            }
        };
        let id = match member {
            Member::Input(id) => id,
            Member::Synthetic(which) => {
                add_own(Work::Synthetic(which));
                continue;
            }
            Member::Island(index) => {
                add_own(Work::Thunks(&image.layout.islands[index]));
                continue;
            }
            Member::CannotUnwind(code) => {
                add_own(Work::CannotUnwind(code, output.address + within));
                continue;
            }
            Member::Pool(pool) => {
                let pool = &image.layout.pools[pool];
                jobs.extend(pool.runs.iter().map(|run| Job {
                    offset: offset + run.offset,
                    size: run.size,
                    work: Work::Strings(pool, run),
                }));
                previous_end = offset + pool.size();
                continue;
            }
        };
        let section = image.link.section(id);
        let own_weight = section.data.len() + section.records.len();
        let gap = std::mem::replace(&mut previous_end, offset + section.size)..offset;
        let gap_size = gap.end - gap.start;
        let end = offset + section.data.len() as u64;
        if let Some(Job { offset: start, size, work: Work::Members(_, members) }) =
            jobs[first_job..].last_mut()
            && *start + *size == gap.start
            && gap_size <= WIDEST_GAP
            && weight + own_weight < JOB_BYTES
        {
            members.end = index + 1;
            *size = end - *start;
            weight += own_weight + gap_size as usize;
            continue;
        }
        if is_code && gap_size > 0 && (output.falls_through() || gap_size <= WIDEST_GAP) {
            let starts = gap.clone().step_by(JOB_BYTES);
            jobs.extend(starts.map(|offset| Job {
                offset,
                size: (gap.end - offset).min(JOB_BYTES as u64),
                work: Work::Padding,
            }));
        }
        if own_weight > JOB_BYTES {
            divide(image, section, |bytes, records| {
                let work =
                    Work::Part { section: id, origin: offset, bytes: bytes.clone(), records };
                jobs.push(Job {
                    offset: offset + bytes.start as u64,
                    size: bytes.len() as u64,
                    work,
                });
            });
        } else {
            jobs.push(Job {
                offset,
                size: end - offset,
                work: Work::Members(output, index..index + 1),
            });
            weight = own_weight;
        }
    }
}

/// Passes `part` the bytes and the records of each part of a large section. It is cut where its
/// records move on to a new site.
fn divide(image: &Image, section: &Section, mut part: impl FnMut(Range<usize>, Range<usize>)) {
    let format = image.cx.records();
    let len = section.data.len();
    let count = format.count(section.records);
    let site = |index| format.at(section.records, index).offset;
    let parts = (len + section.records.len()).div_ceil(JOB_BYTES);
    let mut start = 0;
    let mut first = 0;
    let mut next = 0;
    for nth in 1..parts {
        let mut end = (len / parts * nth) as u64;
        if count > 0 {
            next = image.plan.usage.rules.next_division(
                format,
                section.records,
                (count * nth / parts).max(next),
            );
            if next == first || next == count || site(next - 1) >= site(next) {
                continue;
            }
            end = site(next);
        }
        if (start as u64) < end && end < len as u64 {
            part(start..end as usize, first..next);
            start = end as usize;
            first = next;
        }
    }
    part(start..len, first..count);
}
