//! The linker's own object: the sections that no input brings, and the caller's symbols.

use object::elf;

use super::object::{Fate, Object, Place, Section, Symbol};
use super::{Address, Format, Linker};
use crate::reloc::Machine;

/// The indices of its sections. Each is left out of the output until it is first extended.
pub(super) const GOT: u32 = 0;
pub(super) const STUBS: u32 = 1;
pub(super) const ZEROED: u32 = 2;
pub(super) const LAST_FRAME: u32 = 3;

/// The index of the nameless symbol at which the program starts.
pub(super) const ENTRY: usize = 1;

pub(super) fn object(linker: &Linker) -> Object<'_> {
    let section = |name: &'static str, kind, flags| Section {
        name: name.as_bytes(),
        kind,
        flags: elf::SHF_ALLOC | flags,
        align: 1,
        ..Section::default()
    };
    let sections = vec![
        // Nothing is bound lazily, so the GOT can be read-only.
        section(".got", elf::SHT_PROGBITS, elf::SHF_ALLOC),
        section(".plt", elf::SHT_PROGBITS, elf::SHF_EXECINSTR),
        section(".bss", elf::SHT_NOBITS, elf::SHF_WRITE),
        section(".eh_frame", elf::SHT_PROGBITS, elf::SHF_ALLOC),
    ];
    let mut symbols = vec![Symbol::default()];
    match (&linker.entry, linker.format) {
        (Some(entry), _) => define(&mut symbols, "", entry),
        (None, Format::Executable) => alias(&mut symbols, "", "_start", 0),
        (None, Format::Hosted) => alias(&mut symbols, "", "main", 0),
        (None, Format::Binary) => symbols.push(Symbol::default()),
    }
    for (name, address) in &linker.symbols {
        define(&mut symbols, name, address);
    }
    let (name, rank) = ("the command line".into(), (usize::MAX, 0));
    // It has no records, so its machine does not matter.
    Object { name, rank, machine: Machine::X86_64, flags: 0, sections, symbols, groups: Vec::new() }
}

fn symbol(name: &str, place: Place, value: u64) -> Symbol<'_> {
    let bind = if name.is_empty() { elf::STB_LOCAL } else { elf::STB_GLOBAL };
    Symbol {
        name: name.as_bytes(),
        place,
        value,
        info: bind | elf::STT_NOTYPE,
        ..Symbol::default()
    }
}

fn define<'a>(symbols: &mut Vec<Symbol<'a>>, name: &'a str, address: &'a Address) {
    match address {
        Address::Absolute(value) => symbols.push(symbol(name, Place::Absolute, *value)),
        Address::Symbol(target, offset) => alias(symbols, name, target, *offset),
    }
}

fn alias<'a>(symbols: &mut Vec<Symbol<'a>>, name: &'a str, target: &'a str, offset: i64) {
    let place = Place::Alias(symbols.len() as u32 + 1);
    symbols.extend([symbol(name, place, offset as u64), symbol(target, Place::Undefined, 0)]);
}

/// Makes room in one of its sections and gives the offset. Layout refuses a size that saturated.
pub(super) fn extend(own: &mut Object, section: u32, size: u64, align: u64) -> u64 {
    let section = &mut own.sections[section as usize];
    let offset = section.size.checked_next_multiple_of(align).unwrap_or(u64::MAX);
    (section.fate, section.align) = (Fate::Kept, section.align.max(align));
    section.size = offset.saturating_add(size);
    offset
}
