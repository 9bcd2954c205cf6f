//! The keywords of `-z`.

use std::ffi::OsStr;

use object::elf;

use super::settings::Severity;
use super::state::Arguments;
use super::values::{Parsed, number, one_of, utf8};

/// The keywords that only set a bit of `DT_FLAGS_1`.
const LOADER_FLAGS: [(&str, u64); 10] = [
    ("global", elf::DF_1_GLOBAL.0),
    ("globalaudit", elf::DF_1_GLOBAUDIT.0),
    ("initfirst", elf::DF_1_INITFIRST.0),
    ("interpose", elf::DF_1_INTERPOSE.0),
    ("loadfltr", elf::DF_1_LOADFLTR.0),
    ("nodefaultlib", elf::DF_1_NODEFLIB.0),
    ("nodelete", elf::DF_1_NODELETE.0),
    ("nodlopen", elf::DF_1_NOOPEN.0),
    ("nodump", elf::DF_1_NODUMP.0),
    ("origin", elf::DF_1_ORIGIN.0),
];

pub fn keyword(arguments: &mut Arguments, text: &OsStr) -> Parsed<()> {
    let settings = &mut arguments.linker.settings;
    let text = utf8(text)?;
    if let Some((_, bit)) = LOADER_FLAGS.iter().find(|(name, _)| *name == text) {
        settings.loader_flags |= bit;
        return Ok(());
    }
    match text.split_once('=').unwrap_or((text, "")) {
        ("relro" | "norelro", "") => settings.omits_relro = text == "norelro",
        ("defs" | "undefs", "") => settings.allows_undefined = Some(text == "undefs"),
        ("text" | "notext" | "textoff", "") => settings.allows_text_relocations = text != "text",
        ("execstack" | "noexecstack", "") => settings.executable_stack = Some(text == "execstack"),
        ("muldefs", "") => settings.allows_duplicates = true,
        ("nocopyreloc", "") => settings.forbids_copies = true,
        ("dynamic-undefined-weak", "") => settings.settles_weak = false,
        ("nodynamic-undefined-weak", "") => settings.settles_weak = true,
        ("ibtplt", "") => settings.forces_landing_pads = true,
        ("ibt" | "shstk" | "force-ibt" | "force-bti", "")
        | ("x86-64-baseline" | "x86-64-v2" | "x86-64-v3" | "x86-64-v4", "") => {
            settings.property_keywords.push((text.into(), Severity::Warning))
        }
        (name @ ("cet-report" | "bti-report"), level) => {
            let levels = [
                ("none", None),
                ("warning", Some(Severity::Warning)),
                ("error", Some(Severity::Error)),
            ];
            settings.property_keywords.retain(|(earlier, _)| earlier != name);
            if let Some(severity) = one_of(level.as_ref(), &levels)? {
                settings.property_keywords.push((name.into(), severity));
            }
        }
        ("start-stop-visibility", name) => {
            let names = [
                ("default", elf::STV_DEFAULT),
                ("internal", elf::STV_INTERNAL),
                ("hidden", elf::STV_HIDDEN),
                ("protected", elf::STV_PROTECTED),
            ];
            settings.bounds_visibility = Some(one_of(name.as_ref(), &names)?);
        }
        ("stack-size", size) => settings.stack_size = number(size)?,
        ("max-page-size", size) => settings.page_size = Some(page_size(size)?),
        ("noseparate-code", "") => settings.mixes_code_and_constants = true,
        // Every segment starts on a page of its own, so these two ask for the same.
        ("separate-code" | "separate-loadable-segments", "") => {
            settings.mixes_code_and_constants = false
        }
        ("now" | "lazy", "") => settings.binds_lazily = text == "lazy",
        ("start-stop-gc" | "nostart-stop-gc", "") => {
            settings.collects_listed = text == "start-stop-gc"
        }
        ("combreloc" | "nocombreloc", "") => settings.keeps_record_order = text == "nocombreloc",
        ("pack-relative-relocs" | "nopack-relative-relocs", "") => {
            settings.packs_relative = text == "pack-relative-relocs"
        }
        // This only hints at how to share pages between segments, which never share one.
        ("common-page-size", size) => _ = number(size)?,
        // No output asks for an executable heap.
        ("noexecheap", "") => {}
        _ => return Err("cairn has no such keyword; leave it out, or link with ld.bfd".into()),
    }
    Ok(())
}

fn page_size(text: &str) -> Parsed<u64> {
    match number(text)? {
        size if size.is_power_of_two() && size <= 1 << 30 => Ok(size),
        _ => Err("expected a power of two, up to 1 GiB".into()),
    }
}
