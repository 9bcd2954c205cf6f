//! The symbols that a linker defines when a program mentions them and does not.

use object::elf;

use super::layout::{Layout, OutputSection};

pub(super) enum Marker<'a> {
    ImageStart,
    ImageEnd,
    CodeEnd,
    DataEnd,
    Start(&'a [u8]),
    End(&'a [u8]),
    /// RISC-V start-up code loads it, though only relaxed code would use it.
    GlobalPointer,
}

impl<'a> Marker<'a> {
    /// `__start_x` and `__stop_x` exist only if `has_section("x")`.
    pub fn named(name: &'a [u8], has_section: impl Fn(&[u8]) -> bool) -> Option<Self> {
        let section = |prefix: &[u8]| name.strip_prefix(prefix).filter(|name| has_section(name));
        Some(match name {
            b"__ehdr_start" | b"__executable_start" | b"__dso_handle" => Self::ImageStart,
            b"_end" | b"end" => Self::ImageEnd,
            b"_etext" | b"etext" | b"__etext" => Self::CodeEnd,
            b"_edata" | b"edata" | b"__bss_start" => Self::DataEnd,
            b"_GLOBAL_OFFSET_TABLE_" => Self::Start(b".got"),
            b"__global_pointer$" => Self::GlobalPointer,
            b"__preinit_array_start" => Self::Start(b".preinit_array"),
            b"__preinit_array_end" => Self::End(b".preinit_array"),
            b"__init_array_start" => Self::Start(b".init_array"),
            b"__init_array_end" => Self::End(b".init_array"),
            b"__fini_array_start" => Self::Start(b".fini_array"),
            b"__fini_array_end" => Self::End(b".fini_array"),
            _ => section(b"__start_").map(Self::Start).or(section(b"__stop_").map(Self::End))?,
        })
    }

    pub fn address(&self, layout: &Layout) -> u64 {
        let end = |wanted: fn(&OutputSection) -> bool| {
            let sections = layout.sections.iter().filter(|it| it.takes_memory() && wanted(it));
            sections.map(OutputSection::end).max()
        };
        let address = match self {
            Self::ImageStart => None,
            Self::ImageEnd => end(|_| true),
            Self::CodeEnd => end(|section| section.flags.contains(elf::SHF_EXECINSTR)),
            Self::DataEnd | Self::GlobalPointer => end(|section| section.kind != elf::SHT_NOBITS),
            Self::Start(name) => layout.named(name).map(|section| section.address),
            Self::End(name) => layout.named(name).map(OutputSection::end),
        };
        address.unwrap_or(layout.start())
    }
}
