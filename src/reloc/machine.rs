//! All that the linker knows of a machine. Every field is read from a formula table.

use object::elf;

use super::rule::{Condition, Rule};
use crate::options::{Endian, Width};

#[derive(Debug)]
pub(crate) struct Machine {
    pub name: String,
    /// `e_machine`.
    pub number: u16,
    pub width: Width,
    pub endian: Endian,
    /// Whether records hold their addends (RELA), or leave them in the field (REL).
    pub has_addends: bool,
    /// Its names for `-m`.
    pub emulations: Vec<String>,
    /// The folder under `/usr/lib` that has its libraries.
    pub multiarch: Option<String>,
    /// The largest page that a loader may use.
    pub page_size: u64,
    /// Instructions that do nothing, the longest first.
    pub no_ops: Vec<Vec<u8>>,
    /// The bits of `e_flags` in which all objects must agree.
    pub abi_flags: u32,
    pub tls_variant: Option<TlsVariant>,
    /// How far into a module's TLS block its offsets start counting.
    pub dtp_offset: u64,
    pub interpreter: Option<String>,
    /// The type of each kind of record that the loader applies, indexed by [`Dynamic`].
    pub dynamic_types: [Option<u32>; Dynamic::ALL.len()],
    /// The first whose condition holds is used.
    pub stubs: Vec<Stub>,
    /// What to try when a value is out of range.
    pub range_help: Option<String>,
    pub features: Features,
    /// In order of number. A type's variants come before its plain row.
    pub rules: Vec<Rule>,
}

/// Where a thread's block for the executable lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TlsVariant {
    /// Variant I: above the thread pointer, after a control block of this size.
    Above(u64),
    /// Variant II: just below the thread pointer.
    Below,
}

/// The kinds of record that a loader applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dynamic {
    Relative,
    /// A symbol's address in a whole word. Objects use the same type for a pointer.
    Pointer,
    GlobalData,
    JumpSlot,
    Copy,
    TlsModule,
    TlsOffset,
    TpOffset,
    TlsDescriptor,
    Irelative,
}

impl Dynamic {
    /// Each kind, and its name in a table.
    pub const ALL: [(Self, &str); 10] = [
        (Self::Relative, "relative"),
        (Self::Pointer, "pointer"),
        (Self::GlobalData, "glob-dat"),
        (Self::JumpSlot, "jump-slot"),
        (Self::Copy, "copy"),
        (Self::TlsModule, "dtpmod"),
        (Self::TlsOffset, "dtpoff"),
        (Self::TpOffset, "tpoff"),
        (Self::TlsDescriptor, "tlsdesc"),
        (Self::Irelative, "irelative"),
    ];
}

/// Code that jumps to the address in a GOT slot.
#[derive(Debug)]
pub(crate) struct Stub {
    pub condition: Condition,
    pub code: Vec<u8>,
    /// The offset, type and addend of each relocation. Their symbol is the slot.
    pub relocations: Vec<(u64, u32, i64)>,
}

/// What cannot be a formula, and that a table therefore switches on by name.
#[derive(Debug, Default)]
pub(crate) struct Features {
    /// The relocation type that marks the most padding that an alignment could need.
    pub trim_padding: Option<u32>,
    /// The type of a section that describes the instruction set, of which one is kept.
    pub attributes: Option<elf::SectionType>,
    /// The section flag, and the section index of common symbols, for data beyond the first 2 GiB.
    pub large_data: Option<(elf::SectionFlags, elf::SymbolSection)>,
    /// A relative addend includes the distance to the instruction's end, so it does not tell which
    /// byte is meant.
    pub biased_addends: bool,
}

impl Machine {
    /// A machine of which only the name is known so far.
    pub(super) fn named(name: &str) -> Self {
        Self {
            name: name.into(),
            number: 0,
            width: Width::W64,
            endian: Endian::Little,
            has_addends: true,
            emulations: Vec::new(),
            multiarch: None,
            page_size: 4096,
            no_ops: Vec::new(),
            abi_flags: 0,
            tls_variant: None,
            dtp_offset: 0,
            interpreter: None,
            dynamic_types: Default::default(),
            stubs: Vec::new(),
            range_help: None,
            features: Features::default(),
            rules: Vec::new(),
        }
    }

    /// The size of an address, in bytes.
    pub fn word(&self) -> u64 {
        self.width.bytes() as u64
    }

    pub fn dynamic_type(&self, kind: Dynamic) -> Option<u32> {
        self.dynamic_types[kind as usize]
    }

    /// Fills `gap` with instructions that do nothing, as far as any fit.
    pub fn fill_with_no_ops(&self, mut gap: &mut [u8]) {
        for no_op in &self.no_ops {
            let mut places = gap.chunks_exact_mut(no_op.len());
            places.by_ref().for_each(|place| place.copy_from_slice(no_op));
            gap = places.into_remainder();
        }
    }
}
