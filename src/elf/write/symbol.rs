//! A symbol as the output's tables describe it, so far without its name.

use object::elf::{self, SymbolInfo};
use object::write::elf::Sym;

use crate::elf::ids::{GlobalId, LibraryId, SharedSymbolIndex, SymbolId};
use crate::elf::layout::{Image, Location};
use crate::elf::resolve::{Claim, GlobalFlags, Key, Place, Resolution};
use crate::elf::scan::Needs;

pub fn at(image: &Image, location: Location, info: SymbolInfo, size: u64) -> Sym {
    let section = location.section.map(|index| &image.layout.sections[index]);
    // A thread-local symbol's value is its offset in the block.
    let is_offset = info.st_type() == elf::STT_TLS && section.is_some();
    Sym {
        section: section.map(|it| it.header),
        st_name: 0,
        st_info: info,
        st_other: elf::SymbolOther(0),
        st_shndx: elf::SHN_ABS,
        st_value: location.address.wrapping_sub(if is_offset { image.tls_start } else { 0 }),
        st_size: size,
    }
}

pub fn local(image: &Image, id: SymbolId) -> Sym {
    let raw = image.link.object(id.object).symbols.get(id.index);
    let resolution = image.link.resolution(Key::Local(id));
    Sym { st_other: raw.other, ..at(image, image.locate(&resolution), raw.info, resolution.size) }
}

pub fn global(image: &Image, id: GlobalId) -> Sym {
    let link = image.link;
    let global = link.global(id);
    let resolution = link.resolution(Key::Global(id));
    if global.claim <= Claim::Shared {
        return imported(image, id, &resolution);
    }
    let raw = link.definition(Key::Global(id));
    let binding = match raw {
        _ if global.flags.contains(GlobalFlags::HIDDEN) => elf::STB_LOCAL,
        Some(raw) => raw.info.st_bind(),
        None => elf::STB_GLOBAL,
    };
    Sym {
        st_other: raw.map(|raw| raw.other).unwrap_or_default().with_visibility(global.visibility),
        ..at(image, image.locate(&resolution), binding | resolution.kind, resolution.size)
    }
}

fn imported(image: &Image, id: GlobalId, resolution: &Resolution) -> Sym {
    let is_required = image.link.global(id).flags.contains(GlobalFlags::REQUIRED);
    let binding = if is_required { elf::STB_GLOBAL } else { elf::STB_WEAK };
    let kind = match resolution.place {
        Place::Undefined if image.plan.usage.is_used_as_tls(id) => elf::STT_TLS,
        _ => resolution.kind,
    };
    match image.canonical_location(Key::Global(id), resolution) {
        // A copy is as weak as the definition that it stands for, as in GNU ld.
        Some(copy) if kind != elf::STT_FUNC => {
            let is_weak = image
                .link
                .shared_symbol(id)
                .is_some_and(|(_, theirs)| theirs.info.st_bind() == elf::STB_WEAK);
            let binding = if is_weak { elf::STB_WEAK } else { elf::STB_GLOBAL };
            at(image, copy, binding | kind, resolution.size)
        }
        // A non-zero value on an undefined function marks a canonical PLT entry for the loader.
        stub => {
            let address = stub.map_or(0, |stub| stub.address);
            Sym {
                st_shndx: elf::SHN_UNDEF,
                ..at(image, Location { address, section: None }, binding | kind, 0)
            }
        }
    }
}

/// The `.dynsym` entry. An IFUNC with a canonical PLT entry is exported as a plain function at that
/// entry, so that all modules agree on its address.
pub fn for_loader(image: &Image, id: GlobalId) -> Sym {
    let mut symbol = global(image, id);
    if let Some((bit, _)) = image.cx.machine.features.variant_calls
        && image.link.variant_calls.contains(&id)
    {
        symbol.st_other.0 |= bit;
    }
    let resolution = image.link.resolution(Key::Global(id));
    let is_address_taken = image.plan.usage.global_needs(id).contains(Needs::FIXED_ADDRESS);
    match image.canonical_location(Key::Global(id), &resolution) {
        Some(stub) if resolution.kind == elf::STT_GNU_IFUNC && is_address_taken => Sym {
            st_other: symbol.st_other,
            ..at(image, stub, symbol.st_info.st_bind() | elf::STT_FUNC, 0)
        },
        _ => symbol,
    }
}

/// Another name that a shared library has for a copied variable.
pub fn alias(image: &Image, library: LibraryId, index: SharedSymbolIndex) -> Sym {
    let symbol = &image.link.libraries[library].symbols[index];
    let copy = image.plan.tables.copy_at((Some(library), symbol.value));
    at(
        image,
        copy.map(|copy| image.locate_copy(copy)).unwrap_or_default(),
        symbol.info,
        symbol.size,
    )
}
