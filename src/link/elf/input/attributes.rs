//! Build attributes: what an object says of the instruction set and calling convention that it needs.

use object::Endianness;
use object::elf::FileHeader32;
use object::read::elf::AttributesSection;

use super::context::Context;
use super::object::Object;

/// The bits of the output's `e_flags` that follow from the objects' attributes.
pub fn flags_from_attributes(cx: Context, objects: &[Object]) -> u32 {
    let features = &cx.machine.features;
    let Some(wanted) = &features.attribute_flag else { return 0 };
    let sections = objects.iter().flat_map(|object| &object.sections);
    let mut values = sections
        .filter(|section| Some(section.kind) == features.attributes)
        .filter_map(|section| attribute(cx, section.data, &wanted.vendor, wanted.tag).ok()?);
    if values.any(|value| value == wanted.value) { wanted.flag } else { 0 }
}

fn attribute(cx: Context, data: &[u8], vendor: &str, wanted: u64) -> object::Result<Option<u64>> {
    // The format is the same in both classes.
    let section = AttributesSection::<FileHeader32<Endianness>>::new(cx.endian(), data)?;
    let mut subsections = section.subsections()?;
    while let Some(subsection) = subsections.next()? {
        let Some(of_file) = subsection.subsubsections().next()? else { continue };
        let mut attributes = of_file.attributes();
        while let Some(tag) =
            attributes.read_tag()?.filter(|_| subsection.vendor() == vendor.as_bytes())
        {
            // 4 and 5 name the CPU, and 32 has a number and a name. After that, odd tags are strings.
            let is_string = matches!(tag, 4 | 5) || tag > 32 && tag % 2 == 1;
            let value = if is_string { None } else { Some(attributes.read_integer()?) };
            if tag == wanted {
                return Ok(value);
            } else if is_string || tag == 32 {
                attributes.read_string()?;
            }
        }
    }
    Ok(None)
}
