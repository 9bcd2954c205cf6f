//! Parses an object file, and refuses by name what cairn leaves out.
//!
//! Afterwards every section index is valid, and sections and names are in proportion to the file.
//! Relocation records are not looked at.

use std::borrow::Cow;

use object::read::elf::{CompressionHeader, FileHeader, SectionHeader, Sym};
use object::{LittleEndian as Le, SymbolIndex, elf};

use super::object::{Fate, Object, Place, Section, Symbol, text};
use super::record;
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind};

/// What Linux gives a process on 64-bit machines.
pub(super) const ADDRESS_SPACE: u64 = 1 << 47;
const LARGEST_ALIGNMENT: u64 = 1 << 32;
/// Names may share their bytes, but together be only so many times the size of their file.
const NAME_SHARING: usize = 16;
/// The most that deflate can shrink anything.
const BEST_COMPRESSION: u64 = 1032;
const SHN_X86_64_LCOMMON: elf::SymbolSection = elf::SymbolSection(0xff02);

pub(super) const MACHINES: [(Machine, elf::Machine); 4] = [
    (Machine::X86_64, elf::EM_X86_64),
    (Machine::I386, elf::EM_386),
    (Machine::Aarch64, elf::EM_AARCH64),
    (Machine::Riscv64, elf::EM_RISCV),
];

pub(super) fn is_bitcode(bytes: &[u8]) -> bool {
    bytes.starts_with(b"BC\xc0\xde") || bytes.starts_with(b"\xde\xc0\x17\x0b")
}

/// Why a file is refused, before its name is attached.
struct Refusal(Diagnostic, ErrorKind);

impl From<object::Error> for Refusal {
    fn from(cause: object::Error) -> Self {
        malformed(cause)
    }
}

fn malformed(cause: impl std::fmt::Display) -> Refusal {
    Refusal(Diagnostic::new(format!("malformed object: {cause}")), ErrorKind::Malformed)
}

fn unsupported(what: impl std::fmt::Display, instead: &str) -> Refusal {
    let problem = Diagnostic::new(format!("{what} is not supported")).help(instead);
    Refusal(problem, ErrorKind::Unsupported)
}

fn lto() -> Refusal {
    unsupported("LTO bitcode", "compile without -flto, or with -ffat-lto-objects")
}

fn thread_local(name: &[u8]) -> Refusal {
    let instead = "use an ordinary global or pthread_getspecific, or link with ld";
    unsupported(format_args!("thread-local storage (`{}`)", text(name)), instead)
}

/// `with_debug` keeps the sections that are not loaded at run time.
pub(super) fn read(
    name: String,
    rank: (usize, u64),
    bytes: &[u8],
    with_debug: bool,
) -> Result<Object<'_>, Error> {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let parsed = match bytes {
        [0x7f, b'E', b'L', b'F', _, 2, ..] => {
            Err(unsupported("a big-endian machine", "compile for a little-endian one"))
        }
        [0x7f, b'E', b'L', b'F', 1, ..] => parse::<elf::FileHeader32<Le>>(bytes, with_debug),
        [0x7f, b'E', b'L', b'F', ..] => parse::<elf::FileHeader64<Le>>(bytes, with_debug),
        _ if is_bitcode(bytes) => Err(lto()),
        [_, ..] if bytes.iter().take(64).all(is_text) => Err(unsupported(
            "text input, such as a linker script,",
            "name ELF objects and archives, and place sections with --section-start",
        )),
        _ => Err(malformed("neither an ELF file nor an archive")),
    };
    match parsed {
        Ok(object) => Ok(Object { name, rank, ..object }),
        Err(Refusal(problem, kind)) => Err(problem.at(name).error(kind)),
    }
}

fn identify<H: FileHeader<Endian = Le>>(header: &H) -> Result<Machine, Refusal> {
    match header.e_type(Le) {
        elf::ET_REL => {}
        elf::ET_DYN | elf::ET_EXEC => {
            let instead = "give objects and static archives; `cairn run` loads libraries with -l";
            return Err(unsupported("a shared library or an executable as input", instead));
        }
        other => return Err(malformed(format_args!("file type {other}"))),
    }
    let (number, bits) = (header.e_machine(Le), if header.is_type_64() { 64 } else { 32 });
    let found = MACHINES.iter().find(|&&(it, known)| (known, it.width().bits()) == (number, bits));
    found.map(|&(machine, _)| machine).ok_or_else(|| {
        let instead = "compile for x86-64, i386, AArch64 or RISC-V 64";
        unsupported(format_args!("unknown machine {number} ({bits}-bit)"), instead)
    })
}

fn parse<H: FileHeader<Endian = Le>>(
    bytes: &[u8],
    with_debug: bool,
) -> Result<Object<'_>, Refusal> {
    let header = H::parse(bytes)?;
    let machine = identify(header)?;
    let headers = header.sections(Le, bytes)?;
    let (mut name_budget, mut data_budget) = (NAME_SHARING * bytes.len(), bytes.len());
    let spend = |budget: &mut usize, bytes: &[u8], what| {
        *budget = budget.checked_sub(bytes.len()).ok_or_else(|| malformed(what))?;
        Ok::<_, Refusal>(())
    };

    let mut sections = with_room(headers.len())?;
    for header in headers.iter() {
        let name = headers.section_name(Le, header)?;
        spend(&mut name_budget, name, "its names overlap too much")?;
        if header.sh_type(Le) != elf::SHT_NULL {
            spend(&mut data_budget, header.data(Le, bytes)?, "its sections overlap")?;
        }
        sections.push(section(name, header, bytes, with_debug)?);
    }

    let table = headers.symbols(Le, bytes, elf::SHT_SYMTAB)?;
    let mut symbols = with_room(table.len() + 1)?;
    symbols.push(Symbol::default());
    for (index, raw) in table.enumerate().skip(1) {
        let name = table.symbol_name(Le, raw)?;
        spend(&mut name_budget, name, "its names overlap too much")?;
        let section = table.symbol_section(Le, raw, index)?.map(|section| section.0);
        symbols.push(symbol(name, raw, section.filter(|&section| section < sections.len()))?);
    }

    let (name, rank, flags) = (String::new(), (0, 0), header.e_flags(Le).0);
    let mut object = Object { name, rank, machine, flags, sections, symbols, groups: Vec::new() };
    for header in headers.iter() {
        let info = header.sh_info(Le) as usize;
        if let kind @ (elf::SHT_REL | elf::SHT_RELA | elf::SHT_CREL) = header.sh_type(Le) {
            attach(&mut object, info, kind, header.data(Le, bytes)?)?;
        } else if let Some((flags, members)) = header.group(Le, bytes)?
            && flags.contains(elf::GRP_COMDAT)
        {
            table.symbol(SymbolIndex(info))?;
            let members: Vec<_> = members.iter().map(|member| member.get(Le)).collect();
            if members.iter().any(|&member| member as usize >= headers.len()) {
                return Err(malformed("a group names a section that does not exist"));
            }
            spend(&mut name_budget, object.symbol_name(info), "its names overlap too much")?;
            object.groups.push((object.symbol_name(info), members));
        }
    }
    Ok(object)
}

fn with_room<T>(count: usize) -> Result<Vec<T>, Refusal> {
    let mut items = Vec::new();
    let refusal =
        |_| Refusal(Diagnostic::new("not enough memory for this object"), ErrorKind::Limit);
    items.try_reserve_exact(count).map(|()| items).map_err(refusal)
}

fn check_extent(name: &[u8], size: u64, align: u64) -> Result<(), Refusal> {
    let excess = if size > ADDRESS_SPACE {
        format!("a size of {size:#x} bytes, over the limit of {ADDRESS_SPACE:#x}")
    } else if align > LARGEST_ALIGNMENT {
        format!("an alignment of {align:#x}, over the limit of {LARGEST_ALIGNMENT:#x}")
    } else if !align.is_power_of_two() {
        return Err(malformed(format_args!("`{}` has an alignment of {align}", text(name))));
    } else {
        return Ok(());
    };
    Err(Refusal(Diagnostic::new(format!("`{}` has {excess}", text(name))), ErrorKind::Limit))
}

fn section<'a, S: SectionHeader<Endian = Le>>(
    name: &'a [u8],
    header: &S,
    bytes: &'a [u8],
    with_debug: bool,
) -> Result<Section<'a>, Refusal> {
    let (kind, flags) = (header.sh_type(Le), header.sh_flags(Le));
    let mut section = Section { name, kind, flags, ..Section::default() };
    let describes = kind == elf::SHT_PROGBITS || matches!(name, b".stabstr" | b".riscv.attributes");
    // A property note speaks for one object, and might be false of the whole program.
    let is_private = flags.contains(elf::SHF_EXCLUDE)
        || matches!(name, b".note.GNU-stack" | b".note.gnu.property");
    if kind == elf::SHT_NULL || is_private || !(section.is_loaded() || with_debug && describes) {
        return Ok(section);
    }
    if flags.contains(elf::SHF_TLS) {
        return Err(thread_local(name));
    }
    (section.fate, section.data) = (Fate::Kept, header.data(Le, bytes)?.into());
    (section.size, section.align) = (header.sh_size(Le).into(), header.sh_addralign(Le).into());
    if let Some((compression, _, _)) = header.compression(Le, bytes)? {
        if compression.ch_type(Le) != elf::ELFCOMPRESS_ZLIB {
            return Err(unsupported("compression other than zlib", "compile with -gz=zlib"));
        }
        section.size = compression.ch_size(Le).into();
        section.align = compression.ch_addralign(Le).into();
        let stream = section.data.get(size_of_val(compression)..).unwrap_or_default();
        section.data = inflate(stream, section.size)?.into();
    }
    section.align = section.align.max(1);
    check_extent(name, section.size, section.align).map(|()| section)
}

fn inflate(stream: &[u8], size: u64) -> Result<Vec<u8>, Refusal> {
    if size <= BEST_COMPRESSION * stream.len() as u64 {
        let mut data = with_room(size as usize)?;
        data.resize(size as usize, 0);
        let parts = std::iter::once(stream);
        let len =
            miniz_oxide::inflate::decompress_slice_iter_to_slice(&mut data, parts, true, false);
        if len == Ok(data.len()) {
            return Ok(data);
        }
    }
    Err(malformed("a compressed section is corrupt"))
}

fn symbol<'a>(
    name: &'a [u8],
    raw: &impl Sym<Endian = Le>,
    section: Option<usize>,
) -> Result<Symbol<'a>, Refusal> {
    match raw.st_type() {
        elf::STT_TLS => return Err(thread_local(name)),
        elf::STT_GNU_IFUNC => {
            let instead = "choose the function through an ordinary pointer";
            return Err(unsupported(format_args!("IFUNC (`{}`)", text(name)), instead));
        }
        _ if name == b"__gnu_lto_slim" => return Err(lto()),
        _ => {}
    }
    let (mut value, size) = (raw.st_value(Le).into(), raw.st_size(Le).into());
    let place = match (section, raw.st_shndx(Le)) {
        (Some(section), _) => Place::Section(section as u32),
        (_, elf::SHN_UNDEF) => Place::Undefined,
        (_, elf::SHN_ABS) => Place::Absolute,
        (_, elf::SHN_COMMON | SHN_X86_64_LCOMMON) if !raw.is_local() => {
            value = u64::max(value, 1);
            check_extent(name, size, value).map(|()| Place::Common)?
        }
        _ => return Err(malformed(format_args!("`{}` is in no valid section", text(name)))),
    };
    Ok(Symbol {
        name,
        place,
        value,
        size,
        info: raw.st_info(),
        other: raw.st_other(),
        global: None,
    })
}

/// Gives `records` to the section that they patch.
fn attach<'a>(
    object: &mut Object<'a>,
    target: usize,
    kind: elf::SectionType,
    records: &'a [u8],
) -> Result<(), Refusal> {
    let (machine, target) = (object.machine, object.sections.get_mut(target));
    let target =
        target.ok_or_else(|| malformed("relocations for a section that does not exist"))?;
    if target.fate != Fate::Kept || records.is_empty() {
        return Ok(());
    }
    if kind != if machine.has_addends() { elf::SHT_RELA } else { elf::SHT_REL } {
        let instead = "use the psABI's format: REL for i386, and otherwise RELA";
        return Err(unsupported("this format of relocation records", instead));
    }
    if target.kind == elf::SHT_NOBITS || !records.len().is_multiple_of(record::stride(machine)) {
        return Err(malformed(format_args!("bad relocations for `{}`", text(target.name))));
    }
    match &mut target.records {
        none if none.is_empty() => *none = Cow::Borrowed(records),
        earlier => earlier.to_mut().extend_from_slice(records),
    }
    Ok(())
}
