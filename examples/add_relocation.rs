//! Teaches the linker a relocation type that no psABI has: an address stored big-endian in 16 bits.

use cairn::Input;
use cairn::elf::{Format, Linker};
use object::write::{Object, Relocation, StandardSection};

const TABLE: &str = r"
cairn-formulas 1
machine x86-64
define swapped  = s0008 > s00ff & % s0008 < |
200 R_EXAMPLE_BE16  -  u16  S00 A00 + \ = (swapped) v \ s0010 > $
";

/// Stands in for an assembler: two bytes that are to hold their own address plus 0x34.
fn object() -> object::write::Result<Vec<u8>> {
    let (format, machine) = (object::BinaryFormat::Elf, object::Architecture::X86_64);
    let mut object = Object::new(format, machine, object::Endianness::Little);
    let data = object.section_id(StandardSection::Data);
    let offset = object.append_section_data(data, &[0, 0], 1);
    let symbol = object.section_symbol(data);
    let flags = object::RelocationFlags::Elf { r_type: object::elf::RelocationType(200) };
    object.add_relocation(data, Relocation { offset, symbol, addend: 0x34, flags })?;
    object.write()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let inputs = [Input::new("example.o", object()?)];
    let mut linker = Linker::default();
    linker.format = Format::Binary;
    linker.section_starts.push((".data".into(), 0x1200));
    println!("Without the table:\n{}\n", linker.link(&inputs).unwrap_err());

    linker.formulas.push(Input::new("example.txt", TABLE));
    let (image, _) = linker.link(&inputs)?;
    println!("With it: {image:02x?}");
    assert_eq!(image, [0x12, 0x34]);
    Ok(())
}
