//! Reads the lines that describe a machine, such as `page-size 0x1000`.

use object::elf;

use super::merging;
use super::text::Text;
use crate::options::{Endian, Width};
use crate::reloc::machine::{Attribute, Dynamic, Erratum, Features, Machine, Position, TlsVariant};
use crate::source::{Diagnostic, nearest};

/// A link compares every section and undefined symbol with each of these.
const MOST_NAMES: usize = 64;

/// Each keyword, and what follows it.
const KEYWORDS: &[(&str, &str)] = &[
    ("number", "E_MACHINE"),
    ("class", "32|64"),
    ("byte-order", "little|big"),
    ("records", "rel|rela"),
    ("emulation", "NAME..."),
    ("implies", "EMULATION FLAG"),
    ("format", "NAME..."),
    ("multiarch", "FOLDER"),
    ("page-size", "BYTES"),
    ("image-base", "ADDRESS"),
    ("no-op", "CODE..."),
    ("abi-flags", "MASK"),
    ("property", "FIRST_TYPE LAST_TYPE and|or|or-and [MASK]"),
    ("property-keyword", "KEYWORD TYPE BITS set|report|force"),
    ("attribute", "VENDOR TAG,... RULE OPTION..."),
    ("tls", "below|above CONTROL_BLOCK_BYTES"),
    ("dtp-offset", "BYTES"),
    ("interpreter", "PATH"),
    ("dynamic", "KIND=TYPE..."),
    ("range-help", "TEXT"),
    ("family", "SECTION..."),
    ("provide", "SYMBOL SECTION OFFSET|end"),
    ("segment", "P_TYPE SECTION"),
    ("feature", "NAME VALUE..."),
];

const FEATURES: &[(&str, &str)] = &[
    ("trim-padding", "TYPE"),
    ("attributes", "SH_TYPE"),
    ("attribute-flag", "VENDOR TAG VALUE FLAG"),
    ("old-core", "VENDOR TAG VALUE..."),
    ("landing-pads", "TYPE BITS [D_TAG]"),
    ("variant-calls", "ST_OTHER_BIT D_TAG"),
    ("landing-instructions", "CODE..."),
    ("execute-only", "FLAG"),
    ("errata", "NAME..."),
    ("ifuncs-bind-now", ""),
    ("joins-got", "SECTION"),
    ("packed-flat-images", ""),
    ("large-data", "FLAG SHNDX"),
    ("unwind-index", "SH_TYPE SECTION"),
    ("biased-addends", ""),
];

/// How a line with this keyword is written.
pub(super) fn form(keyword: &str) -> String {
    let rest = KEYWORDS.iter().find(|&&(known, _)| known == keyword).map_or("", |it| it.1);
    format!("{keyword} {rest}")
}

pub(super) fn read(
    machine: &mut Machine,
    has_rows: bool,
    keyword: Text,
    rest: Text,
) -> Result<(), Diagnostic> {
    let name = keyword.as_str();
    let known: Vec<_> = KEYWORDS.iter().map(|&(known, _)| known).collect();
    if !known.contains(&name) {
        let others = [
            "machine",
            "define",
            "when",
            "stub",
            "lazy-header",
            "lazy-entry",
            "thunk",
            "cannot-unwind",
        ];
        let problem = keyword.mistake("expected a keyword, or the number of a type");
        return Err(match nearest(name, known.iter().copied().chain(others)) {
            None => problem.help(format!(
                "a row starts with its number; the keywords are {}",
                [&others, &known[..]].concat().join(", ")
            )),
            similar => problem.suggesting(similar),
        });
    }
    // The reading of rows depends on these.
    let format_of = |it: &Machine| (it.number, it.width, it.endian, it.has_addends);
    let format_before = format_of(machine);
    let words: Vec<_> = rest.words().collect();
    let spelt: Vec<_> = words.iter().map(|word| word.as_str()).collect();
    match (name, &spelt[..]) {
        ("number", [_]) => machine.number = words[0].number()?,
        ("class", ["32"]) => machine.width = Width::W32,
        ("class", ["64"]) => machine.width = Width::W64,
        ("byte-order", ["little"]) => machine.endian = Endian::Little,
        ("byte-order", ["big"]) => machine.endian = Endian::Big,
        ("records", [kind @ ("rel" | "rela")]) => machine.has_addends = *kind == "rela",
        ("emulation", [_, ..]) => machine.emulations.extend(spelt.iter().map(|&it| it.into())),
        ("format", [_, ..]) => machine.format_names.extend(spelt.iter().map(|&it| it.into())),
        ("multiarch", &[folder]) => machine.multiarch = Some(folder.into()),
        ("page-size", [_]) => {
            machine.page_size = words[0].number::<u32>()?.into();
            if !machine.page_size.is_power_of_two() {
                return Err(words[0]
                    .mistake("a page size is a power of two")
                    .help("without pages, write 1"));
            }
        }
        ("image-base", [_]) => machine.image_base = Some(words[0].number()?),
        ("no-op", [_, ..]) => {
            let codes = words.iter().map(|word| word.code(machine.endian));
            machine.no_ops = codes.collect::<Result<_, _>>()?;
        }
        ("abi-flags", [_]) => machine.abi_flags = words[0].number()?,
        ("implies", &[emulation, flag]) => {
            machine.implied_flags.push((emulation.into(), flag.into()))
        }
        ("property", [_, _, _] | [_, _, _, _]) => {
            machine.properties.push(merging::property(&words)?)
        }
        ("property-keyword", [_, _, _, _]) => {
            machine.property_keywords.push(merging::property_keyword(&words)?)
        }
        ("attribute", [_, _, _, ..]) => machine.attribute_rules.push(merging::attribute(&words)?),
        ("tls", ["below"]) => machine.tls_variant = Some(TlsVariant::Below),
        ("tls", ["above", _]) => {
            machine.tls_variant = Some(TlsVariant::Above(words[1].number::<u32>()?.into()))
        }
        ("dtp-offset", [_]) => machine.dtp_offset = words[0].number::<u32>()?.into(),
        ("interpreter", &[path]) => machine.interpreter = Some(path.into()),
        ("dynamic", [_, ..]) => words.iter().try_for_each(|&item| dynamic_type(machine, item))?,
        ("range-help", [_, ..]) => machine.range_help = Some(spelt.join(" ")),
        ("family", [_, ..]) => machine.families.extend(spelt.iter().map(|&it| it.into())),
        ("provide", &[symbol, section, position]) => {
            let position = if position == "end" {
                Position::End
            } else {
                Position::Offset(words[2].number()?)
            };
            machine.provided.push((symbol.into(), section.into(), position));
        }
        ("segment", &[_, section]) => {
            machine.segments.push((elf::ProgramType(words[0].number()?), section.into()))
        }
        ("feature", [_, ..]) => feature(&mut machine.features, machine.endian, &words)?,
        _ => {
            return Err(rest
                .mistake(format!("`{name}` cannot take this"))
                .help(format!("write `{}`", form(name))));
        }
    }
    let names = machine.families.len() + machine.provided.len() + machine.segments.len();
    if names > MOST_NAMES {
        let message = format!("a machine has at most {MOST_NAMES} families, symbols and segments");
        return Err(keyword.mistake(message).help("leave out those that no object uses"));
    }
    if machine.properties.len() + machine.property_keywords.len() + machine.attribute_rules.len()
        > MOST_NAMES
    {
        let message =
            format!("a machine has at most {MOST_NAMES} lines on properties and attributes");
        return Err(keyword.mistake(message).help("one line can be for several types or tags"));
    }
    if has_rows && format_of(machine) != format_before {
        let message = format!("`{name}` cannot change, since {} already has rows", machine.name);
        return Err(keyword
            .mistake(message)
            .help("declare it first, or give the machine a new name"));
    }
    Ok(())
}

fn feature(features: &mut Features, endian: Endian, words: &[Text]) -> Result<(), Diagnostic> {
    match (words[0].as_str(), &words[1..]) {
        ("trim-padding", [kind]) => features.trim_padding = Some(kind.number()?),
        ("attributes", [kind]) => features.attributes = Some(elf::SectionType(kind.number()?)),
        ("attribute-flag", [vendor, tag, value, flag]) => {
            features.attribute_flag = Some((attribute(*vendor, *tag, &[*value])?, flag.number()?))
        }
        ("old-core", [vendor, tag, values @ ..]) => {
            features.old_core = Some(attribute(*vendor, *tag, values)?)
        }
        ("landing-pads", bits @ ([_, _] | [_, _, _])) => {
            let tag = bits.get(2).map(|tag| tag.number()).transpose()?;
            features.landing_pads = Some((merging::property_bits(bits)?, tag))
        }
        ("variant-calls", [bit, tag]) => {
            features.variant_calls = Some((bit.number()?, tag.number()?))
        }
        ("landing-instructions", codes @ [_, ..]) => {
            features.landing_instructions =
                codes.iter().map(|code| code.code(endian)).collect::<Result<_, _>>()?
        }
        ("execute-only", [flag]) => features.execute_only = Some(elf::SectionFlags(flag.number()?)),
        ("errata", names @ [_, ..]) => {
            features.errata = names.iter().map(erratum).collect::<Result<_, _>>()?
        }
        ("ifuncs-bind-now", []) => features.ifuncs_bind_now = true,
        ("joins-got", [section]) => features.joins_got = Some(section.as_str().into()),
        ("packed-flat-images", []) => features.packed_flat_images = true,
        ("large-data", [flag, index]) => {
            features.large_data =
                Some((elf::SectionFlags(flag.number()?), elf::SymbolSection(index.number()?)))
        }
        ("unwind-index", [kind, section]) => {
            features.unwind_index =
                Some((elf::SectionType(kind.number()?), section.as_str().into()))
        }
        ("biased-addends", []) => features.biased_addends = true,
        _ => {
            let form = |(name, rest): &_| format!("`{}`", format!("{name} {rest}").trim_end());
            let forms: Vec<_> = FEATURES.iter().map(form).collect();
            let problem = words[0].mistake("expected a feature and its values");
            return Err(problem.help(format!("the features are {}", forms.join(", "))));
        }
    }
    Ok(())
}

fn erratum(name: &Text) -> Result<Erratum, Diagnostic> {
    let known = Erratum::ALL.iter().find(|(_, known)| *known == name.as_str());
    known.map(|&(erratum, _)| erratum).ok_or_else(|| {
        let names = Erratum::ALL.map(|(_, name)| name).join(", ");
        name.mistake("the linker does not know this erratum").help(format!("it knows {names}"))
    })
}

fn attribute(vendor: Text, tag: Text, values: &[Text]) -> Result<Attribute, Diagnostic> {
    let values = values.iter().map(|value| value.number()).collect::<Result<_, _>>()?;
    Ok(Attribute { vendor: vendor.as_str().into(), tag: tag.number()?, values })
}

fn dynamic_type(machine: &mut Machine, item: Text) -> Result<(), Diagnostic> {
    let known = item.split_once(b'=').and_then(|(name, number)| {
        Some((Dynamic::ALL.iter().find(|(_, known)| *known == name.as_str())?.0, number))
    });
    let (kind, number) = known.ok_or_else(|| {
        let kinds = Dynamic::ALL.map(|(_, name)| name).join(", ");
        item.mistake("expected a kind, `=` and a type").help(format!("the kinds are {kinds}"))
    })?;
    machine.dynamic_types[kind as usize] = Some(number.number::<u16>()?.into());
    Ok(())
}
