//! Classifies the common section names once, at parse time. A large link has hundreds of thousands
//! of sections, and each later look at a name would be a cache miss.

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
