//! Groups sections that have addresses into segments, and gives each its offset in the output.

use object::elf::{self, ProgramFlags, ProgramType};

use super::section::{OutputSection, least_permissions};
use crate::elf::args::{Format, Kind};
use crate::elf::input::Context;
use crate::elf::resolve::Resolved;
use crate::elf::support::text;
use crate::source::{Diagnostic, Error, ErrorKind};

pub const SMALLEST_PAGE: u64 = 4 << 10;

/// What a program header says.
#[derive(Clone, Copy, Default)]
pub struct Segment {
    pub kind: ProgramType,
    pub permissions: ProgramFlags,
    pub address: u64,
    pub size: u64,
    pub offset: u64,
    /// How much of it is not trailing zeros.
    pub stored: u64,
    pub align: u64,
}

impl Segment {
    pub fn end(&self) -> u64 {
        self.address + self.size
    }

    /// The one that covers `sections`, which are in order.
    fn covering(kind: ProgramType, sections: &[&OutputSection]) -> Option<Self> {
        let first = sections.first()?;
        let extent = |with_zeros: bool| {
            let ends = sections.iter().filter(|it| with_zeros || !it.is_zeros()).map(|it| it.end());
            ends.max().map_or(0, |end| end.saturating_sub(first.address))
        };
        Some(Self {
            kind,
            permissions: if kind == elf::PT_DYNAMIC { first.permissions() } else { elf::PF_R },
            address: first.address,
            size: extent(true),
            offset: first.offset,
            stored: extent(false),
            align: sections.iter().map(|it| it.align).max()?,
        })
    }
}

/// Where the ELF headers are in memory, and their size, which is 0 if there are none.
#[derive(Clone, Copy, Default)]
pub struct Headers {
    pub address: u64,
    pub size: u64,
    /// Without pages there is no loader to read them, and they are only in the file.
    pub are_mapped: bool,
}

/// The loadable segments in order of address, and the end of the last section in the output.
pub fn arrange(
    cx: Context,
    sections: &mut [OutputSection],
    headers: Headers,
) -> Result<(Vec<Segment>, u64), Error> {
    let page = cx.page_size();
    let (mut loaded, others): (Vec<_>, Vec<_>) =
        sections.iter_mut().partition(|it| it.takes_memory());
    loaded.sort_by_key(|section| section.address);
    loaded.windows(2).try_for_each(|pair| check_apart(cx, pair[0], pair[1]))?;
    // A flat binary leaves out zeroed data before its contents, as when RAM lies below flash.
    let is_in_output =
        |it: &&&mut OutputSection| cx.linker.format != Format::Binary || !it.is_zeros();
    let lowest = loaded.iter().find(is_in_output).map_or(0, |first| first.address);
    let headers_end = headers.address + headers.size;
    let runs = loaded.chunk_by_mut(|a, b| {
        let gap_limit = if a.is_zeros() && !b.is_zeros() { SMALLEST_PAGE.min(page) } else { page };
        // There is only one PT_GNU_RELRO, so its segment must span a gap that alignment has left.
        let gap_limit = if b.is_relro { gap_limit.max(b.align) } else { gap_limit };
        a.protection() == b.protection() && b.address - a.end() < gap_limit.max(1)
    });

    let mut segments = Vec::new();
    let mut end = headers.size;
    let load = Segment {
        kind: elf::PT_LOAD,
        permissions: least_permissions(cx),
        align: page,
        ..Segment::default()
    };
    if headers.are_mapped {
        segments.push(Segment { address: headers.address, size: end, stored: end, ..load });
    }
    for run in runs {
        let address = run[0].address;
        // Only an image that can move needs to tell the loader of a larger alignment.
        let aligns = run.iter().map(|it| it.align).filter(|_| cx.settings.kind.is_pic());
        let align = aligns.fold(page, u64::max);
        // The kernel maps whole pages, so an offset must agree with its address within one.
        let offset = match cx.linker.format {
            Format::Executable => end.saturating_add(address.wrapping_sub(end) % align),
            Format::Binary | Format::Hosted => address.saturating_sub(lowest),
        };
        let mut segment =
            Segment { permissions: run[0].permissions(), address, offset, align, ..load };
        let follows_headers = end == headers.size && address.wrapping_sub(headers_end) < page;
        if follows_headers
            && headers.are_mapped
            && segment.permissions == load.permissions
            && let [only] = segments[..]
        {
            segment = Segment { align, ..only };
            segments.clear();
        }
        for section in run {
            section.offset = match cx.linker.format {
                Format::Executable => {
                    segment.offset.saturating_add(section.address - segment.address)
                }
                Format::Binary | Format::Hosted => section.address.saturating_sub(lowest),
            };
            segment.size = section.end() - segment.address;
            if !section.is_zeros() {
                segment.stored = segment.size;
                end = end.max(section.offset.saturating_add(section.size));
            }
        }
        segments.push(segment);
    }
    segments.sort_by_key(|segment| segment.address);

    for section in others {
        if section.is_loaded() {
            let before =
                segments[..segments.partition_point(|it| it.address <= section.address)].last();
            let within = before.map(|it| it.offset.saturating_add(section.address - it.address));
            section.offset = within.filter(|&offset| offset <= end).unwrap_or(end);
        } else if !section.is_compressed(cx) {
            section.offset = end.checked_next_multiple_of(section.align.min(page)).unwrap_or(end);
            if !section.is_zeros() {
                end = section.offset.saturating_add(section.size);
            }
        }
    }
    Ok((segments, end))
}

fn check_apart(cx: Context, low: &OutputSection, high: &OutputSection) -> Result<(), Error> {
    let page = SMALLEST_PAGE.min(cx.page_size());
    let share_a_page =
        (low.end() - 1) / page == high.address / page && cx.linker.format != Format::Binary;
    let do_overlap = low.end() > high.address;
    let trouble = if do_overlap {
        "overlap"
    } else if share_a_page && low.permissions() != high.permissions() {
        "share a page but not their permissions"
    } else {
        return Ok(());
    };
    let [low, high] =
        [low, high].map(|it| format!("`{}` ({:#x} to {:#x})", text(it.name), it.address, it.end()));
    let problem = Diagnostic::new(format!("sections {low} and {high} {trouble}"));
    let or_else = if do_overlap { "" } else { ", or pass -n if the machine has no pages" };
    Err(problem.help(format!("move one with --section-start{or_else}")).error(ErrorKind::Link))
}

/// The image from which each thread's block is made.
pub fn tls(sections: &[OutputSection]) -> Option<Segment> {
    let sections: Vec<_> = sections.iter().filter(|it| it.is_tls()).collect();
    Segment::covering(elf::PT_TLS, &sections)
}

/// All program headers. The segment that becomes read-only is extended to the end of its page.
pub fn program_headers(
    link: &Resolved,
    sections: &mut [OutputSection],
    loads: &mut [Segment],
    headers: Headers,
) -> Vec<Segment> {
    let cx = link.cx;
    let relro = relro(cx, sections, loads);
    let sections = &*sections;
    let present = || sections.iter().filter(|it| it.takes_memory());
    let named =
        |kind, name: &[u8]| Segment::covering(kind, &[present().find(|it| it.name == name)?]);
    let mut all = Vec::new();
    let interpreter = named(elf::PT_INTERP, b".interp");
    // A library with an interpreter can be run too, and the loader then finds its address through this.
    if link.is_dynamic && (cx.settings.kind != Kind::Shared || interpreter.is_some()) {
        let offset = cx.encoder().file_header_size();
        let size = headers.size - offset;
        let address = headers.address + offset;
        let align = cx.machine.word();
        all.push(Segment {
            kind: elf::PT_PHDR,
            permissions: elf::PF_R,
            address,
            size,
            offset,
            stored: size,
            align,
        });
    }
    all.extend(interpreter);
    all.extend(&*loads);
    all.extend(named(elf::PT_DYNAMIC, b".dynamic"));
    let notes: Vec<_> = present().filter(|it| it.kind == elf::SHT_NOTE).collect();
    let adjacent = notes.chunk_by(|a, b| a.align == b.align && a.end() == b.address);
    all.extend(adjacent.filter_map(|notes| Segment::covering(elf::PT_NOTE, notes)));
    all.extend(tls(sections).filter(|it| it.size > 0));
    all.extend(named(elf::PT_GNU_PROPERTY, b".note.gnu.property"));
    all.extend(named(elf::PT_GNU_EH_FRAME, b".eh_frame_hdr"));
    all.extend(named(elf::PT_GNU_SFRAME, b".sframe"));
    all.extend(cx.machine.segments.iter().filter_map(|(kind, name)| named(*kind, name.as_bytes())));
    all.push(stack(link));
    all.extend(relro);
    all
}

/// The loader protects whole pages, so the last one must be mapped and hold nothing else.
fn relro(cx: Context, sections: &mut [OutputSection], loads: &mut [Segment]) -> Option<Segment> {
    let page = cx.page_size();
    let first = sections.iter().find(|it| it.takes_memory() && it.is_relro)?;
    let index = loads.iter().position(|it| (it.address..it.end()).contains(&first.address))?;
    let start = loads[index].address / page * page;
    let end = loads[index].end().next_multiple_of(page);
    let is_alone =
        |(other, it): (usize, &Segment)| other == index || it.end() <= start || it.address >= end;
    if !loads.iter().enumerate().all(is_alone) {
        return None;
    }
    let is_padding =
        |it: &&mut OutputSection| it.is_relro_padding() && it.end() == loads[index].end();
    if let Some(padding) = sections.iter_mut().find(is_padding) {
        padding.size = end - padding.address;
    }
    loads[index].size = end - loads[index].address;
    Some(Segment { kind: elf::PT_GNU_RELRO, permissions: elf::PF_R, align: 1, ..loads[index] })
}

fn stack(link: &Resolved) -> Segment {
    let settings = link.cx.settings;
    let is_asked_for = || link.objects.values().any(|object| object.wants_executable_stack);
    let is_executable =
        settings.executable_stack.unwrap_or(settings.allows_objects_stack() && is_asked_for());
    let permissions = elf::PF_R | elf::PF_W | if is_executable { elf::PF_X } else { elf::PF_R };
    Segment {
        kind: elf::PT_GNU_STACK,
        permissions,
        size: settings.stack_size,
        align: 16,
        ..Segment::default()
    }
}

/// Pins can leave some of what the loader should protect outside the one range that it can.
pub fn warn_of_unprotected(link: &Resolved, sections: &[OutputSection], segments: &[Segment]) {
    let relro = segments.iter().find(|segment| segment.kind == elf::PT_GNU_RELRO);
    let is_protected = |section: &OutputSection| {
        relro.is_some_and(|relro| relro.address <= section.address && section.end() <= relro.end())
    };
    let mut wanted = sections.iter().filter(|section| section.is_relro && section.takes_memory());
    if link.is_dynamic
        && let Some(section) = wanted.find(|section| !is_protected(section))
    {
        let warning =
            Diagnostic::new(format!("`{}` stays writable after start-up", text(section.name)));
        let warning =
            warning.note("the protected sections must lie together, on pages of their own");
        link.cx.log.warn(warning.help("pin sections elsewhere, or pass -z norelro"));
    }
}

pub fn warn_of_executable_stack(link: &Resolved) {
    let settings = link.cx.settings;
    if settings.warns_of_stack == Some(true) && settings.executable_stack == Some(true) {
        link.cx.log.warn(Diagnostic::new("-z execstack makes the stack executable"));
    }
    if settings.executable_stack.is_none() && !settings.allows_objects_stack() {
        for object in link.objects.values().filter(|object| object.wants_executable_stack) {
            let warning =
                Diagnostic::new("this object asks for an executable stack, and gets none");
            let warning = warning.at(object.name.to_string());
            link.cx
                .log
                .warn(warning.help("pass -z execstack if it needs one, or else -z noexecstack"));
        }
    }
}
