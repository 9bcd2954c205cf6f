//! Shared libraries as input: the symbols that one defines and needs, and its name.

use cranelift_entity::PrimaryMap;
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, Sym};
use object::{Endianness, SectionIndex, elf};

use super::context::{ADDRESS_SPACE, Context};
use super::identify::Identity;
use super::object::LinkWarning;
use super::refusal::{Budget, Refusal};
use crate::elf::ids::SharedSymbolIndex;
use crate::source::{Error, Input};

/// A copy of a variable is aligned as its address in the library is, up to this.
const LARGEST_ALIGNMENT: u64 = 1 << 20;

pub struct SharedLibrary<'a> {
    pub name: &'a str,
    /// What the output's `DT_NEEDED` calls it.
    pub soname: &'a [u8],
    /// Its own `DT_NEEDED`s.
    pub dependencies: Vec<&'a [u8]>,
    /// Where it asks the loader to look for those: a list with colons.
    pub run_path: &'a [u8],
    /// Its `DT_AUDIT`, which the loader heeds only in a program.
    pub auditors: &'a [u8],
    pub warnings: Vec<LinkWarning<'a>>,
    /// Its global symbols.
    pub symbols: PrimaryMap<SharedSymbolIndex, SharedSymbol<'a>>,
}

pub struct SharedSymbol<'a> {
    pub name: &'a [u8],
    pub version: Option<&'a [u8]>,
    pub value: u64,
    pub size: u64,
    pub info: elf::SymbolInfo,
    pub other: elf::SymbolOther,
    pub align_log2: u8,
    pub is_defined: bool,
    /// Whether a reference without a version finds it.
    pub is_default: bool,
    pub is_protected: bool,
    /// Whether it is constant once the library has been relocated.
    pub is_read_only: bool,
}

impl SharedSymbol<'_> {
    /// Whether it is defined as data that an executable could hold a copy of.
    pub fn is_variable(&self) -> bool {
        self.is_defined && !self.is_function() && self.info.st_type() != elf::STT_TLS
    }

    pub fn is_function(&self) -> bool {
        matches!(self.info.st_type(), elf::STT_FUNC | elf::STT_GNU_IFUNC)
    }
}

impl<'a> SharedLibrary<'a> {
    /// `found_as` is what the library is called if it has no `DT_SONAME`.
    pub fn read(cx: Context<'a>, input: &'a Input, found_as: &'a [u8]) -> Result<Self, Error> {
        let parsed = Identity::check(input.bytes(), cx.machine).and_then(|()| {
            if cx.is_64() {
                Self::parse::<elf::FileHeader64<_>>(cx.endian(), input, found_as)
            } else {
                Self::parse::<elf::FileHeader32<_>>(cx.endian(), input, found_as)
            }
        });
        parsed.map_err(|refusal| refusal.of(input.name()))
    }

    fn parse<H: FileHeader<Endian = Endianness>>(
        endian: Endianness,
        input: &'a Input,
        found_as: &'a [u8],
    ) -> Result<Self, Refusal> {
        let bytes = input.bytes();
        let header = H::parse(bytes)?;
        let sections = header.sections(endian, bytes)?;
        let dynamic = sections.dynamic_table(endian, bytes)?;
        if dynamic.is_empty() {
            let instead = "use a copy from which the section headers have not been stripped";
            return Err(Refusal::unsupported("a shared library with no dynamic section", instead));
        }
        let mut names = Budget::for_names(bytes);
        let mut library = Self {
            name: input.name(),
            soname: found_as,
            run_path: &[],
            auditors: &[],
            dependencies: Vec::new(),
            warnings: Vec::new(),
            symbols: PrimaryMap::new(),
        };
        for entry in dynamic.iter() {
            match entry.tag {
                elf::DT_SONAME => library.soname = names.spend(dynamic.string(entry)?)?,
                elf::DT_RUNPATH | elf::DT_RPATH => {
                    library.run_path = names.spend(dynamic.string(entry)?)?
                }
                elf::DT_AUDIT => library.auditors = names.spend(dynamic.string(entry)?)?,
                elf::DT_NEEDED => library.dependencies.push(names.spend(dynamic.string(entry)?)?),
                elf::DT_FLAGS_1 if entry.val & elf::DF_1_PIE.0 != 0 => {
                    return Err(Refusal::already_linked());
                }
                _ => {}
            }
        }

        for section in sections.iter() {
            let name = names.spend(sections.section_name(endian, section).unwrap_or_default())?;
            if let Some(symbol) = LinkWarning::subject(name) {
                library.warnings.push(LinkWarning { symbol, text: section.data(endian, bytes)? });
            }
        }

        let relro = (header.program_headers(endian, bytes)?.iter())
            .find(|segment| segment.p_type(endian) == elf::PT_GNU_RELRO)
            .map(|segment| (segment.p_vaddr(endian).into(), segment.p_memsz(endian).into()));
        let table = sections.symbols(endian, bytes, elf::SHT_DYNSYM)?;
        let versions = sections.versions(endian, bytes)?.unwrap_or_default();
        library.symbols.reserve(table.len());
        for (index, raw) in table.enumerate().filter(|(_, raw)| !raw.is_local()) {
            let versym = versions.version_index(endian, index);
            let is_defined = !raw.is_undefined(endian);
            let visibility = raw.st_other().visibility();
            let is_hidden = matches!(visibility, elf::STV_HIDDEN | elf::STV_INTERNAL);
            if is_defined && (is_hidden || versym.is_local()) {
                continue;
            }
            let version = versions.version(versym.index())?.map(|version| version.name());
            names.spend(version.unwrap_or_default())?;
            let value: u64 = raw.st_value(endian).into();
            let section = sections.section(SectionIndex(raw.st_shndx(endian).0.into())).ok();
            let section_align = section.map_or(0, |section| section.sh_addralign(endian).into());
            let is_relro =
                relro.is_some_and(|(start, size): (u64, u64)| value.wrapping_sub(start) < size);
            library.symbols.push(SharedSymbol {
                name: names.spend(table.symbol_name(endian, raw)?)?,
                version,
                value,
                size: ADDRESS_SPACE.min(raw.st_size(endian).into()),
                info: raw.st_info(),
                other: raw.st_other(),
                align_log2: (value | section_align.max(1) | LARGEST_ALIGNMENT).trailing_zeros()
                    as u8,
                is_defined,
                is_default: !versym.is_hidden(),
                is_protected: visibility == elf::STV_PROTECTED,
                is_read_only: is_relro
                    || section.is_some_and(|it| !it.sh_flags(endian).contains(elf::SHF_WRITE)),
            });
        }
        Ok(library)
    }
}
