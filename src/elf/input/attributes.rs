//! Build attributes: what an object says of the instruction set and calling convention that it needs.

use cranelift_entity::PrimaryMap;
use object::Endianness;
use object::elf::FileHeader32;
use object::read::elf::AttributesSection;

use super::context::Context;
use super::object::Object;
use crate::elf::ids::ObjectId;
use crate::reloc::Attribute;

/// The bits of the output's `e_flags` that follow from the objects' attributes.
pub fn flags_from_attributes(cx: Context, objects: &PrimaryMap<ObjectId, Object>) -> u32 {
    match &cx.machine.features.attribute_flag {
        Some((wanted, flag)) if matches(cx, objects, wanted).any(|is_match| is_match) => *flag,
        _ => 0,
    }
}

/// Whether some objects say which core they are for, and all of those name an old one.
pub fn are_for_old_core(cx: Context, objects: &PrimaryMap<ObjectId, Object>) -> bool {
    cx.machine.features.old_core.as_ref().is_some_and(|old| {
        let mut matches = matches(cx, objects, old).peekable();
        matches.peek().is_some() && matches.all(|is_match| is_match)
    })
}

/// For each object that has the attribute, whether its value is one of those wanted.
fn matches(
    cx: Context,
    objects: &PrimaryMap<ObjectId, Object>,
    wanted: &Attribute,
) -> impl Iterator<Item = bool> {
    (objects.values().flat_map(|object| object.sections.values()))
        .filter(move |section| Some(section.kind) == cx.machine.features.attributes)
        .filter_map(move |section| attribute(cx, section.data, &wanted.vendor, wanted.tag).ok()?)
        .map(|value| wanted.values.contains(&value))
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
