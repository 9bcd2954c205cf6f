//! Makes one section of build attributes from those of all objects, by the rules of the machine's table.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::isa;
use crate::elf::args::Format;
use crate::elf::input::{AttributeValue, Attributes, Context, FileName, Liveness, read_attributes};
use crate::elf::resolve::Resolved;
use crate::elf::support::text;
use crate::reloc::{AttributeMerge, AttributeRule};
use crate::source::{Diagnostic, Error, ErrorKind};

const FORMAT_VERSION: u8 = b'A';
const TAG_FILE: u8 = 1;

/// The attributes of one object.
struct Described<'a> {
    file: FileName<'a>,
    attributes: Attributes<'a>,
}

impl Described<'_> {
    fn number(&self, tag: u64) -> u64 {
        match self.attributes.get(&tag) {
            Some(&AttributeValue::Number(number)) => number,
            _ => 0,
        }
    }
}

/// The first object's section gets the result. Without rules it stays as it is. A flat binary has none.
pub fn merge(link: &mut Resolved) -> Result<(), Error> {
    let cx = link.cx;
    let Some(kind) = cx.machine.features.attributes else { return Ok(()) };
    let mut seen = FxHashSet::default();
    let mut distinct = Vec::new();
    let mut first = None;
    for object in link.objects.values_mut() {
        for section in object.sections.values_mut().filter(|section| section.kind == kind) {
            if seen.insert(section.data) {
                distinct.push((object.name, section.data));
            }
            section.liveness = Liveness::Discarded;
            first.get_or_insert(section);
        }
    }
    let vendors: BTreeSet<_> =
        cx.machine.attribute_rules.iter().map(|rule| &rule.vendor[..]).collect();
    let mut merged = vec![FORMAT_VERSION];
    for vendor in &vendors {
        let mut objects = Vec::new();
        for &(file, data) in &distinct {
            let attributes = read_attributes(cx, data, vendor).map_err(|cause| {
                Diagnostic::new(format!("malformed object: {cause}")).at(file.to_string())
            })?;
            if !attributes.is_empty() {
                objects.push(Described { file, attributes });
            }
        }
        encode(cx, vendor, &Merger { cx, vendor, objects }.merge()?, &mut merged);
    }
    if let Some(section) = first
        && cx.linker.format == Format::Executable
    {
        section.liveness = Liveness::Live;
        if !vendors.is_empty() {
            section.size = merged.len() as u64;
            section.data = cx.arena.keep(merged);
            section.records = &[];
        }
    }
    Ok(())
}

struct Merger<'a> {
    cx: Context<'a>,
    vendor: &'a str,
    objects: Vec<Described<'a>>,
}

impl<'a> Merger<'a> {
    fn merge(&self) -> Result<Attributes<'a>, Error> {
        let tags: BTreeSet<_> =
            self.objects.iter().flat_map(|object| object.attributes.keys()).collect();
        let rule_for = |tag| {
            let mut rules = self.cx.machine.attribute_rules.iter();
            rules.rfind(|rule| rule.vendor == self.vendor && rule.tags.contains(tag))
        };
        let mut merged = Attributes::new();
        // A string may follow a number that has a later tag, so it goes last.
        let (texts, others): (Vec<_>, Vec<_>) =
            tags.into_iter().partition(|&tag| rule_for(tag).is_some_and(AttributeRule::is_text));
        for tag in others.into_iter().chain(texts) {
            let value = match rule_for(tag) {
                None => self.if_unanimous(*tag),
                Some(rule) => match rule.merge {
                    AttributeMerge::Isa => Some(AttributeValue::Text(self.isa(*tag, rule)?)),
                    AttributeMerge::Follows(leader) => {
                        let mut winners = self
                            .objects
                            .iter()
                            .filter(|object| object.attributes.get(&leader) == merged.get(&leader));
                        winners.find_map(|object| object.attributes.get(tag)).copied()
                    }
                    _ => self.number(*tag, rule)?.map(AttributeValue::Number),
                },
            };
            if let Some(value) = value
                && value != AttributeValue::Number(0)
            {
                merged.insert(*tag, value);
            }
        }
        Ok(merged)
    }

    fn if_unanimous(&self, tag: u64) -> Option<AttributeValue<'a>> {
        let value = self.objects.first()?.attributes.get(&tag)?;
        self.objects
            .iter()
            .all(|object| object.attributes.get(&tag) == Some(value))
            .then_some(*value)
    }

    fn number(&self, tag: u64, rule: &AttributeRule) -> Result<Option<u64>, Error> {
        let has_say =
            |object: &&Described| rule.only_with.is_none_or(|other| object.number(other) != 0);
        let mut objects = self.objects.iter().filter(has_say);
        let Some(mut source) = objects.next() else {
            return Ok(self.objects.iter().map(|object| object.number(tag)).max());
        };
        let mut value = source.number(tag);
        for object in objects {
            match rule.combine(value, object.number(tag)) {
                Some(combined) if combined == value => {}
                Some(combined) => (value, source) = (combined, object),
                None if rule.merge == AttributeMerge::Common => return Ok(None),
                None => self.conflict(tag, rule, [source, object])?,
            }
        }
        Ok(Some(value))
    }

    fn isa(&self, tag: u64, rule: &AttributeRule) -> Result<&'a [u8], Error> {
        let mut union = isa::Isa::default();
        let mut first = None;
        for object in &self.objects {
            if let Some(AttributeValue::Text(own)) = object.attributes.get(&tag) {
                let first = *first.get_or_insert(object);
                if !union.add(&text(own)) {
                    self.conflict(tag, rule, [first, object])?;
                }
            }
        }
        Ok(self.cx.arena.keep(union.to_string().into()))
    }

    fn conflict(
        &self,
        tag: u64,
        rule: &AttributeRule,
        objects: [&Described; 2],
    ) -> Result<(), Error> {
        let name = rule.name.clone().unwrap_or_else(|| format!("the build attribute {tag}"));
        let [first, second] = objects.map(|object| match object.attributes.get(&tag) {
            Some(AttributeValue::Text(value)) => format!("`{}` in `{}`", text(value), object.file),
            _ => format!("{} in `{}`", object.number(tag), object.file),
        });
        let problem = Diagnostic::new(format!("{name} is {first}, but {second}"));
        let settings = self.cx.settings;
        match &rule.warns_unless {
            _ if settings.allows_mismatch => {}
            Some(flag) if settings.machine_flags.contains(flag) => {}
            Some(flag) => {
                self.cx.log.warn(problem.help(format!("if they share no such value, pass {flag}")))
            }
            None => {
                let help = "compile them for the same ABI; `readelf -A` shows what the values mean";
                return Err(problem.help(help).error(ErrorKind::Link));
            }
        }
        Ok(())
    }
}

fn encode(cx: Context, vendor: &str, attributes: &Attributes, out: &mut Vec<u8>) {
    let mut body = Vec::new();
    for (&tag, value) in attributes {
        push_uleb128(&mut body, tag);
        match *value {
            AttributeValue::Number(number) => push_uleb128(&mut body, number),
            AttributeValue::Text(text) => body.extend(text.iter().chain(&[0])),
        }
    }
    // Each length includes its own field, and the inner one its tag too.
    let inner = 1 + 4 + body.len();
    cx.append(out, (4 + vendor.len() + 1 + inner) as u64, 4);
    out.extend(vendor.bytes().chain([0, TAG_FILE]));
    cx.append(out, inner as u64, 4);
    out.append(&mut body);
}

fn push_uleb128(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
