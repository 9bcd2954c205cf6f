//! The choices that only ld's command line can make.

use std::ffi::OsString;
use std::path::PathBuf;

use object::elf::SymbolVisibility;

use crate::Input;
use crate::options::Endian;
use crate::reloc::Erratum;

#[derive(Clone, Debug, Default)]
pub struct Settings {
    // Finding inputs.
    /// Whether inputs may name other files, as scripts and thin archives do.
    pub may_open_files: bool,
    /// The process is about to end, which frees memory faster than the link could.
    pub frees_nothing: bool,
    pub library_paths: Vec<PathBuf>,
    /// Whether the system's folders are searched after those.
    pub searches_system: bool,
    /// Where to look for the libraries that libraries need: `-rpath-link`, and `LD_LIBRARY_PATH`. Each is
    /// a list with colons.
    pub dependency_paths: Vec<OsString>,
    pub loader_path: Option<OsString>,
    /// Whether the output asks for each shared library by the path at which the link found it.
    pub needs_by_path: bool,
    pub sysroot: PathBuf,
    pub emulation: Option<String>,
    /// What `-EL`, `-EB` and `--oformat` say of the machine. The inputs must agree.
    pub byte_order: Option<Endian>,
    pub format_name: Option<String>,
    /// Flags that mean something only to a table, which chooses variants by them.
    pub machine_flags: Vec<String>,
    /// Keywords of `-z` that a table gives a meaning, each with what a finding of it is.
    pub property_keywords: Vec<(String, Severity)>,
    /// `-z ibtplt`: stubs have landing pads even if the output does not claim to.
    pub forces_landing_pads: bool,
    pub errata: Vec<Erratum>,
    pub allows_mismatch: bool,
    pub keeps_unwind_entries: bool,

    // Symbols.
    pub undefined: Vec<OsString>,
    pub wrapped: Vec<OsString>,
    pub allows_duplicates: bool,
    /// These must end up defined.
    pub required: Vec<OsString>,
    /// `--noinhibit-exec`: undefined symbols, even hidden ones, and duplicates are only warnings.
    pub tolerates_errors: bool,
    pub warns_of_undefined: bool,
    /// Whether objects, and shared libraries, may leave symbols undefined. Unless these are set,
    /// both may when the output is a shared library.
    pub allows_undefined: Option<bool>,
    pub allows_library_undefined: Option<bool>,
    /// Whether a missing `_start` is only worth a warning.
    pub entry_is_optional: bool,
    pub exports_all: bool,
    pub exported_patterns: Vec<String>,
    pub exported_lists: Vec<PathBuf>,
    pub dynamic_lists: Vec<PathBuf>,
    pub version_scripts: Vec<PathBuf>,
    pub checks_version_script: bool,
    pub has_default_version: bool,
    pub excluded_archives: Vec<String>,
    pub symbolic: Symbolic,
    /// The visibility of `__start_NAME` and `__stop_NAME`, if it is not protected.
    pub bounds_visibility: Option<SymbolVisibility>,
    pub forbids_copies: bool,
    /// Whether an undefined weak symbol is 0 for good, and not left to the loader.
    pub settles_weak: bool,

    // The output.
    pub kind: Kind,
    /// Whether `-static` was in force at the end of the command line.
    pub is_static: bool,
    pub interpreter: Option<OsString>,
    pub omits_interpreter: bool,
    /// The output's file name, which stands in for a missing soname.
    pub output_name: OsString,
    pub soname: Option<OsString>,
    pub run_paths: Vec<OsString>,
    pub filtees: Vec<OsString>,
    pub auxiliary_filtees: Vec<OsString>,
    pub auditors: Vec<OsString>,
    pub dependency_auditors: Vec<OsString>,
    /// `DT_RPATH` instead of `DT_RUNPATH`.
    pub has_old_tags: bool,
    pub omits_sysv_hash: bool,
    pub omits_gnu_hash: bool,
    pub init: Option<OsString>,
    pub fini: Option<OsString>,
    /// Bits for `DT_FLAGS_1`.
    pub loader_flags: u64,
    pub build_id: Option<BuildId>,
    pub has_frame_index: bool,
    pub collects_garbage: bool,
    /// `-z start-stop-gc`: a use of `__start_NAME` does not keep the sections called `NAME`.
    pub collects_listed: bool,
    pub orphans: Orphans,
    /// `--unique`: these input sections each make an output section.
    pub are_orphans_unique: bool,
    pub unique_sections: Vec<glob::Pattern>,
    pub section_order: Option<SectionOrder>,
    /// `--sort-common`: whether the smallest alignment comes first.
    pub commons_ascend: Option<bool>,
    /// `-N`: there is one segment, which allows everything.
    pub is_all_writable: bool,
    pub mixes_code_and_constants: bool,
    pub package_metadata: Option<OsString>,
    pub strip: Strip,
    pub compression: Option<Compression>,
    pub emits_records: bool,
    pub discard: Discard,
    /// A file that lists the only symbols to keep.
    pub retained_symbols: Option<PathBuf>,
    pub keeps_got_loads: bool,
    pub binds_lazily: bool,
    pub packs_relative: bool,
    /// `-z nocombreloc`: the loader's records are not sorted by symbol.
    pub keeps_record_order: bool,
    pub omits_relro: bool,
    pub allows_text_relocations: bool,
    pub executable_stack: Option<bool>,
    /// Whether the stack is executable if an object asks for that, as with GNU ld.
    pub objects_choose_stack: bool,
    pub page_size: Option<u64>,
    pub stack_size: u64,

    // Reports.
    pub traces: bool,
    pub traced_symbols: Vec<OsString>,
    pub reports_once: bool,
    pub warns_of_commons: bool,
    pub warns_of_text_relocations: bool,
    pub warns_of_stack: Option<bool>,
    pub prints_garbage: bool,
    pub shows_mangled: bool,
    pub hides_warnings: bool,
    pub warnings_are_fatal: bool,
}

impl Settings {
    /// Whether the stack is executable if an object asks. Whoever passes `--no-warn-execstack` expects that.
    pub fn allows_objects_stack(&self) -> bool {
        self.objects_choose_stack || self.warns_of_stack == Some(false)
    }

    /// Whether the loader is expected to find what objects leave undefined.
    pub fn expects_undefined(&self) -> bool {
        self.allows_undefined.unwrap_or(self.kind == Kind::Shared)
    }

    /// What version definitions call the output.
    pub fn own_name(&self) -> &[u8] {
        self.soname.as_ref().unwrap_or(&self.output_name).as_encoded_bytes()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// An executable at a fixed address.
    #[default]
    Fixed,
    Pie,
    Shared,
}

impl Kind {
    pub fn is_pic(self) -> bool {
        self != Self::Fixed
    }
}

/// `-Bsymbolic`: which of a shared library's definitions bind locally, and cannot be preempted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Symbolic {
    #[default]
    None,
    Functions,
    All,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strip {
    #[default]
    Nothing,
    Debug,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Warning,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Zlib,
    /// GNU's older form, in sections called `.zdebug_*`.
    ZlibGnu,
    Zstd,
}

/// Which local symbols the output leaves out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Discard {
    None,
    /// The assembler's own labels, which start with `.L`.
    #[default]
    Temporary,
    All,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Orphans {
    #[default]
    Place,
    Discard,
    Warn,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SectionOrder {
    Name,
    Alignment,
}

#[derive(Clone, Debug)]
pub enum BuildId {
    /// So many bytes, computed from the output.
    Hash(usize),
    Given(Vec<u8>),
}

impl BuildId {
    pub fn size(&self) -> usize {
        match self {
            Self::Hash(size) => *size,
            Self::Given(bytes) => bytes.len(),
        }
    }
}

/// One input, in its place among the others.
#[derive(Clone, Debug)]
pub struct InputSpec {
    pub wanted: Wanted,
    pub modifiers: Modifiers,
}

impl InputSpec {
    pub fn opened(input: Input) -> Self {
        Self { wanted: Wanted::Opened(input), modifiers: Modifiers::default() }
    }
}

#[derive(Clone, Debug)]
pub enum Wanted {
    Path(PathBuf),
    /// What follows `-T`.
    Script(PathBuf),
    /// What follows `-l`.
    Library(OsString),
    Opened(Input),
}

/// The state of the flags that apply to the inputs after them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Modifiers {
    /// `None` until `-Bstatic` or `-Bdynamic` is met.
    pub is_static: Option<bool>,
    pub as_needed: bool,
    pub whole_archive: bool,
    /// `--just-symbols`
    pub gives_only_symbols: bool,
}

impl Modifiers {
    pub fn allows_shared(self) -> bool {
        self.is_static == Some(false)
    }
}
