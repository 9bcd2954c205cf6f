//! Groups sections that have addresses into segments, and gives each its offset in the output.

use object::elf;

use super::Format;
use super::headers::front_size;
use super::layout::{OutputSection, page_size};
use super::object::text;
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind};

const SMALLEST_PAGE: u64 = 4 << 10;

/// A stretch of memory with one set of permissions.
#[derive(Default)]
pub(super) struct Segment {
    pub permissions: elf::ProgramFlags,
    pub address: u64,
    pub size: u64,
    pub offset: u64,
    /// How much of it is not trailing zeros.
    pub stored: u64,
}

/// The segments, and the end of the last section in the output.
pub(super) fn arrange(
    sections: &mut [OutputSection],
    machine: Machine,
    format: Format,
    base: u64,
) -> Result<(Vec<Segment>, u64), Error> {
    let page = page_size(machine);
    let (mut loaded, others): (Vec<_>, Vec<_>) =
        sections.iter_mut().partition(|it| it.takes_memory());
    loaded.sort_by_key(|section| section.address);
    loaded.windows(2).try_for_each(|pair| check_apart(pair[0], pair[1], format))?;
    let lowest = loaded.first().map_or(u64::MAX, |first| first.address);
    let runs: Vec<_> = loaded
        .chunk_by_mut(|a, b| {
            let gap_limit =
                if a.kind == elf::SHT_NOBITS && b.kind != a.kind { SMALLEST_PAGE } else { page };
            a.permissions() == b.permissions() && b.address - a.end() < gap_limit
        })
        .collect();

    let (mut segments, mut end) = (Vec::new(), 0);
    if format == Format::Executable {
        end = front_size(machine, runs.len() + 1);
        if base.saturating_add(end.next_multiple_of(page)) <= lowest {
            segments.push(Segment {
                permissions: elf::PF_R,
                address: base,
                size: end,
                offset: 0,
                stored: end,
            });
        }
    }
    for run in runs {
        let (address, permissions) = (run[0].address, run[0].permissions());
        // The kernel maps whole pages, so an offset must agree with its address within one.
        let offset = match format {
            Format::Executable => end.saturating_add(address.wrapping_sub(end) % page),
            Format::Binary | Format::Hosted => address - lowest,
        };
        let mut segment = Segment { permissions, address, offset, ..Segment::default() };
        for section in run {
            section.offset = offset.saturating_add(section.address - address);
            segment.size = section.end() - address;
            if section.kind != elf::SHT_NOBITS {
                (segment.stored, end) = (segment.size, offset.saturating_add(segment.size));
            }
        }
        segments.push(segment);
    }
    for section in others {
        section.offset = end;
        end = end.saturating_add(section.size);
    }
    Ok((segments, end))
}

fn check_apart(low: &OutputSection, high: &OutputSection, format: Format) -> Result<(), Error> {
    let share_a_page = (low.end() - 1) / SMALLEST_PAGE == high.address / SMALLEST_PAGE;
    let trouble = if low.end() > high.address {
        "overlap"
    } else if share_a_page && low.permissions() != high.permissions() && format != Format::Binary {
        "share a page but not their permissions"
    } else {
        return Ok(());
    };
    let [low, high] =
        [low, high].map(|it| format!("`{}` ({:#x} to {:#x})", text(it.name), it.address, it.end()));
    let problem = Diagnostic::new(format!("sections {low} and {high} {trouble}"));
    Err(problem.help("move one with --section-start").error(ErrorKind::Link))
}
