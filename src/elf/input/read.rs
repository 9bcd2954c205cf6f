//! Parses an object file, and refuses by name what cairn leaves out.
//!
//! Afterwards every section index and every name is valid, and sections and names are in proportion
//! to the file. Relocation records are not looked at.

use std::collections::BTreeMap;

use cranelift_entity::PrimaryMap;
use object::read::elf::{CompressionHeader, FileHeader, SectionHeader, SectionTable};
use object::{Endianness, elf};

use super::compression::decompress;
use super::context::{ADDRESS_SPACE, Context};
use super::identify::Identity;
use super::object::{FileName, Group, LinkWarning, Liveness, Object, Section, Signature};
use super::refusal::{Budget, Refusal};
use super::symbols::{InputSymbols, RawSymbols, SymbolPlace, SymbolSummary};
use crate::elf::args::{Discard, Format, Kind, Strip};
use crate::elf::ids::{SectionIndex, SymbolIndex};
use crate::elf::support::text;
use crate::source::Error;

const LARGEST_ALIGNMENT: u64 = 1 << 32;
const SHT_LLVM_ADDRSIG: u32 = 0x6fff_4c03;
const SHT_LLVM_DEPENDENT_LIBRARIES: u32 = 0x6fff_4c04;

/// Calls `global` with each global symbol's name, in order, while the name is still in the cache.
pub fn read_object<'a>(
    cx: Context<'a>,
    name: FileName<'a>,
    bytes: &'a [u8],
    global: &mut dyn FnMut(&'a [u8], SymbolPlace),
) -> Result<Object<'a>, Error> {
    ObjectReader::new(cx, bytes, false).read(name, global)
}

/// For `--just-symbols`: an object with no sections, which has a linked program's symbols as absolute ones.
pub fn read_symbols<'a>(
    cx: Context<'a>,
    name: FileName<'a>,
    bytes: &'a [u8],
    global: &mut dyn FnMut(&'a [u8], SymbolPlace),
) -> Result<Object<'a>, Error> {
    ObjectReader::new(cx, bytes, true).read(name, global)
}

/// How many global symbols an object has, or 0 if it is malformed.
pub fn count_globals(cx: Context, bytes: &[u8]) -> usize {
    fn count<H: FileHeader<Endian = Endianness>>(
        bytes: &[u8],
        endian: Endianness,
    ) -> Option<usize> {
        let headers = H::parse(bytes).ok()?.section_headers(endian, bytes).ok()?;
        let table = headers.iter().rfind(|header| header.sh_type(endian) == elf::SHT_SYMTAB)?;
        let symbols: &[H::Sym] = table.data_as_array(endian, bytes).ok()?;
        symbols.len().checked_sub(table.sh_info(endian) as usize)
    }
    let count =
        if cx.is_64() { count::<elf::FileHeader64<_>> } else { count::<elf::FileHeader32<_>> };
    count(bytes, cx.endian()).unwrap_or(0)
}

struct ObjectReader<'a> {
    cx: Context<'a>,
    endian: Endianness,
    bytes: &'a [u8],
    names: Budget,
    wants_only_symbols: bool,
}

impl<'a> ObjectReader<'a> {
    fn new(cx: Context<'a>, bytes: &'a [u8], wants_only_symbols: bool) -> Self {
        Self { cx, endian: cx.endian(), bytes, names: Budget::for_names(bytes), wants_only_symbols }
    }

    fn read(
        self,
        name: FileName<'a>,
        global: &mut dyn FnMut(&'a [u8], SymbolPlace),
    ) -> Result<Object<'a>, Error> {
        let parsed = Identity::check(self.bytes, self.cx.machine).and_then(|()| {
            if self.cx.is_64() {
                self.object::<elf::FileHeader64<_>>(name, RawSymbols::Elf64, global)
            } else {
                self.object::<elf::FileHeader32<_>>(name, RawSymbols::Elf32, global)
            }
        });
        parsed.map_err(|refusal| refusal.of(name))
    }

    fn object<H: FileHeader<Endian = Endianness>>(
        mut self,
        name: FileName<'a>,
        entries: fn(&'a [H::Sym]) -> RawSymbols<'a>,
        global: &mut dyn FnMut(&'a [u8], SymbolPlace),
    ) -> Result<Object<'a>, Refusal> {
        let Self { endian, bytes, .. } = self;
        let header = H::parse(bytes)?;
        match header.e_type(endian) {
            elf::ET_REL => {}
            elf::ET_EXEC if self.wants_only_symbols => {}
            elf::ET_DYN | elf::ET_EXEC => {
                return Err(Refusal::already_linked());
            }
            other => return Err(Refusal::malformed(format_args!("file type {other}"))),
        }
        let headers = header.sections(endian, bytes)?;
        let has_contents = |header: &&H::SectionHeader| {
            !matches!(header.sh_type(endian), elf::SHT_REL | elf::SHT_RELA | elf::SHT_GROUP)
        };
        let mut object = Object {
            name,
            flags: header.e_flags(endian).0,
            os_abi: header.e_ident().os_abi,
            sections: PrimaryMap::with_capacity(headers.iter().filter(has_contents).count()),
            symbols: InputSymbols {
                entries: entries(&[]),
                endian,
                strings: &[],
                extended: &[],
                section_of: Vec::with_capacity(headers.len()),
                large_common: self.cx.machine.features.large_data.map(|(_, index)| index),
                summaries: PrimaryMap::new(),
                are_absolute: self.wants_only_symbols,
                has_versions: false,
                first_global: SymbolIndex(1),
            },
            groups: PrimaryMap::new(),
            wants_executable_stack: false,
            has_link_order: false,
            properties: BTreeMap::new(),
            sframes: Vec::new(),
            warnings: Vec::new(),
            cuts: Vec::new(),
        };
        let mut data_budget = Budget::for_sections(bytes);
        for header in headers.iter() {
            let mut index = None;
            let kind = header.sh_type(endian);
            if kind != elf::SHT_NULL {
                data_budget.spend(header.data(endian, bytes)?)?;
            }
            match kind {
                elf::SHT_NULL | elf::SHT_REL | elf::SHT_RELA | elf::SHT_CREL | elf::SHT_GROUP => {}
                elf::SHT_SYMTAB => {
                    let symbols = &mut object.symbols;
                    symbols.entries = entries(header.data_as_array(endian, bytes)?);
                    symbols.strings = headers.section(header.link(endian))?.data(endian, bytes)?;
                    symbols.first_global =
                        SymbolIndex(header.sh_info(endian).clamp(1, symbols.count()));
                }
                elf::SHT_SYMTAB_SHNDX => {
                    object.symbols.extended = header.data_as_array(endian, bytes)?
                }
                _ if self.wants_only_symbols => {}
                _ => {
                    let name = self.names.spend(headers.section_name(endian, header)?)?;
                    if name == b".note.GNU-stack" {
                        let flags = header.sh_flags(endian);
                        object.wants_executable_stack = flags.contains(elf::SHF_EXECINSTR);
                    } else if name == b".note.gnu.property" {
                        self.properties(header, &mut object.properties)?;
                    } else if let Some(symbol) = LinkWarning::subject(name) {
                        object
                            .warnings
                            .push(LinkWarning { symbol, text: header.data(endian, bytes)? });
                        // A shared library passes its symbols' warnings on to its own users.
                        if self.cx.settings.kind == Kind::Shared && !symbol.is_empty() {
                            index = Some(object.sections.push(self.section(name, header)?));
                        }
                    } else if self.is_wanted(name, kind, header.sh_flags(endian)) {
                        index = Some(object.sections.push(self.section(name, header)?));
                    }
                }
            }
            object.symbols.section_of.push(index.into());
        }
        if self.wants_only_symbols {
            object.symbols.section_of.clear();
        }
        self.check_symbols(&mut object, global)?;
        if !self.wants_only_symbols {
            self.connect(&mut object, &headers)?;
        }
        Ok(object)
    }

    fn properties(
        &self,
        header: &impl SectionHeader<Endian = Endianness>,
        found: &mut BTreeMap<u32, u64>,
    ) -> Result<(), Refusal> {
        let Some(mut notes) = header.notes(self.endian, self.bytes)? else { return Ok(()) };
        while let Some(note) = notes.next()? {
            let Some(mut properties) = note.gnu_properties(self.endian) else { continue };
            while let Some(property) = properties.next()? {
                let data = property.pr_data();
                let value = match data.len() {
                    0 => 0,
                    4 => property.data_u32(self.endian)?.into(),
                    8 => self.cx.load(data, 0, 8).unwrap_or(0) as u64,
                    _ => continue,
                };
                *found.entry(property.pr_type().0).or_default() |= value;
            }
        }
        Ok(())
    }

    fn is_wanted(&self, name: &[u8], kind: elf::SectionType, flags: elf::SectionFlags) -> bool {
        if flags.contains(elf::SHF_EXCLUDE) {
            return false;
        }
        if flags.contains(elf::SHF_ALLOC) {
            return true;
        }
        // Even a flat binary needs the build attributes, which decide what kind of thunk it gets.
        if Some(kind) == self.cx.machine.features.attributes {
            return true;
        }
        let is_debug = name.starts_with(b".debug") || name.starts_with(b".stab");
        // The rest, even of a type that is not known, are joined as the gABI says. These describe the
        // object itself, and several of them end to end would mean nothing.
        let is_about_object = kind == elf::SHT_STRTAB && name != b".stabstr"
            || matches!(kind.0, SHT_LLVM_ADDRSIG | SHT_LLVM_DEPENDENT_LIBRARIES)
            || kind != elf::SHT_PROGBITS && kind != elf::SHT_NOTE && name.ends_with(b".attributes")
            || name == b".gnu_debuglink";
        self.cx.linker.format == Format::Executable
            && !is_about_object
            && !(is_debug && self.cx.settings.strip != Strip::Nothing)
    }

    fn section<S: SectionHeader<Endian = Endianness>>(
        &self,
        name: &'a [u8],
        header: &S,
    ) -> Result<Section<'a>, Refusal> {
        let Self { endian, bytes, .. } = *self;
        if name.starts_with(b".zdebug") {
            return Err(Refusal::unsupported("GNU's old compression", "compile with -gz=zlib"));
        }
        let flags = header.sh_flags(endian);
        if flags.contains(elf::SHF_OS_NONCONFORMING) {
            let what = format!("`{}`, which needs a linker's special knowledge,", text(name));
            return Err(Refusal::unsupported(what, "remove it with objcopy -R"));
        }
        let mut data = header.data(endian, bytes)?;
        let mut size = header.sh_size(endian).into();
        let mut align = header.sh_addralign(endian).into();
        if let Some((compression, _, _)) = header.compression(endian, bytes)? {
            size = compression.ch_size(endian).into();
            align = compression.ch_addralign(endian).into();
            let stream = data.get(size_of_val(compression)..).unwrap_or_default();
            data = self.cx.arena.keep(decompress(compression.ch_type(endian), stream, size)?);
        }
        check_extent(name, size, align)?;
        let mut section =
            Section { data, ..Section::new(name, header.sh_type(endian), flags, size, align) };

        let unmergeable = elf::SHF_WRITE | elf::SHF_EXECINSTR | elf::SHF_TLS | elf::SHF_LINK_ORDER;
        if flags & (elf::SHF_MERGE | unmergeable) == elf::SHF_MERGE {
            let entry_size: u64 = header.sh_entsize(endian).into();
            let entry_size = u8::try_from(entry_size).unwrap_or(0);
            if can_split(data, entry_size.into(), flags.contains(elf::SHF_STRINGS)) {
                section.entry_size = entry_size;
            }
        }
        Ok(section)
    }

    fn check_symbols(
        &mut self,
        Object { symbols, sections, .. }: &mut Object<'a>,
        global: &mut dyn FnMut(&'a [u8], SymbolPlace),
    ) -> Result<(), Refusal> {
        let discards_temporary = self.cx.settings.discard != Discard::None;
        symbols.has_versions = memchr::memchr(b'@', symbols.strings).is_some();
        symbols.summaries.reserve_exact(symbols.count() as usize);
        symbols
            .summaries
            .push(SymbolSummary { home: None.into(), name_length: SymbolSummary::UNLISTED });
        for index in (1..symbols.count()).map(SymbolIndex) {
            let symbol = symbols.get(index);
            let name = symbols.try_name(&symbol);
            let name =
                name.ok_or_else(|| Refusal::malformed("a symbol's name is out of bounds"))?;
            self.names.spend(name)?;
            let malformed = |how| Refusal::malformed(format_args!("`{}` {how}", text(name)));
            let is_local = symbol.info.st_bind() == elf::STB_LOCAL;
            if is_local != (index < symbols.first_global) {
                return Err(malformed("is in the wrong half of the symbol table"));
            }
            match symbol.place {
                SymbolPlace::Common { .. } if name == b"__gnu_lto_slim" => {
                    return Err(Refusal::lto());
                }
                SymbolPlace::Common { .. } if !is_local => {
                    check_extent(name, symbol.size, symbol.value)?
                }
                SymbolPlace::Common { .. } | SymbolPlace::Invalid => {
                    return Err(malformed("is in no valid section"));
                }
                _ => {}
            }
            let home =
                if let SymbolPlace::Section(home) = symbol.place { Some(home) } else { None };
            let is_listed = !matches!(symbol.place, SymbolPlace::Undefined | SymbolPlace::Ignored)
                && symbol.info.st_type() != elf::STT_SECTION
                && !(is_local
                    && (name.is_empty()
                        || name.starts_with(b".L") && discards_temporary
                        || self.wants_only_symbols));
            let name_length = if is_listed { name.len() as u32 } else { SymbolSummary::UNLISTED };
            symbols.summaries.push(SymbolSummary { home: home.into(), name_length });
            if !is_local {
                if let Some(home) = home {
                    sections[home].has_globals = true;
                }
                global(name, symbol.place);
            }
        }
        Ok(())
    }

    /// Follows the links between sections: relocations, groups and `SHF_LINK_ORDER`.
    fn connect<H: FileHeader<Endian = Endianness>>(
        &mut self,
        object: &mut Object<'a>,
        headers: &SectionTable<'a, H>,
    ) -> Result<(), Refusal> {
        let Self { endian, bytes, .. } = *self;
        for (position, header) in (0..).zip(headers.iter()) {
            let info = header.sh_info(endian);
            if let kind @ (elf::SHT_REL | elf::SHT_RELA | elf::SHT_CREL) = header.sh_type(endian) {
                if let Some(target) = section_index(&object.symbols, info)? {
                    self.attach(&mut object.sections[target], kind, header.data(endian, bytes)?)?;
                }
            } else if let Some((flags, members)) = header.group(endian, bytes)? {
                let section = form_ring(object, members.iter().map(|member| member.get(endian)))?;
                let symbol = SymbolIndex(info);
                if !object.symbols.contains(symbol) {
                    return Err(Refusal::malformed("a group has no signature"));
                }
                if flags.contains(elf::GRP_COMDAT)
                    && let Some(section) = section
                {
                    let signature = if symbol < object.symbols.first_global {
                        Signature::Name(self.names.spend(object.symbol_name(symbol))?)
                    } else {
                        Signature::Global(symbol)
                    };
                    object.groups.push(Group { signature, section });
                }
            } else if header.sh_flags(endian).contains(elf::SHF_LINK_ORDER)
                && header.sh_link(endian) != 0
                && let Some(index) = section_index(&object.symbols, position)?
            {
                object.sections[index].link =
                    section_index(&object.symbols, header.sh_link(endian))?.into();
                object.has_link_order = true;
            }
        }
        for (index, section) in &mut object.sections {
            if section.family.is_usual() {
                continue;
            }
            if section.name == b".sframe" && section.is_loaded() && section.size > 0 {
                section.liveness = Liveness::Discarded;
                object.sframes.push(index);
            } else if section.next_in_group.is_none() && section.name.starts_with(b".gnu.linkonce.")
            {
                section.next_in_group = index.into();
                // Newer compilers put the same function in a group that has only its name.
                let name = section.name.strip_prefix(b".gnu.linkonce.t.").unwrap_or(section.name);
                object.groups.push(Group { signature: Signature::Name(name), section: index });
            }
        }
        Ok(())
    }

    /// Gives `records` to the section that they patch.
    fn attach(
        &self,
        target: &mut Section<'a>,
        kind: elf::SectionType,
        records: &'a [u8],
    ) -> Result<(), Refusal> {
        let format = self.cx.records();
        if records.is_empty() {
            return Ok(());
        }
        if kind != if format.has_addends { elf::SHT_RELA } else { elf::SHT_REL } {
            let usual = if format.has_addends { "RELA" } else { "REL" };
            let instead = format!("use the format of {}'s psABI, {usual}", self.cx.machine.name);
            return Err(Refusal::unsupported("this format of relocation records", &instead));
        }
        let is_whole = records.len().is_multiple_of(format.stride());
        if target.kind == elf::SHT_NOBITS || !is_whole || !target.records.is_empty() {
            let name = text(target.name);
            return Err(Refusal::malformed(format_args!("bad relocations for `{name}`")));
        }
        target.records = match self.endian {
            Endianness::Little => records,
            Endianness::Big => self.cx.arena.keep(format.swap_bytes(records)),
        };
        Ok(())
    }
}

/// The section that was made of the header with this index, unless it was of no use.
fn section_index(symbols: &InputSymbols, header: u32) -> Result<Option<SectionIndex>, Refusal> {
    let index = symbols.section_of.get(header as usize).map(|index| index.expand());
    index.ok_or_else(|| Refusal::malformed("a section refers to one that does not exist"))
}

/// Links the members of a group to each other, and gives one of them.
fn form_ring(
    object: &mut Object,
    members: impl Iterator<Item = u32>,
) -> Result<Option<SectionIndex>, Refusal> {
    let mut first = None;
    for header in members {
        let Some(index) = section_index(&object.symbols, header)? else { continue };
        if object.sections[index].next_in_group.is_some() {
            return Err(Refusal::malformed("a section is in two groups"));
        }
        let head = *first.get_or_insert(index);
        object.sections[index].next_in_group = object.sections[head].next_in_group;
        object.sections[head].next_in_group = index.into();
    }
    Ok(first)
}

/// Whether `data` is a whole number of constants, or of terminated strings.
fn can_split(data: &[u8], entry_size: usize, has_strings: bool) -> bool {
    (1..=data.len()).contains(&entry_size)
        && data.len().is_multiple_of(entry_size)
        && u32::try_from(data.len()).is_ok()
        && (!has_strings || data[data.len() - entry_size..].iter().all(|&byte| byte == 0))
}

fn check_extent(name: &[u8], size: u64, align: u64) -> Result<(), Refusal> {
    let excess = if size > ADDRESS_SPACE {
        format!("a size of {size:#x} bytes, over the limit of {ADDRESS_SPACE:#x}")
    } else if align > LARGEST_ALIGNMENT {
        format!("an alignment of {align:#x}, over the limit of {LARGEST_ALIGNMENT:#x}")
    } else if !align.max(1).is_power_of_two() {
        return Err(Refusal::malformed(format_args!(
            "`{}` has an alignment of {align}",
            text(name)
        )));
    } else {
        return Ok(());
    };
    Err(Refusal::limit(format!("`{}` has {excess}", text(name))))
}
