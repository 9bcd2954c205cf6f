//! Program properties: what the loader may assume of a module, and what the module needs.
//!
//! A promise such as "every indirect branch lands on `endbr64`" holds of the output only if every object
//! makes it. So one object without the note takes it away. A property that no rule covers is dropped.

use std::collections::BTreeMap;

use object::elf;

use crate::elf::args::Severity;
use crate::elf::input::{Note, Object};
use crate::elf::resolve::Resolved;
use crate::reloc::{PropertyBits, PropertyMerge, PropertyRule};
use crate::source::{Diagnostic, Error, ErrorKind};

/// The types that mean the same on every machine.
const STACK_SIZE: u32 = 1;
const NO_COPY_ON_PROTECTED: u32 = 2;
const GENERIC: [PropertyRule; 2] = [
    PropertyRule { types: 0xb000_0000..=0xb000_7fff, merge: PropertyMerge::And, mask: u32::MAX },
    PropertyRule { types: 0xb000_8000..=0xb000_ffff, merge: PropertyMerge::Or, mask: u32::MAX },
];

/// The values of one type of property, over the objects that have it.
struct Seen {
    objects: usize,
    and: u64,
    or: u64,
    max: u64,
}

pub fn merge(link: &mut Resolved) -> Result<(), Error> {
    let cx = link.cx;
    let mut merged = of_objects(link);
    for (name, severity) in &cx.settings.property_keywords {
        let keyword = cx.machine.property_keywords.iter().rfind(|keyword| keyword.name == *name);
        let keyword = keyword.ok_or_else(|| {
            let problem =
                Diagnostic::new(format!("`-z {name}` has no meaning on {}", cx.machine.name));
            problem.help("leave it out").error(ErrorKind::Usage)
        })?;
        if keyword.sets {
            *merged.entry(keyword.property.kind).or_default() |= u64::from(keyword.property.bits);
        }
        if keyword.reports {
            report(link, name, keyword.property, *severity)?;
        }
    }
    let is_claimed = |(PropertyBits { kind, bits }, _)| {
        merged.get(&kind).is_some_and(|value| value & u64::from(bits) != 0)
    };
    link.has_landing_pads =
        cx.settings.forces_landing_pads || cx.machine.features.landing_pads.is_some_and(is_claimed);

    let word = cx.machine.word() as usize;
    let mut body = Vec::new();
    for (kind, value) in merged {
        let size = match kind {
            STACK_SIZE => word,
            NO_COPY_ON_PROTECTED => 0,
            _ => 4,
        };
        cx.append(&mut body, kind.into(), 4);
        cx.append(&mut body, size as u64, 4);
        cx.append(&mut body, value, size);
        body.resize(body.len().next_multiple_of(word), 0);
    }
    if !body.is_empty() {
        let kind = elf::NT_GNU_PROPERTY_TYPE_0.0;
        link.notes.push(Note::new(cx, ".note.gnu.property", word as u64, b"GNU\0", kind, &body));
    }
    Ok(())
}

fn of_objects(link: &Resolved) -> BTreeMap<u32, u64> {
    let mut all = BTreeMap::new();
    for (&kind, &value) in link.objects.values().flat_map(|object| &object.properties) {
        let seen = all.entry(kind).or_insert(Seen { objects: 0, and: value, or: 0, max: 0 });
        *seen = Seen {
            objects: seen.objects + 1,
            and: seen.and & value,
            or: seen.or | value,
            max: seen.max.max(value),
        };
    }
    let combine = |(kind, seen): (u32, Seen)| {
        if matches!(kind, STACK_SIZE | NO_COPY_ON_PROTECTED) {
            return Some((kind, seen.max));
        }
        let rules = GENERIC.into_iter().chain(link.cx.machine.properties.iter().cloned());
        let rule = rules.rev().find(|rule| rule.types.contains(&kind))?;
        let is_everywhere = seen.objects == link.objects.len();
        let value = match rule.merge {
            PropertyMerge::And if is_everywhere => seen.and,
            PropertyMerge::OrAnd if is_everywhere => seen.or,
            PropertyMerge::Or => seen.or,
            _ => 0,
        } & u64::from(rule.mask);
        (value != 0).then_some((kind, value))
    };
    all.into_iter().filter_map(combine).collect()
}

/// Names the objects that lack a property which `-z keyword` asks for.
fn report(
    link: &Resolved,
    keyword: &str,
    wanted: PropertyBits,
    severity: Severity,
) -> Result<(), Error> {
    let lacks = |object: &&Object| {
        object.properties.get(&wanted.kind).is_none_or(|value| u64::from(wanted.bits) & !value != 0)
    };
    let findings = link.objects.values().filter(lacks).map(|object| {
        let message = format!("this object lacks the protection that `-z {keyword}` asks for");
        Diagnostic::new(message).at(object.name.to_string())
    });
    if severity == Severity::Error {
        return Error::check(ErrorKind::Link, findings, |finding| finding);
    }
    for finding in findings {
        link.cx.log.warn(finding);
    }
    Ok(())
}
