//! Reads the lines that describe a machine, such as `page-size 0x1000`.

use object::elf;

use super::text::Text;
use crate::options::{Endian, Width};
use crate::reloc::machine::{Dynamic, Machine, TlsVariant};
use crate::source::{Diagnostic, nearest};

/// Each keyword, and what follows it.
const KEYWORDS: [(&str, &str); 15] = [
    ("number", "E_MACHINE"),
    ("class", "32|64"),
    ("byte-order", "little|big"),
    ("records", "rel|rela"),
    ("emulation", "NAME..."),
    ("multiarch", "FOLDER"),
    ("page-size", "BYTES"),
    ("no-op", "CODE..."),
    ("abi-flags", "MASK"),
    ("tls", "below|above CONTROL_BLOCK_BYTES"),
    ("dtp-offset", "BYTES"),
    ("interpreter", "PATH"),
    ("dynamic", "KIND=TYPE..."),
    ("range-help", "TEXT"),
    ("feature", "trim-padding TYPE|attributes SH_TYPE|large-data FLAG SHNDX|biased-addends"),
];

pub(super) fn read(
    machine: &mut Machine,
    has_rows: bool,
    keyword: Text,
    rest: Text,
) -> Result<(), Diagnostic> {
    let name = keyword.as_str();
    let index = KEYWORDS.iter().position(|&(known, _)| known == name).ok_or_else(|| {
        let others = ["machine", "define", "when", "stub"];
        keyword
            .mistake("expected a keyword, or the number of a type")
            .suggesting(nearest(name, KEYWORDS.iter().map(|&(known, _)| known).chain(others)))
    })?;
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
        ("multiarch", &[folder]) => machine.multiarch = Some(folder.into()),
        ("page-size", [_]) => {
            machine.page_size = words[0].number::<u32>()?.into();
            if !machine.page_size.is_power_of_two() {
                return Err(words[0].mistake("a page size is a power of two"));
            }
        }
        ("no-op", [_, ..]) => {
            let codes = words.iter().map(|word| word.code(machine.endian));
            machine.no_ops = codes.collect::<Result<_, _>>()?;
        }
        ("abi-flags", [_]) => machine.abi_flags = words[0].number()?,
        ("tls", ["below"]) => machine.tls_variant = Some(TlsVariant::Below),
        ("tls", ["above", _]) => {
            machine.tls_variant = Some(TlsVariant::Above(words[1].number::<u32>()?.into()))
        }
        ("dtp-offset", [_]) => machine.dtp_offset = words[0].number::<u32>()?.into(),
        ("interpreter", &[path]) => machine.interpreter = Some(path.into()),
        ("dynamic", [_, ..]) => words.iter().try_for_each(|&item| dynamic_type(machine, item))?,
        ("range-help", [_, ..]) => machine.range_help = Some(spelt.join(" ")),
        ("feature", ["trim-padding", _]) => {
            machine.features.trim_padding = Some(words[1].number()?)
        }
        ("feature", ["attributes", _]) => {
            machine.features.attributes = Some(elf::SectionType(words[1].number()?))
        }
        ("feature", ["large-data", _, _]) => {
            let flag = elf::SectionFlags(words[1].number()?);
            machine.features.large_data = Some((flag, elf::SymbolSection(words[2].number()?)));
        }
        ("feature", ["biased-addends"]) => machine.features.biased_addends = true,
        _ => return Err(rest.mistake(format!("expected `{name} {}`", KEYWORDS[index].1))),
    }
    if has_rows && format_of(machine) != format_before {
        let message = format!("`{name}` cannot change, since {} already has rows", machine.name);
        return Err(keyword.mistake(message));
    }
    Ok(())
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
