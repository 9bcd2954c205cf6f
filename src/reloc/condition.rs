//! The conditions that choose among the variants of a row.

use bitflags::bitflags;

bitflags! {
    /// What the linker knows of the output and of a record's symbol. These choose a row's variant.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Facts: u8 {
        /// The output is not a shared library.
        const EXECUTABLE = 1;
        /// The output may be loaded at any address.
        const PIC = 1 << 1;
        /// The symbol is not preemptible.
        const LOCAL = 1 << 2;
        /// The symbol is local and lies in the image, within 2 GiB of all code.
        const NEAR = 1 << 3;
        /// The symbol's stub is a canonical PLT entry, and so may be called from other modules.
        const ADDRESS_TAKEN = 1 << 4;
        /// A call to the symbol goes to a function or a stub, and not to a mere label.
        const FUNCTION = 1 << 5;
        /// That function's address is odd, as that of Thumb code is.
        const ODD = 1 << 6;
        /// The objects are for a core that the table's `feature old-core` lists.
        const OLD_CORE = 1 << 7;
    }
}

impl Facts {
    /// Those that are the same for every record of a link.
    pub const OF_OUTPUT: Self = Self::EXECUTABLE.union(Self::PIC).union(Self::OLD_CORE);
}

/// Bytes that must stand at some distance from the site.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pattern {
    pub at: i32,
    pub bytes: Vec<u8>,
    /// The bits of each byte that matter.
    pub mask: Vec<u8>,
}

#[cfg(feature = "elf")]
impl Pattern {
    fn matches(&self, section: &[u8], site: u64) -> bool {
        let start = site.wrapping_add_signed(self.at.into()) as usize;
        let found = section.get(start..).and_then(|rest| rest.get(..self.bytes.len()));
        found.is_some_and(|found| {
            let masked = found.iter().zip(&self.mask).map(|(byte, mask)| byte & mask);
            masked.eq(self.bytes.iter().copied())
        })
    }
}

/// When a variant applies. The default always does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Condition {
    /// The facts that matter, and those of them that must hold.
    pub tested: Facts,
    pub required: Facts,
    pub addend: Option<i64>,
    pub patterns: Vec<Pattern>,
    /// A flag of the linker that must have been given, such as `--target2=rel`.
    pub flag: Option<String>,
    /// For the linker's own code: indirect branches must land on a special instruction.
    pub needs_landing_pads: bool,
    /// For a thunk: the branch is in code that cannot be read as data.
    pub needs_execute_only: bool,
    /// As a variant has it in its table.
    pub text: String,
}

#[cfg(feature = "elf")]
impl Condition {
    pub fn holds(&self, facts: Facts, section: &[u8], site: u64, addend: i64) -> bool {
        facts & self.tested == self.required
            && self.addend.is_none_or(|wanted| wanted == addend)
            && self.patterns.iter().all(|pattern| pattern.matches(section, site))
    }

    /// Whether it can hold for some record of an output with these facts.
    pub fn is_possible(&self, output: Facts) -> bool {
        (output ^ self.required) & self.tested & Facts::OF_OUTPUT == Facts::empty()
    }

    /// Whether it can differ from record to record.
    pub fn depends_on_record(&self) -> bool {
        !Facts::OF_OUTPUT.contains(self.tested)
            || self.addend.is_some()
            || !self.patterns.is_empty()
    }
}
