//! What makes an image an ELF file: headers in front, and symbols and section headers behind.

use object::elf;
use object::write::elf::{FileHeader, FileHeaderLayout, ProgramHeader, SectionHeader};
use rustc_hash::FxHashMap;

use super::symtab::{Offsets, OutputSymtab};
use crate::elf::args::{Compression, Kind};
use crate::elf::ids::{OutputSectionId, SectionId};
use crate::elf::input::{Context, flags_from_attributes};
use crate::elf::layout::{Image, Member, OutputSection, Synthetic};
use crate::source::{Diagnostic, Error, ErrorKind};

pub struct ElfMetadata {
    /// Finished bytes, each with their offset.
    pub pieces: Vec<(u64, Vec<u8>)>,
    pub symbols: Option<(OutputSymtab, Offsets)>,
    /// Of the whole file.
    pub size: u64,
}

/// What has no place in the layout, since it is known only afterwards.
pub struct LateSections {
    pub compressed: FxHashMap<OutputSectionId, LateContents>,
    /// The relocation records that are kept for each section.
    pub records: Vec<(OutputSectionId, Vec<u8>)>,
}

pub struct LateContents {
    pub bytes: Vec<u8>,
    /// `None` if compressing them gained nothing.
    pub method: Option<Compression>,
}

/// The section headers so far, their names, and where the next table goes.
struct Trailer {
    headers: Vec<SectionHeader>,
    names: Vec<u8>,
    pieces: Vec<(u64, Vec<u8>)>,
    end: u64,
}

impl Trailer {
    fn add(&mut self, name: &[u8], header: SectionHeader) {
        self.headers.push(SectionHeader { sh_name: self.names.len() as u32, ..header });
        self.names.extend_from_slice(name);
        self.names.push(0);
    }

    /// Puts a section behind the others.
    fn add_contents(&mut self, name: &[u8], header: SectionHeader, bytes: Vec<u8>) {
        let sh_offset = self.end.next_multiple_of(8);
        self.add(name, SectionHeader { sh_offset, sh_size: bytes.len() as u64, ..header });
        self.end = sh_offset + bytes.len() as u64;
        self.pieces.push((sh_offset, bytes));
    }

    fn add_compressed(
        &mut self,
        cx: Context,
        name: &[u8],
        mut header: SectionHeader,
        contents: LateContents,
    ) {
        let mut name = name.to_vec();
        match contents.method {
            None => {}
            Some(Compression::ZlibGnu) => {
                name.insert(1, b'z');
                header.sh_addralign = 1;
            }
            Some(Compression::Zlib | Compression::Zstd) => {
                header.sh_flags |= elf::SHF_COMPRESSED;
                header.sh_addralign = cx.machine.word();
            }
        }
        self.add_contents(&name, header, contents.bytes);
    }

    fn add_records(&mut self, cx: Context, target: &OutputSection, symtab: u32, records: Vec<u8>) {
        let (prefix, sh_type): (&[u8], _) = if cx.machine.has_addends {
            (b".rela", elf::SHT_RELA)
        } else {
            (b".rel", elf::SHT_REL)
        };
        let header = SectionHeader {
            sh_name: 0,
            sh_type,
            sh_flags: elf::SHF_INFO_LINK,
            sh_addr: 0,
            sh_offset: 0,
            sh_size: 0,
            sh_link: symtab,
            sh_info: target.header,
            sh_addralign: cx.machine.word(),
            sh_entsize: cx.records().stride() as u64,
        };
        self.add_contents(&[prefix, target.name].concat(), header, records);
    }

    /// Makes room for a table behind the sections, and gives its offset.
    fn add_table(&mut self, name: &str, header: SectionHeader, size: u64) -> Result<u64, Error> {
        u32::try_from(size).map_err(too_large)?;
        let offset = self.end.next_multiple_of(8);
        self.add(name.as_bytes(), SectionHeader { sh_offset: offset, sh_size: size, ..header });
        self.end = offset + size;
        Ok(offset)
    }
}

impl ElfMetadata {
    pub fn new(
        image: &Image,
        table: Option<OutputSymtab>,
        mut late: LateSections,
    ) -> Result<Self, Error> {
        const NAMES: &str = ".shstrtab";
        let encoder = image.cx.encoder();
        let mut trailer = Trailer {
            headers: Vec::new(),
            names: vec![0],
            pieces: Vec::new(),
            end: image.layout.size,
        };
        for (id, section) in image.layout.sections.iter().filter(|(_, section)| section.size > 0) {
            let header = section_header(image, section);
            match late.compressed.remove(&id) {
                Some(contents) => trailer.add_compressed(image.cx, section.name, header, contents),
                None => trailer.add(section.name, header),
            }
        }
        let mut symbols = None;
        if let Some(table) = table {
            let count = table.total.locals + table.total.globals;
            let index = trailer.headers.len() as u32 + 1;
            let header = encoder.symtab_section_header(index + 1, table.total.locals as u32);
            let mut offsets = Offsets {
                symbols: trailer.add_table(".symtab", header, count * encoder.sym_size())?,
                names: trailer.add_table(
                    ".strtab",
                    encoder.strtab_section_header(),
                    table.total.name_bytes,
                )?,
                extended_indices: None,
            };
            if index > elf::SHN_LORESERVE.into() {
                let header = encoder.symtab_shndx_section_header(index);
                offsets.extended_indices =
                    Some(trailer.add_table(".symtab_shndx", header, 4 * count)?);
            }
            for (target, records) in late.records {
                trailer.add_records(image.cx, &image.layout.sections[target], index, records);
            }
            symbols = Some((table, offsets));
        }
        let names_size = (trailer.names.len() + NAMES.len() + 1) as u64;
        let names_at = trailer.add_table(NAMES, encoder.strtab_section_header(), names_size)?;

        let file = FileHeaderLayout {
            e_phoff: encoder.file_header_size(),
            segment_num: image.layout.segments.len() as u32,
            e_shoff: trailer.end.next_multiple_of(8),
            section_num: trailer.headers.len() as u32 + 1,
            shstrtab_index: trailer.headers.len() as u32,
        };
        let mut back = Vec::new();
        encoder.null_section_header(&mut back, &file);
        trailer.headers.iter().for_each(|header| encoder.section_header(&mut back, header));
        let size = file.e_shoff + back.len() as u64;
        if !image.cx.is_64() {
            u32::try_from(size).map_err(too_large)?;
        }
        let mut pieces = trailer.pieces;
        pieces.extend([(0, front(image, &file)?), (names_at, trailer.names), (file.e_shoff, back)]);
        Ok(Self { pieces, symbols, size })
    }
}

fn too_large(_: impl std::error::Error) -> Error {
    Diagnostic::new("the output is too large for the ELF format").error(ErrorKind::Limit)
}

fn section_header(image: &Image, section: &OutputSection) -> SectionHeader {
    let index = |which| {
        image.layout.locate_synthetic(which).map_or(0, |it| image.layout.sections[it.0].header)
    };
    let strings = index(Synthetic::DynamicStrings);
    let symbols = index(Synthetic::DynamicSymbols);
    let own = section.members.first().and_then(|&(member, _)| match member {
        Member::Synthetic(which) => Some(which),
        _ => None,
    });
    let (mut sh_link, sh_info) = match own {
        // The one local symbol is the null symbol.
        Some(Synthetic::DynamicSymbols) => (strings, 1),
        Some(Synthetic::Dynamic) => (strings, 0),
        Some(Synthetic::Verdef) => (strings, image.plan.dynamic.verdef_count),
        Some(Synthetic::Verneed) => (strings, image.plan.dynamic.verneed_count),
        Some(Synthetic::StubRecords) if index(Synthetic::LazySlots) > 0 => {
            (symbols, index(Synthetic::LazySlots))
        }
        Some(Synthetic::StubRecords) => (symbols, index(Synthetic::Got)),
        Some(
            Synthetic::SysvHash
            | Synthetic::GnuHash
            | Synthetic::Versym
            | Synthetic::DynamicRecords,
        ) => (symbols, 0),
        _ => (0, 0),
    };
    let mut sh_flags = section.flags;
    if image.cx.machine.features.unwind_index.as_ref().is_some_and(|it| it.0 == section.kind) {
        let is_code =
            |it: &&OutputSection| it.takes_memory() && it.flags.contains(elf::SHF_EXECINSTR);
        sh_link = image.layout.sections.values().find(is_code).map_or(0, |code| code.header);
        sh_flags |= elf::SHF_LINK_ORDER;
    } else if let Some(&(Member::Input(id), _)) = section.members.first()
        && let Some(index) = image.link.section(id).link.expand()
        && let Some((described, _)) = image.layout.locate(SectionId { index, ..id }, 0)
    {
        sh_link = image.layout.sections[described].header;
        sh_flags |= elf::SHF_LINK_ORDER;
    }
    if own == Some(Synthetic::StubRecords) {
        sh_flags |= elf::SHF_INFO_LINK;
    }
    SectionHeader {
        sh_name: 0,
        sh_type: section.kind,
        sh_flags,
        sh_addr: section.address,
        sh_offset: section.offset,
        sh_size: section.size,
        sh_link,
        sh_info,
        sh_addralign: section.align,
        sh_entsize: section.entry_size,
    }
}

fn front(image: &Image, file: &FileHeaderLayout) -> Result<Vec<u8>, Error> {
    let Image { cx, link, .. } = *image;
    let uses_gnu_extensions =
        link.objects.values().any(|object| object.os_abi == elf::ELFOSABI_GNU);
    let flags = link
        .objects
        .values()
        .fold(flags_from_attributes(cx, &link.objects), |flags, it| flags | it.flags);
    let header = FileHeader {
        os_abi: if uses_gnu_extensions { elf::ELFOSABI_GNU } else { elf::ELFOSABI_NONE },
        abi_version: 0,
        e_type: if cx.settings.kind == Kind::Fixed { elf::ET_EXEC } else { elf::ET_DYN },
        e_machine: elf::Machine(cx.machine.number),
        e_entry: image.entry(),
        e_flags: elf::FileFlags(flags),
    };
    let mut bytes = Vec::new();
    cx.encoder().file_header(&mut bytes, &header, file).map_err(too_large)?;
    for segment in &image.layout.segments {
        let header = ProgramHeader {
            p_type: segment.kind,
            p_flags: segment.permissions,
            p_offset: segment.offset,
            p_vaddr: segment.address,
            p_paddr: segment.address,
            p_filesz: segment.stored,
            p_memsz: segment.size,
            p_align: segment.align,
        };
        cx.encoder().program_header(&mut bytes, &header);
    }
    Ok(bytes)
}
