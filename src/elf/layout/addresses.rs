//! Gives output sections their addresses.
//!
//! A section goes where it is pinned, or else after the one before it and clear of all others.
//! Wherever the protection changes, a new page starts.

use std::ops::Range;

use super::gather::too_large;
use super::section::{OutputSection, least_permissions};
use crate::elf::input::Context;
use crate::elf::support::text;
use crate::source::{Diagnostic, Error, ErrorKind};

/// Linux maps nothing below this, unless it is told to.
const LOWEST_MAPPING: u64 = 0x1_0000;

/// Places `sections` from `base` on, leaving `header_size` bytes for the ELF headers. Gives the
/// address of those.
pub fn assign(
    cx: Context,
    sections: &mut [OutputSection],
    base: u64,
    header_size: u64,
) -> Result<u64, Error> {
    let page = cx.page_size();
    // The last page is left out, so that rounding an address up cannot overflow.
    let limit = if cx.is_64() { u64::MAX - page } else { 1 << 32 };
    let pinned_extent =
        |it: &OutputSection| pin(cx, it).map(|start| start..start.saturating_add(it.size));
    let mut taken: Vec<_> =
        sections.iter().filter(|it| it.takes_memory()).filter_map(pinned_extent).collect();
    taken.sort_unstable_by_key(|extent| extent.start);
    // The TLS segment must start at the largest alignment of any of its sections.
    let tls_align = sections.iter().filter(|it| it.is_tls()).map(|it| it.align).max();
    if let Some(first) = sections.iter_mut().find(|it| it.is_tls()) {
        first.align = tls_align.unwrap_or(1);
    }

    // Reset the RELRO padding, which an earlier layout may have grown.
    sections.iter_mut().filter(|it| it.is_relro_padding()).for_each(|it| it.size = 1);

    let mut next = base.saturating_add(header_size);
    // The sections since the last pinned one start here.
    let mut run_start = base;
    let mut protection = (header_size > 0).then_some((least_permissions(cx), false));
    for section in sections.iter_mut().filter(|section| section.is_loaded()) {
        let on_new_page = section.align.max(page);
        let is_first = section.takes_memory()
            && protection.replace(section.protection()) != Some(section.protection());
        let start = match pin(cx, section) {
            Some(_) if section.is_tls() && section.is_zeros() => return Err(cannot_pin(section)),
            Some(start) if section.is_tls() && !start.is_multiple_of(tls_align.unwrap_or(1)) => {
                return Err(misaligned(section, start));
            }
            Some(start) => {
                let at = taken.partition_point(|extent| extent.start < run_start);
                taken.insert(at, run_start..next);
                run_start = start;
                Some(start)
            }
            None => {
                (next.checked_next_multiple_of(if is_first { on_new_page } else { section.align }))
                    .and_then(|start| match section.takes_memory() {
                        true => clear_of(&taken, start, section.size, page, on_new_page),
                        false => Some(start),
                    })
            }
        };
        let end =
            start.and_then(|start| start.checked_add(section.size)).filter(|&end| end <= limit);
        section.address = end.ok_or_else(|| too_large(section))? - section.size;
        if !(section.is_tls() && section.is_zeros()) {
            next = section.end();
        }
    }
    Ok(place_headers(cx, sections, base, header_size))
}

/// The address that the command line gives a section.
pub fn pin(cx: Context, section: &OutputSection) -> Option<u64> {
    let pinned = cx.linker.section_starts.iter().rfind(|(name, _)| name.as_bytes() == section.name);
    pinned.map(|&(_, address)| address)
}

fn cannot_pin(section: &OutputSection) -> Error {
    Diagnostic::new(format!(
        "`{}` has no address of its own, and cannot be pinned",
        text(section.name)
    ))
    .error(ErrorKind::Usage)
}

fn misaligned(section: &OutputSection, start: u64) -> Error {
    let message =
        format!("`{}` is thread-local, and {start:#x} is not aligned for it", text(section.name));
    Diagnostic::new(message).error(ErrorKind::Usage)
}

/// The first address from `start` on at which `size` bytes are clear of the `taken` extents. They
/// may share a page with an extent that they follow, but not with one that follows them.
fn clear_of(taken: &[Range<u64>], start: u64, size: u64, page: u64, align: u64) -> Option<u64> {
    let first = start;
    taken.iter().filter(|extent| !extent.is_empty()).try_fold(start, |start, extent| {
        let end = if extent.end <= first {
            extent.end
        } else {
            extent.end.checked_next_multiple_of(page)?
        };
        let collides = start < end && start.saturating_add(size) > extent.start / page * page;
        if collides { extent.end.checked_next_multiple_of(align) } else { Some(start) }
    })
}

/// A C library finds its program's TLS image and unwind tables through the headers, so they must
/// be mapped. They stay below all else if there is room, which older kernels rely on.
fn place_headers(cx: Context, sections: &[OutputSection], base: u64, size: u64) -> u64 {
    let page = cx.page_size();
    let in_memory = || sections.iter().filter(|it| it.takes_memory());
    let is_free = |start: u64| {
        let end = start.saturating_add(size);
        let pages_end = end.checked_next_multiple_of(page).unwrap_or(u64::MAX);
        let is_apart = |it: &OutputSection| {
            it.end() <= start
                || it.address
                    >= if it.permissions() == least_permissions(cx) { end } else { pages_end }
        };
        in_memory().all(is_apart)
    };
    let lowest = in_memory().map(|it| it.address).min().unwrap_or(u64::MAX);
    let below = (lowest / page * page).checked_sub(size.next_multiple_of(page));
    match below.filter(|&below| below >= LOWEST_MAPPING) {
        _ if size == 0 || base <= lowest && is_free(base) => base,
        Some(below) => below,
        None if is_free(base) => base,
        None => in_memory()
            .map(|it| it.end().next_multiple_of(page))
            .filter(|&it| is_free(it))
            .min()
            .unwrap_or(base),
    }
}
