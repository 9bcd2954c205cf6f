//! All that the linker knows of a machine. Every field is read from a formula table.

use object::elf;

use super::condition::Condition;
use super::merging::{AttributeRule, PropertyBits, PropertyKeyword, PropertyRule};
use super::rule::Rule;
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
    /// Flags that hold unless others are given, each with the emulation that implies it.
    pub implied_flags: Vec<(String, String)>,
    /// Its names for `--oformat`.
    pub format_names: Vec<String>,
    /// The folder under `/usr/lib` that has its libraries.
    pub multiarch: Option<String>,
    /// The largest page that a loader may use.
    pub page_size: u64,
    /// Where an executable starts, if not at the linker's usual address.
    pub image_base: Option<u64>,
    /// Instructions that do nothing, the longest first.
    pub no_ops: Vec<Vec<u8>>,
    /// The bits of `e_flags` in which all objects must agree.
    pub abi_flags: u32,
    pub properties: Vec<PropertyRule>,
    pub property_keywords: Vec<PropertyKeyword>,
    pub attribute_rules: Vec<AttributeRule>,
    pub tls_variant: Option<TlsVariant>,
    /// How far into a module's TLS block its offsets start counting.
    pub dtp_offset: u64,
    pub interpreter: Option<String>,
    /// The type of each kind of record that the loader applies, indexed by [`Dynamic`].
    pub dynamic_types: [Option<u32>; Dynamic::ALL.len()],
    /// PLT entries: code that jumps through a GOT slot. The first whose condition holds is used.
    pub stubs: Vec<Template>,
    /// For lazy binding. Of each kind, the first whose condition holds is used.
    pub lazy_headers: Vec<LazyHeader>,
    pub lazy_entries: Vec<LazyEntry>,
    /// Of those with one name, the first whose condition holds is used.
    pub thunks: Vec<Thunk>,
    /// An entry of the unwind index for code that has none.
    pub cannot_unwind: Option<Template>,
    /// Output sections that also take the input sections whose names extend theirs.
    pub families: Vec<String>,
    /// Linker-defined symbols, each with an output section and its position there.
    pub provided: Vec<(String, String, Position)>,
    /// Program headers, each for an output section.
    pub segments: Vec<(elf::ProgramType, String)>,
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

#[derive(Clone, Copy, Debug)]
pub(crate) enum Position {
    Offset(i32),
    End,
}

/// Bytes that the linker adds to the output, and points at a target.
#[derive(Debug)]
pub(crate) struct Template {
    pub condition: Condition,
    pub code: Vec<u8>,
    /// The offset, type and addend of each relocation. Their symbol is the target.
    pub relocations: Vec<(u64, u32, i64)>,
    /// The offset and the name of each mapping symbol, which tells code from data for a disassembler.
    pub labels: Vec<(u64, String)>,
}

/// The code that calls the loader to bind a function. It starts `.plt`, and its target is `.got.plt`.
#[derive(Debug)]
pub(crate) struct LazyHeader {
    /// How many words at the start of `.got.plt` are the loader's.
    pub reserved_slots: u8,
    pub template: Template,
}

/// The code to which a function's slot first leads, on machines where the loader cannot tell the function
/// from a register. Its target is the [`LazyHeader`].
#[derive(Debug)]
pub(crate) struct LazyEntry {
    /// The 32 bits at this offset get the index of the function's record, times `scale`.
    pub index_at: usize,
    pub scale: u8,
    pub template: Template,
}

/// Code through which a branch goes when it cannot reach its target, or cannot switch to the target's
/// instruction set.
#[derive(Debug)]
pub(crate) struct Thunk {
    pub name: String,
    /// Whether its address has the lowest bit set, as that of Thumb code does.
    pub is_odd: bool,
    /// The PC bias of the branches that use it, such as 8 on ARM. Their addends already subtract
    /// it.
    pub bias: i64,
    pub template: Template,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Erratum {
    /// Cortex-A53 843419: a load or a store may use a wrong address after an `adrp` at a page's end.
    AdrpAtPageEnd,
    /// Cortex-A53 835769: a 64-bit multiply-accumulate may go wrong after a load or a store.
    MultiplyAfterMemory,
    /// Cortex-A8 657417: a 32-bit Thumb branch that spans two pages may go astray.
    BranchAcrossPages,
}

impl Erratum {
    /// Each with its name in a table, which is also that of its flag after `--fix-`.
    pub const ALL: [(Self, &str); 3] = [
        (Self::AdrpAtPageEnd, "cortex-a53-843419"),
        (Self::MultiplyAfterMemory, "cortex-a53-835769"),
        (Self::BranchAcrossPages, "cortex-a8"),
    ];
}

/// A build attribute, and some of its values.
#[derive(Debug)]
pub(crate) struct Attribute {
    pub vendor: String,
    pub tag: u64,
    pub values: Vec<u64>,
}

/// What cannot be a formula, and that a table therefore switches on by name.
#[derive(Debug, Default)]
pub(crate) struct Features {
    /// The relocation type that marks the most padding that an alignment could need.
    pub trim_padding: Option<u32>,
    /// The type of a section that describes the instruction set, of which the output has one.
    pub attributes: Option<elf::SectionType>,
    /// Bits that are set in `e_flags` if some object has this attribute.
    pub attribute_flag: Option<(Attribute, u32)>,
    /// The cores that lack some instruction which the linker would otherwise write.
    pub old_core: Option<Attribute>,
    /// With these bits of a program property, an indirect branch must land on a special instruction.
    /// The dynamic tag, if there is one, tells the loader that the stubs have it.
    pub landing_pads: Option<(PropertyBits, Option<u32>)>,
    /// This bit of `st_other` marks a function that takes arguments in more registers than lazy binding
    /// saves. The dynamic tag tells the loader to look for such functions.
    pub variant_calls: Option<(u8, u32)>,
    /// The instructions on which an indirect branch may land.
    pub landing_instructions: Vec<Vec<u8>>,
    /// The section flag of code that cannot be read as data.
    pub execute_only: Option<elf::SectionFlags>,
    /// The faults of some of the machine's cores that a flag can ask the linker to look for.
    pub errata: Vec<Erratum>,
    /// The loader refuses an IRELATIVE record among those that it binds lazily.
    pub ifuncs_bind_now: bool,
    /// The name of input sections that go in the GOT, after the linker's own slots.
    pub joins_got: Option<String>,
    /// A flat binary is for a chip without pages, so its sections lie end to end.
    pub packed_flat_images: bool,
    /// The type of the sections that make up a table of all code in order of address, and its name.
    pub unwind_index: Option<(elf::SectionType, String)>,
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
            implied_flags: Vec::new(),
            format_names: Vec::new(),
            multiarch: None,
            page_size: 4096,
            image_base: None,
            no_ops: Vec::new(),
            abi_flags: 0,
            properties: Vec::new(),
            property_keywords: Vec::new(),
            attribute_rules: Vec::new(),
            tls_variant: None,
            dtp_offset: 0,
            interpreter: None,
            dynamic_types: Default::default(),
            stubs: Vec::new(),
            lazy_headers: Vec::new(),
            lazy_entries: Vec::new(),
            thunks: Vec::new(),
            cannot_unwind: None,
            families: Vec::new(),
            provided: Vec::new(),
            segments: Vec::new(),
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
