//! Classifies the common section names once, at parse time. A large link has hundreds of thousands
//! of sections, and each later look at a name would be a cache miss.

use super::object::Section;
use crate::reloc::Machine;

/// `.text.f` and the like join the section whose name they extend.
const NAMES: [&str; 12] = [
    ".text",
    ".rodata",
    ".data.rel.ro",
    ".data",
    ".bss",
    ".gcc_except_table",
    ".sdata",
    ".sbss",
    ".srodata",
    ".ldata",
    ".lbss",
    ".lrodata",
];

/// An index into `NAMES`, or `COUNT` for any other section.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Family(u8);

impl Family {
    pub const COUNT: usize = NAMES.len();

    #[inline]
    pub fn of(section: &[u8]) -> Self {
        Self(NAMES.iter().position(|family| extends(section, family)).unwrap_or(Self::COUNT) as u8)
    }

    /// Whether the section is ordinary code or data, which nothing treats specially for its name.
    pub fn is_usual(self) -> bool {
        self.index() < Self::COUNT
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn name(self) -> Option<&'static str> {
        NAMES.get(self.index()).copied()
    }
}

/// Whether a section's name is `family`, perhaps with a dot and a suffix.
#[inline]
pub fn extends(section: &[u8], family: &str) -> bool {
    matches!(section.strip_prefix(family.as_bytes()), Some([] | [b'.', ..]))
}

/// Whether GNU ld's default script would have no place for this section.
pub fn is_orphan(machine: &Machine, section: &Section) -> bool {
    const OTHERS: [&str; 18] = [
        ".comment",
        ".ctors",
        ".dtors",
        ".eh_frame",
        ".fini",
        ".fini_array",
        ".gnu.build.attributes",
        ".gnu.linkonce",
        ".gnu.warning",
        ".got",
        ".init",
        ".init_array",
        ".interp",
        ".jcr",
        ".preinit_array",
        ".stab",
        ".tbss",
        ".tdata",
    ];
    let features = &machine.features;
    let mut known = OTHERS.into_iter().chain(machine.families.iter().map(String::as_str));
    let is_placed = section.family.is_usual()
        || section.name.starts_with(b".debug")
        || section.name == b".stabstr"
        || Some(section.kind) == features.attributes
        || features.unwind_index.as_ref().is_some_and(|&(kind, _)| kind == section.kind)
        || known.any(|family| extends(section.name, family));
    !is_placed
}
