//! Build attributes: what an object says of the instruction set and calling convention that it needs.

use std::collections::BTreeMap;

use cranelift_entity::PrimaryMap;
use object::Endianness;
use object::elf::FileHeader32;
use object::read::elf::AttributesSection;

use super::context::Context;
use super::object::Object;
use crate::elf::ids::ObjectId;
use crate::reloc::Attribute;

/// This tag alone has both a number and a string.
const COMPATIBILITY: u64 = 32;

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
        .filter_map(move |section| {
            match read_attributes(cx, section.data, &wanted.vendor).ok()?.get(&wanted.tag)? {
                AttributeValue::Number(value) => Some(wanted.values.contains(value)),
                AttributeValue::Text(_) => None,
            }
        })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AttributeValue<'a> {
    Number(u64),
    Text(&'a [u8]),
}

/// Attributes by tag.
pub type Attributes<'a> = BTreeMap<u64, AttributeValue<'a>>;

/// The attributes that one vendor defines for the whole file.
pub fn read_attributes<'a>(
    cx: Context,
    data: &'a [u8],
    vendor: &str,
) -> object::Result<Attributes<'a>> {
    let rules = &cx.machine.attribute_rules;
    let is_text =
        |tag| match rules.iter().rfind(|rule| rule.vendor == vendor && rule.tags.contains(&tag)) {
            Some(rule) => rule.is_text(),
            // ARM's first tags predate the convention that odd ones are strings.
            None if vendor == "aeabi" && tag < COMPATIBILITY => matches!(tag, 4 | 5),
            None => tag % 2 == 1,
        };
    let mut found = Attributes::new();
    // The format is the same in both classes.
    let section = AttributesSection::<FileHeader32<Endianness>>::new(cx.endian(), data)?;
    let mut subsections = section.subsections()?;
    while let Some(subsection) = subsections.next()? {
        if subsection.vendor() != vendor.as_bytes() {
            continue;
        }
        let Some(of_file) = subsection.subsubsections().next()? else { continue };
        let mut attributes = of_file.attributes();
        while let Some(tag) = attributes.read_tag()? {
            if tag == COMPATIBILITY {
                attributes.read_integer()?;
                attributes.read_string()?;
            } else if is_text(tag) {
                found.insert(tag, AttributeValue::Text(attributes.read_string()?));
            } else {
                found.insert(tag, AttributeValue::Number(attributes.read_integer()?));
            }
        }
    }
    Ok(found)
}
