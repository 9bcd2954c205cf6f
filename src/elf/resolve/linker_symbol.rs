//! Linker-defined symbols, such as `_end`, which are provided if no object defines them.

use object::elf::{self, SymbolVisibility};

use crate::reloc::{Machine, Position};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LinkerSymbol<'a> {
    ImageStart,
    ImageEnd,
    CodeEnd,
    DataEnd,
    /// Start-up code clears from here to the image's end.
    ZerosStart,
    TlsStart,
    /// Of the output section with this name.
    Start(&'a [u8]),
    End(&'a [u8]),
    /// This far from the start of an output section, which need not exist.
    Offset(&'a [u8], i32),
}

impl<'a> LinkerSymbol<'a> {
    /// A library that has these of its own expects the program's to preempt them.
    pub const EVERY_MODULE_HAS: [&'static [u8]; 3] = [b"_end", b"_edata", b"__bss_start"];

    pub fn named(
        name: &[u8],
        machine: &'a Machine,
        is_dynamic: bool,
    ) -> Option<(Self, SymbolVisibility)> {
        if let Some((_, section, position)) =
            machine.provided.iter().rfind(|it| it.0.as_bytes() == name)
        {
            let linker_symbol = match *position {
                Position::Offset(offset) => Self::Offset(section.as_bytes(), offset),
                Position::End => Self::End(section.as_bytes()),
            };
            return Some((linker_symbol, elf::STV_HIDDEN));
        }
        let public = |linker_symbol| Some((linker_symbol, elf::STV_DEFAULT));
        let hidden = match name {
            b"_end" | b"end" => return public(Self::ImageEnd),
            b"_etext" | b"etext" | b"__etext" => return public(Self::CodeEnd),
            b"_edata" | b"edata" => return public(Self::DataEnd),
            b"__bss_start" => return public(Self::ZerosStart),
            b"__ehdr_start" | b"__executable_start" | b"__dso_handle" => Self::ImageStart,
            b"_GLOBAL_OFFSET_TABLE_" => Self::Start(b".got"),
            b"_DYNAMIC" if is_dynamic => Self::Start(b".dynamic"),
            b"_TLS_MODULE_BASE_" => Self::TlsStart,
            b"__preinit_array_start" => Self::Start(b".preinit_array"),
            b"__preinit_array_end" => Self::End(b".preinit_array"),
            b"__init_array_start" => Self::Start(b".init_array"),
            b"__init_array_end" => Self::End(b".init_array"),
            b"__fini_array_start" => Self::Start(b".fini_array"),
            b"__fini_array_end" => Self::End(b".fini_array"),
            // A static program applies the IRELATIVE records between these itself. In any other
            // they are found through the dynamic section, and must not be applied twice.
            b"__rela_iplt_start" | b"__rela_iplt_end" | b"__rel_iplt_start" | b"__rel_iplt_end"
                if is_dynamic =>
            {
                Self::ImageStart
            }
            b"__rela_iplt_start" => Self::Start(b".rela.plt"),
            b"__rela_iplt_end" => Self::End(b".rela.plt"),
            b"__rel_iplt_start" => Self::Start(b".rel.plt"),
            b"__rel_iplt_end" => Self::End(b".rel.plt"),
            _ => return None,
        };
        Some((hidden, elf::STV_HIDDEN))
    }

    /// `__start_NAME` or `__stop_NAME`, which exist only if such a section does.
    pub fn of_section(symbol: &'a [u8]) -> Option<Self> {
        let start = symbol.strip_prefix(b"__start_").map(Self::Start);
        start.or(symbol.strip_prefix(b"__stop_").map(Self::End))
    }

    pub fn section(self) -> Option<&'a [u8]> {
        match self {
            Self::Start(name) | Self::End(name) => Some(name),
            _ => None,
        }
    }
}
