//! What makes an image an ELF executable: headers in front, and symbols and section headers behind.

use object::write::elf::{
    Encoder, FileHeader, FileHeaderLayout, ProgramHeader, SectionHeader, Sym,
};
use object::{LittleEndian as Le, elf};

use super::addresses::Addresses;
use super::layout::page_size;
use super::object::{Id, Place};
use super::read::MACHINES;
use crate::options::Width;
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind};

fn number(machine: Machine) -> elf::Machine {
    MACHINES
        .iter()
        .find(|&&(known, _)| known == machine)
        .map_or(elf::EM_NONE, |&(_, number)| number)
}

fn encoder(machine: Machine) -> Encoder<Le> {
    Encoder::new(Le, machine.width() == Width::W64, number(machine))
}

/// The size of the file header, and of program headers for `segments` and the stack.
pub(super) fn front_size(machine: Machine, segments: usize) -> u64 {
    encoder(machine).file_header_size()
        + (segments as u64 + 1) * encoder(machine).program_header_size()
}

fn add_name(names: &mut Vec<u8>, name: &[u8]) -> u32 {
    let at = names.len() as u32;
    names.extend_from_slice(name);
    names.push(0);
    at
}

/// The symbols that the output keeps, the local ones first, and how many those are.
pub(super) fn listed_symbols(addresses: Addresses) -> (Vec<Id>, usize) {
    let link = &addresses.plan.link;
    let mut listed = Vec::new();
    for (object, contents) in link.objects.iter().enumerate() {
        for (index, symbol) in contents.symbols.iter().enumerate() {
            let is_named = !symbol.name.is_empty() && !symbol.name.starts_with(b".L");
            let is_section = symbol.info.st_type() == elf::STT_SECTION;
            if symbol.global.is_none() && is_named && !is_section && !contents.is_discarded(symbol)
            {
                listed.push(Id { object, index });
            }
        }
    }
    let locals = listed.len();
    listed.extend(link.globals.iter().map(|global| global.holder).filter(|&id| {
        let symbol = link.symbol(id);
        symbol.place != Place::Undefined && !link.objects[id.object].is_discarded(symbol)
    }));
    (listed, locals)
}

/// The bytes that go before and after the sections, each with its offset.
pub(super) fn wrapping(addresses: Addresses) -> Result<Vec<(u64, Vec<u8>)>, Error> {
    let (link, layout) = (&addresses.plan.link, addresses.layout);
    let encoder = encoder(link.machine);
    let (listed, locals) = listed_symbols(addresses);
    let mut symbols = Vec::with_capacity((listed.len() + 1) * encoder.sym_size() as usize);
    let (mut names, mut indices) = (vec![0], vec![0; 4]);
    let has_extended_indices = layout.sections.len() >= usize::from(elf::SHN_LORESERVE);
    encoder.null_symbol(&mut symbols);
    for id in listed {
        let (symbol, (st_value, output)) = (link.symbol(id), addresses.locate(id));
        let symbol = Sym {
            section: output.map(|output| output as u32 + 1),
            st_name: add_name(&mut names, symbol.name),
            st_info: symbol.info,
            st_other: symbol.other,
            st_shndx: elf::SHN_ABS,
            st_value,
            st_size: symbol.size,
        };
        let extended = encoder.symbol(&mut symbols, &symbol);
        if has_extended_indices {
            indices.extend(extended.unwrap_or(0).to_le_bytes());
        }
    }

    let mut section_names = vec![0];
    let mut header = |name: &[u8], sh_type| SectionHeader {
        sh_name: add_name(&mut section_names, name),
        sh_type,
        sh_addralign: 1,
        ..SectionHeader::default()
    };
    let mut headers: Vec<_> = (layout.sections.iter())
        .map(|section| SectionHeader {
            sh_flags: section.flags,
            sh_addr: section.address,
            sh_offset: section.offset,
            sh_size: section.size,
            sh_addralign: if section.is_loaded() { section.align } else { 1 },
            ..header(section.name, section.kind)
        })
        .collect();
    let symtab = headers.len() as u32 + 1;
    let symbols_header = SectionHeader {
        sh_link: symtab + 1,
        sh_info: locals as u32 + 1,
        sh_entsize: encoder.sym_size(),
        sh_addralign: encoder.address_size(),
        ..header(b".symtab", elf::SHT_SYMTAB)
    };
    let mut tables = vec![(symbols_header, symbols), (header(b".strtab", elf::SHT_STRTAB), names)];
    if has_extended_indices {
        let header = header(b".symtab_shndx", elf::SHT_SYMTAB_SHNDX);
        tables.push((SectionHeader { sh_link: symtab, sh_entsize: 4, ..header }, indices));
    }
    tables.push((header(b".shstrtab", elf::SHT_STRTAB), section_names));

    let (mut pieces, mut end) = (Vec::new(), layout.size.next_multiple_of(8));
    for (header, bytes) in tables {
        let sh_size = u64::from(u32::try_from(bytes.len()).map_err(too_large)?);
        headers.push(SectionHeader { sh_offset: end, sh_size, ..header });
        pieces.push((end, bytes));
        end = (end + sh_size).next_multiple_of(8);
    }
    let file = FileHeaderLayout {
        e_phoff: encoder.file_header_size(),
        segment_num: layout.segments.len() as u32 + 1,
        e_shoff: end,
        section_num: headers.len() as u32 + 1,
        shstrtab_index: headers.len() as u32,
    };
    if link.machine.width() == Width::W32 {
        u32::try_from(end).map_err(too_large)?;
    }
    let mut back = Vec::new();
    encoder.null_section_header(&mut back, &file);
    headers.iter().for_each(|header| encoder.section_header(&mut back, header));
    pieces.extend([(0, front(addresses, &file)?), (end, back)]);
    Ok(pieces)
}

fn too_large(_: impl std::error::Error) -> Error {
    Diagnostic::new("the output is too large for the ELF format").error(ErrorKind::Limit)
}

fn front(addresses: Addresses, file: &FileHeaderLayout) -> Result<Vec<u8>, Error> {
    let link = &addresses.plan.link;
    let (encoder, mut bytes) = (encoder(link.machine), Vec::new());
    let header = FileHeader {
        os_abi: elf::ELFOSABI_NONE,
        abi_version: 0,
        e_type: elf::ET_EXEC,
        e_machine: number(link.machine),
        e_entry: addresses.entry(),
        e_flags: elf::FileFlags(link.objects.iter().fold(0, |flags, object| flags | object.flags)),
    };
    encoder.file_header(&mut bytes, &header, file).map_err(too_large)?;
    let loads = addresses.layout.segments.iter().map(|segment| (elf::PT_LOAD, segment));
    let stack =
        super::segments::Segment { permissions: elf::PF_R | elf::PF_W, ..Default::default() };
    for (p_type, segment) in loads.chain([(elf::PT_GNU_STACK, &stack)]) {
        let header = ProgramHeader {
            p_type,
            p_flags: segment.permissions,
            p_offset: segment.offset,
            p_vaddr: segment.address,
            p_paddr: segment.address,
            p_filesz: segment.stored,
            p_memsz: segment.size,
            p_align: if p_type == elf::PT_LOAD { page_size(link.machine) } else { 16 },
        };
        encoder.program_header(&mut bytes, &header);
    }
    Ok(bytes)
}
