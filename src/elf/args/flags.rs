//! ld's flags. This one list drives parsing, `--help` and shell completion.

use std::ffi::OsStr;
use std::num::NonZero;
use std::path::Path;

use super::keywords::keyword;
use super::linker::Format;
use super::settings::{
    Compression, Discard, Kind, Orphans, SectionOrder, Settings, Strip, Symbolic, Wanted,
};
use super::state::Arguments;
use super::values::{Parsed, address, assignment, build_id, hex, number, one_of, size, utf8};
use crate::Engine;
use crate::options::Endian;
use crate::reloc::Erratum;

/// One of ld's flags.
pub struct Flag {
    /// Its spellings without dashes, apart by spaces. Longer ones take one dash or two.
    pub names: &'static str,
    /// What its value is called, or nothing. In brackets, it is optional and needs the `=`.
    pub value: &'static str,
    /// What it does. A flag without help is accepted for the sake of scripts, and not shown.
    pub help: &'static str,
    pub(super) action: FlagAction,
}

#[derive(Clone, Copy)]
pub(super) enum FlagAction {
    Switch(fn(&mut Arguments)),
    Setting(fn(&mut Settings)),
    Value(fn(&mut Arguments, &OsStr)),
    Checked(fn(&mut Arguments, &OsStr) -> Parsed<()>),
    /// A value that is not understood is only a warning, since earlier releases took any.
    Lenient(fn(&mut Arguments, &OsStr) -> Parsed<()>),
    Ignore,
    /// What cairn leaves out, and what to use instead.
    Refuse(&'static str, &'static str),
}

use FlagAction::{Checked, Ignore, Lenient, Refuse, Setting, Switch, Value};

const fn flag(
    names: &'static str,
    value: &'static str,
    help: &'static str,
    action: FlagAction,
) -> Flag {
    Flag { names, value, help, action }
}

/// Each heading, with its flags.
pub fn flags() -> [(&'static str, &'static [Flag]); 6] {
    [
        ("Inputs", INPUTS),
        ("Output", OUTPUT),
        ("Symbols", SYMBOLS),
        ("Reports", REPORTS),
        ("Engine", ENGINE),
        ("Other", OTHERS),
    ]
}

#[rustfmt::skip]
const INPUTS: &[Flag] = &[
    flag("l library", "NAME", "Use libNAME.so or libNAME.a; with `:FILE`, that file",
        Value(|a, name| a.add_input(Wanted::Library(name.into())))),
    flag("L library-path", "DIR", "Look for libraries in this folder",
        Value(|a, path| a.linker.settings.library_paths.push(path.into()))),
    flag("rpath-link", "DIR", "Look here for the libraries that libraries need",
        Value(|a, path| a.linker.settings.dependency_paths.push(path.into()))),
    flag("sysroot", "DIR", "The root for folders that start with `=`, and for scripts under it",
        Value(|a, path| a.linker.settings.sysroot = path.into())),
    flag("static Bstatic dn non_shared", "", "From here on, use no shared library",
        Switch(|a| a.modifiers.is_static = Some(true))),
    flag("Bdynamic dy call_shared", "", "From here on, prefer shared libraries",
        Switch(|a| { a.modifiers.is_static = Some(false); a.asks_for_dynamic = true })),
    flag("as-needed", "", "From here on, depend only on shared libraries that are used",
        Switch(|a| a.modifiers.as_needed = true)),
    flag("no-as-needed", "", "End that", Switch(|a| a.modifiers.as_needed = false)),
    flag("whole-archive", "", "From here on, take every member of an archive",
        Switch(|a| a.modifiers.whole_archive = true)),
    flag("no-whole-archive", "", "End that", Switch(|a| a.modifiers.whole_archive = false)),
    flag("push-state", "", "Save the state of the flags above",
        Switch(|a| a.saved_modifiers.push(a.modifiers))),
    flag("pop-state", "", "Restore it", Checked(|a, _| {
        a.saved_modifiers.pop().map(|saved| a.modifiers = saved).ok_or("no state was pushed".into())
    })),
    flag("u undefined", "SYMBOL", "Take this symbol from an archive, and keep it",
        Value(|a, name| a.linker.settings.undefined.push(name.into()))),
    flag("require-defined", "SYMBOL", "The same, and fail if nothing defines it", Value(|a, name| {
        a.linker.settings.undefined.push(name.into());
        a.linker.settings.required.push(name.into());
    })),
    flag("just-symbols", "FILE", "Take a linked program's symbols as absolute ones, and none of its contents",
        Value(|a, path| a.add_symbols_of(path))),
    flag("m", "EMULATION", "The machine, such as elf_x86_64",
        Value(|a, name| a.linker.settings.emulation = Some(name.to_string_lossy().into()))),
    flag("EL", "", "", Setting(|s| s.byte_order = Some(Endian::Little))),
    flag("EB", "", "", Setting(|s| s.byte_order = Some(Endian::Big))),
    flag("target2", "KIND", "On ARM, what R_ARM_TARGET2 stands for: `got-rel`, `rel` or `abs`",
        Checked(|a, kind| {
            let kind = one_of(kind, &["got-rel", "rel", "abs"].map(|name| (name, name)))?;
            set_machine_flag(&mut a.linker.settings, "--target2=", kind);
            Ok(())
        })),
    flag("target1-rel", "", "On ARM, R_ARM_TARGET1 is relative", Setting(|s| set_machine_flag(s, "--target1-", "rel"))),
    flag("target1-abs", "", "", Setting(|s| set_machine_flag(s, "--target1-", "abs"))),
    flag("fix-cortex-a53-843419", "", "On AArch64, avoid this erratum", Setting(|s| s.errata.push(Erratum::AdrpAtPageEnd))),
    flag("fix-cortex-a53-835769", "", "And this one", Setting(|s| s.errata.push(Erratum::MultiplyAfterMemory))),
    flag("fix-cortex-a8", "", "On ARM, warn of each branch that this erratum affects",
        Setting(|s| s.errata.push(Erratum::BranchAcrossPages))),
    flag("no-fix-cortex-a8", "", "", Setting(|s| s.errata.retain(|&erratum| erratum != Erratum::BranchAcrossPages))),
    flag("use-blx", "", "", Setting(|s| set_machine_flag(s, "--use-blx", ""))),
    flag("pic-veneer", "", "", Setting(|s| set_machine_flag(s, "--pic-veneer", ""))),
    flag("no-enum-size-warning", "", "", Setting(|s| set_machine_flag(s, "--no-enum-size-warning", ""))),
    flag("no-wchar-size-warning", "", "", Setting(|s| set_machine_flag(s, "--no-wchar-size-warning", ""))),
    flag("no-merge-exidx-entries", "", "", Setting(|s| s.keeps_unwind_entries = true)),
    flag("no-warn-mismatch", "", "Link objects even if their ABIs disagree", Setting(|s| s.allows_mismatch = true)),
    flag("T script", "FILE", "Read a script that names inputs",
        Value(|a, path| a.add_input(Wanted::Script(path.into())))),
    flag("nostdlib", "", "", Setting(|s| s.searches_system = false)),
];

#[rustfmt::skip]
const OUTPUT: &[Flag] = &[
    flag("o output", "FILE", "The file to write [default: a.out]",
        Value(|a, path| a.output = Some(path.into()))),
    flag("e entry", "SYMBOL", "Start at this symbol or address",
        Checked(|a, text| address(utf8(text)?).map(|entry| a.linker.entry = Some(entry)))),
    flag("pie pic-executable", "", "Make a position-independent executable",
        Setting(|s| s.kind = Kind::Pie)),
    flag("no-pie", "", "Make an executable at a fixed address",
        Setting(|s| if s.kind == Kind::Pie { s.kind = Kind::Fixed })),
    flag("shared Bshareable", "", "Make a shared library", Setting(|s| s.kind = Kind::Shared)),
    flag("oformat", "FORMAT", "`elf`, or `binary` for the memory image alone", Checked(output_format)),
    flag("dynamic-linker I", "FILE", "The program that loads the output",
        Value(|a, path| { a.linker.settings.interpreter = Some(path.into()); a.asks_for_dynamic = true })),
    flag("no-dynamic-linker", "", "The output relocates itself", Setting(|s| s.omits_interpreter = true)),
    flag("soname h", "NAME", "The name by which programs will ask for this library",
        Value(|a, name| a.linker.settings.soname = Some(name.into()))),
    flag("R", "PATH", "", Value(|a, path| match Path::new(path).is_file() {
        true => a.add_symbols_of(path),
        false => a.linker.settings.run_paths.push(path.into()),
    })),
    flag("rpath", "DIR", "Where the loader looks for libraries",
        Value(|a, path| a.linker.settings.run_paths.push(path.into()))),
    flag("F filter", "NAME", "The loader takes this library's symbols from that one",
        Value(|a, name| a.linker.settings.filtees.push(name.into()))),
    flag("f auxiliary", "NAME", "The same for those that it has, if it exists",
        Value(|a, name| a.linker.settings.auxiliary_filtees.push(name.into()))),
    flag("audit", "NAME", "", Value(|a, name| a.linker.settings.auditors.push(name.into()))),
    flag("P depaudit", "NAME", "", Value(|a, name| a.linker.settings.dependency_auditors.push(name.into()))),
    flag("enable-new-dtags", "", "Record that as DT_RUNPATH [default]", Setting(|s| s.has_old_tags = false)),
    flag("disable-new-dtags", "", "Record it as DT_RPATH", Setting(|s| s.has_old_tags = true)),
    flag("hash-style", "STYLE", "`gnu`, `sysv` or `both` [default]", Checked(hash_style)),
    flag("pack-dyn-relocs", "FORMAT", "", Checked(|a, format| {
        one_of(format, &[("relr", true), ("none", false)]).map(|packs| a.linker.settings.packs_relative = packs)
    })),
    flag("init", "SYMBOL", "Call this at load time, and not `_init`",
        Value(|a, name| a.linker.settings.init = Some(name.into()))),
    flag("fini", "SYMBOL", "Call this at unload time, and not `_fini`",
        Value(|a, name| a.linker.settings.fini = Some(name.into()))),
    flag("no-relax", "", "Keep the loads from the GOT that could be rewritten", Setting(|s| s.keeps_got_loads = true)),
    flag("relax", "", "", Setting(|s| s.keeps_got_loads = false)),
    flag("build-id", "[STYLE]", "Add a note that identifies the output",
        Checked(|a, style| build_id(utf8(style)?).map(|id| a.linker.settings.build_id = id))),
    flag("eh-frame-hdr", "", "Add the unwinder's search table", Setting(|s| s.has_frame_index = true)),
    flag("no-eh-frame-hdr", "", "", Setting(|s| s.has_frame_index = false)),
    flag("gc-sections", "", "Drop the sections that nothing uses", Setting(|s| s.collects_garbage = true)),
    flag("no-gc-sections", "", "", Setting(|s| s.collects_garbage = false)),
    flag("s strip-all", "", "Leave out symbols and debug data", Setting(|s| s.strip = Strip::All)),
    flag("S strip-debug", "", "Leave out debug data", Setting(|s| s.strip = s.strip.max(Strip::Debug))),
    flag("compress-debug-sections", "METHOD", "Compress debug data with `zlib` or `zstd`", Lenient(|a, method| {
        let methods = [
            ("zlib", Some(Compression::Zlib)), ("zlib-gabi", Some(Compression::Zlib)),
            ("zlib-gnu", Some(Compression::ZlibGnu)), ("zstd", Some(Compression::Zstd)), ("none", None),
        ];
        one_of(method, &methods).map(|method| a.linker.settings.compression = method)
    })),
    flag("q emit-relocs", "", "Keep the relocation records, for tools that change the output",
        Setting(|s| s.emits_records = true)),
    flag("x discard-all", "", "Leave out local symbols", Setting(|s| s.discard = Discard::All)),
    flag("X discard-locals", "", "", Setting(|s| s.discard = Discard::Temporary)),
    flag("discard-none", "", "Keep even the assembler's temporary symbols", Setting(|s| s.discard = Discard::None)),
    flag("retain-symbols-file", "FILE", "Keep only the symbols in this list, one to a line",
        Value(|a, path| a.linker.settings.retained_symbols = Some(path.into()))),
    flag("package-metadata", "[JSON]", "Add a note that says what package the output belongs to",
        Value(|a, text| a.linker.settings.package_metadata = (!text.is_empty()).then(|| text.into()))),
    flag("sort-section", "KEY", "Order input sections by `name` or `alignment`", Lenient(|a, key| {
        let orders = [("name", SectionOrder::Name), ("alignment", SectionOrder::Alignment)];
        one_of(key, &orders).map(|order| a.linker.settings.section_order = Some(order))
    })),
    flag("sort-common", "[ORDER]", "Order common symbols by `descending` or `ascending` alignment", Lenient(|a, order| {
        let orders = [("descending", false), ("", false), ("ascending", true)];
        one_of(order, &orders).map(|ascend| a.linker.settings.commons_ascend = Some(ascend))
    })),
    flag("orphan-handling", "MODE", "`place`, `discard`, `warn` of or make an `error` of unusual sections", Checked(|a, mode| {
        let modes = [("place", Orphans::Place), ("discard", Orphans::Discard), ("warn", Orphans::Warn), ("error", Orphans::Error)];
        one_of(mode, &modes).map(|mode| a.linker.settings.orphans = mode)
    })),
    flag("unique", "[GLOB]", "Do not join these sections, or unusual ones, with others", Checked(unique)),
    flag("Ttext-segment", "HEX", "", Checked(|a, text| hex(utf8(text)?).map(|base| a.image_base = Some(base)))),
    flag("image-base", "ADDRESS", "Where the image starts [default: 0x400000, or 0 if it can move]",
        Checked(|a, text| number(utf8(text)?).map(|base| a.image_base = Some(base)))),
    flag("section-start", "NAME=HEX", "Put an output section at an address",
        Checked(|a, text| assignment(utf8(text)?, hex).map(|pin| a.linker.section_starts.push(pin)))),
    flag("Ttext", "HEX", "The same for .text", Checked(|a, text| pin(a, ".text", text))),
    flag("Tdata", "HEX", "The same for .data", Checked(|a, text| pin(a, ".data", text))),
    flag("Tbss", "HEX", "The same for .bss", Checked(|a, text| pin(a, ".bss", text))),
    flag("n nmagic", "", "The machine has no pages: put sections end to end",
        Switch(|a| { a.linker.settings.page_size = Some(1); a.modifiers.is_static = Some(true) })),
    flag("N omagic", "", "Make one segment, which is writable and executable",
        Switch(|a| { a.linker.settings.is_all_writable = true; a.modifiers.is_static = Some(true) })),
    flag("no-omagic", "", "", Setting(|s| s.is_all_writable = false)),
    flag("z", "KEYWORD", "Such as `now`, `defs`, `execstack` or `max-page-size=BYTES`", Checked(keyword)),
    flag("max-image", "SIZE", "The size of the largest output [default: 4G]",
        Checked(|a, text| size(utf8(text)?, 1 << 17).map(|size| a.linker.max_image = size as u64))),
];

#[rustfmt::skip]
const SYMBOLS: &[Flag] = &[
    flag("defsym", "NAME=VALUE", "Define a symbol as a number, or as a symbol plus or minus one",
        Checked(|a, text| assignment(utf8(text)?, address).map(|it| a.linker.symbols.push(it)))),
    flag("wrap", "SYMBOL", "Send its uses to __wrap_SYMBOL, and those of __real_SYMBOL to it",
        Value(|a, name| a.linker.settings.wrapped.push(name.into()))),
    flag("E export-dynamic", "", "Export every global symbol", Setting(|s| s.exports_all = true)),
    flag("no-export-dynamic", "", "", Setting(|s| s.exports_all = false)),
    flag("export-dynamic-symbol", "GLOB", "Export these, and let other modules preempt them",
        Checked(|a, glob| utf8(glob).map(|it| a.linker.settings.exported_patterns.push(it.into())))),
    flag("export-dynamic-symbol-list", "FILE", "The same for a list",
        Value(|a, path| a.linker.settings.exported_lists.push(path.into()))),
    flag("dynamic-list", "FILE", "The same; and in a shared library, no others can be preempted",
        Value(|a, path| a.linker.settings.dynamic_lists.push(path.into()))),
    flag("version-script", "FILE", "Give symbols versions, or hide them",
        Value(|a, path| a.linker.settings.version_scripts.push(path.into()))),
    flag("no-undefined-version", "", "Refuse a version script that names a missing symbol",
        Setting(|s| s.checks_version_script = true)),
    flag("undefined-version", "", "", Setting(|s| s.checks_version_script = false)),
    flag("default-symver", "", "Give the soname as their version to exports that have none",
        Setting(|s| s.has_default_version = true)),
    flag("exclude-libs", "LIST", "Export nothing from these archives, or from ALL",
        Value(|a, list| {
            let names = list.to_string_lossy();
            a.linker.settings.excluded_archives.extend(names.split([',', ':']).map(Into::into));
        })),
    flag("Bsymbolic", "", "Bind a shared library's references to its own definitions",
        Setting(|s| s.symbolic = Symbolic::All)),
    flag("Bsymbolic-functions", "", "The same for functions only", Setting(|s| s.symbolic = Symbolic::Functions)),
    flag("Bno-symbolic", "", "", Setting(|s| s.symbolic = Symbolic::None)),
    flag("no-undefined", "", "Refuse undefined symbols in a shared library too",
        Setting(|s| s.allows_undefined = Some(false))),
    flag("allow-shlib-undefined", "", "Let input libraries have undefined symbols",
        Setting(|s| s.allows_library_undefined = Some(true))),
    flag("no-allow-shlib-undefined", "", "", Setting(|s| s.allows_library_undefined = Some(false))),
    flag("unresolved-symbols", "METHOD", "Such as `ignore-all` or `report-all`", Checked(unresolved)),
    flag("noinhibit-exec", "", "Make an output even if symbols are undefined or defined twice",
        Setting(|s| s.tolerates_errors = true)),
    flag("warn-unresolved-symbols", "", "Only warn of undefined symbols", Setting(|s| s.warns_of_undefined = true)),
    flag("error-unresolved-symbols", "", "", Setting(|s| s.warns_of_undefined = false)),
    flag("allow-multiple-definition", "", "Take the first of several definitions",
        Setting(|s| s.allows_duplicates = true)),
];

#[rustfmt::skip]
const REPORTS: &[Flag] = &[
    flag("Map", "FILE", "Write where each section and symbol went",
        Value(|a, path| if path == "-" { a.prints_map = true } else { a.map = Some(path.into()) })),
    flag("M print-map", "", "Print that", Switch(|a| a.prints_map = true)),
    flag("print-memory-usage", "", "Print how full each memory region is", Switch(|a| a.prints_memory_usage = true)),
    flag("dependency-file", "FILE", "Write a rule for make that names every file read",
        Value(|a, path| a.dependency_file = Some(path.into()))),
    flag("t trace", "", "Print each file that is used", Setting(|s| s.traces = true)),
    flag("y trace-symbol", "SYMBOL", "Print each file that defines this symbol or refers to it",
        Value(|a, name| a.linker.settings.traced_symbols.push(name.into()))),
    flag("cref", "", "The same for all symbols, in the map if there is one", Switch(|a| a.prints_cross_references = true)),
    flag("warn-common", "", "Warn when a common symbol meets another definition", Setting(|s| s.warns_of_commons = true)),
    flag("warn-once", "", "Report an undefined symbol once, and not for each object", Setting(|s| s.reports_once = true)),
    flag("warn-textrel warn-shared-textrel", "", "Warn if the loader must patch code", Setting(|s| s.warns_of_text_relocations = true)),
    flag("warn-execstack", "", "Warn of an executable stack even with `-z execstack`", Setting(|s| s.warns_of_stack = Some(true))),
    flag("no-warn-execstack", "", "", Setting(|s| s.warns_of_stack = Some(false))),
    flag("print-gc-sections", "", "Print each section that is dropped", Setting(|s| s.prints_garbage = true)),
    flag("no-print-gc-sections", "", "", Setting(|s| s.prints_garbage = false)),
    flag("no-demangle", "", "Show symbols as they are stored", Setting(|s| s.shows_mangled = true)),
    flag("demangle", "[STYLE]", "", Lenient(|a, style| {
        one_of(style, &["", "auto", "gnu-v3", "rust"].map(|name| (name, false)))
            .map(|is_mangled| a.linker.settings.shows_mangled = is_mangled)
    })),
    flag("color-diagnostics", "[WHEN]", "Colour messages `always`, `never` or on a terminal, `auto`", Lenient(|a, when| {
        let choices = [("always", Some(true)), ("", Some(true)), ("never", Some(false)), ("auto", None)];
        one_of(when, &choices).map(|choice| a.has_colour = choice)
    })),
    flag("no-color-diagnostics", "", "", Switch(|a| a.has_colour = Some(false))),
    flag("w no-warnings", "", "Show no warnings", Setting(|s| s.hides_warnings = true)),
    flag("fatal-warnings", "", "Make warnings errors", Setting(|s| s.warnings_are_fatal = true)),
    flag("no-fatal-warnings", "", "", Setting(|s| s.warnings_are_fatal = false)),
    flag("stats", "", "Report what was compiled, why, and how long each phase took", Switch(|a| a.shows_stats = true)),
    flag("v", "", "Print the version, and go on", Switch(|a| a.shows_version = true)),
    flag("V", "", "The same with the machines", Switch(|a| { a.shows_version = true; a.shows_machines = true })),
    flag("verbose", "", "`-V` and `--trace`",
        Switch(|a| { a.shows_version = true; a.shows_machines = true; a.linker.settings.traces = true })),
    flag("version", "", "Print the version", Switch(|a| { a.shows_version = true; a.stops_at_version = true })),
    flag("help", "", "Print this help", Switch(|a| a.shows_help = true)),
];

#[rustfmt::skip]
const ENGINE: &[Flag] = &[
    flag("formulas", "FILE", "Add or replace relocation types from a formula table",
        Value(|a, path| a.formulas.push(path.into()))),
    flag("engine", "ENGINE", "What runs the formulas: tiered [default], interp or jit", Checked(|a, name| {
        let engines = [("tiered", Engine::Tiered), ("interp", Engine::Interp), ("jit", Engine::Jit)];
        one_of(name, &engines).map(|engine| a.linker.options.engine = engine)
    })),
    flag("threads", "COUNT", "The most threads to link with [default: one per core, or what a jobserver allows]",
        Checked(|a, text| count(text).map(|it| a.linker.threads = NonZero::new(it as usize)))),
    flag("hot-threshold", "COUNT", "How much work makes the tiered engine compile",
        Checked(|a, text| count(text).map(|it| a.linker.options.hot_threshold = it))),
    flag("no-inline", "", "", Switch(|a| a.linker.options.inline = false)),
    flag("perf-map", "", "Name compiled code for `perf`, in /tmp/perf-PID.map",
        Switch(|a| a.linker.options.perf_map = true)),
];

#[rustfmt::skip]
const OTHERS: &[Flag] = &[
    // Archives may always refer to each other.
    flag("start-group end-group ( )", "", "", Ignore),
    // Overlaps are always refused, and groups and common symbols are always allocated.
    flag("check-sections force-group-allocation d dc dp", "", "", Ignore),
    // The output never depends on a library only because another library does.
    flag("no-copy-dt-needed-entries no-add-needed", "", "", Ignore),
    flag("plugin plugin-opt O G", "VALUE", "", Ignore),
    // ARM's stubs always reach the whole address space.
    flag("long-plt", "", "", Ignore),
    flag("no-warn-rwx-segments no-warn-search-mismatch", "", "", Ignore),
    flag("g Qy no-keep-memory reduce-memory-overheads", "", "", Ignore),
    flag("r relocatable i Ur", "", "", Refuse("partial linking", "put the objects in an archive, or use `ld.bfd -r`")),
];

fn count(text: &OsStr) -> Parsed<u32> {
    utf8(text)?.parse().ok().filter(|&count| count > 0).ok_or("expected a positive number".into())
}

/// Records the flag `start` + `end`, replacing an earlier one with the same `start`.
fn set_machine_flag(settings: &mut Settings, start: &str, end: &str) {
    settings.machine_flags.retain(|flag| !flag.starts_with(start));
    settings.machine_flags.push(format!("{start}{end}"));
}

fn pin(arguments: &mut Arguments, section: &str, address: &OsStr) -> Parsed<()> {
    arguments.linker.section_starts.push((section.into(), hex(utf8(address)?)?));
    Ok(())
}

fn unique(arguments: &mut Arguments, pattern: &OsStr) -> Parsed<()> {
    let settings = &mut arguments.linker.settings;
    match utf8(pattern)? {
        "" => settings.are_orphans_unique = true,
        pattern => {
            settings.unique_sections.push(glob::Pattern::new(pattern).map_err(|cause| cause.msg)?)
        }
    }
    Ok(())
}

fn output_format(arguments: &mut Arguments, name: &OsStr) -> Parsed<()> {
    // GNU ld's names go on to give the class and the machine.
    let is_specific = utf8(name)?.starts_with("elf") && name != "elf";
    arguments.linker.settings.format_name = is_specific.then(|| name.to_string_lossy().into());
    let name = if is_specific { "elf".as_ref() } else { name };
    arguments.linker.format =
        one_of(name, &[("elf", Format::Executable), ("binary", Format::Binary)])?;
    Ok(())
}

fn hash_style(arguments: &mut Arguments, style: &OsStr) -> Parsed<()> {
    let style = one_of(style, &["gnu", "sysv", "both"].map(|name| (name, name)))?;
    arguments.linker.settings.omits_sysv_hash = style == "gnu";
    arguments.linker.settings.omits_gnu_hash = style == "sysv";
    Ok(())
}

fn unresolved(arguments: &mut Arguments, method: &OsStr) -> Parsed<()> {
    let methods = [
        ("ignore-all", (true, true)),
        ("report-all", (false, false)),
        ("ignore-in-object-files", (true, false)),
        ("ignore-in-shared-libs", (false, true)),
    ];
    let (in_objects, in_libraries) = one_of(method, &methods)?;
    arguments.linker.settings.allows_undefined = Some(in_objects);
    arguments.linker.settings.allows_library_undefined = Some(in_libraries);
    Ok(())
}
