//! Output sections, and what they are made of.

use object::elf::{self, ProgramFlags, SectionFlags, SectionType};

use crate::elf::ids::{IslandId, OutputSectionId, PoolId, SectionId};
use crate::elf::input::Context;

/// Pads RELRO to a page boundary. `strip` recomputes segments from sections, so a section must
/// cover the padding.
pub const RELRO_PADDING: &str = ".relro_padding";

/// Contents that no input brings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Synthetic {
    Interpreter,
    BuildId,
    /// One of the link's other notes.
    Note(usize),
    SysvHash,
    GnuHash,
    DynamicSymbols,
    DynamicStrings,
    Versym,
    Verdef,
    Verneed,
    DynamicRecords,
    PackedRecords,
    StubRecords,
    Stubs,
    FrameIndex,
    /// The zero word that ends `.eh_frame`.
    FrameTerminator,
    SFrame,
    Dynamic,
    Got,
    /// `.got.plt`
    LazySlots,
    /// Room for copied variables, by area.
    Copies(usize),
    Comment,
}

#[derive(Clone, Copy)]
pub enum Member {
    Input(SectionId),
    /// The strings or constants of several input sections.
    Pool(PoolId),
    Synthetic(Synthetic),
    Island(IslandId),
    /// An entry of the unwind index, for code that has none.
    CannotUnwind(CodePosition),
}

/// A place in the code.
#[derive(Clone, Copy)]
pub enum CodePosition {
    Input(SectionId),
    StartOf(OutputSectionId),
    EndOf(OutputSectionId),
}

#[derive(Default)]
pub struct OutputSection<'a> {
    pub name: &'a [u8],
    pub kind: SectionType,
    pub flags: SectionFlags,
    pub align: u64,
    pub entry_size: u64,
    pub size: u64,
    pub address: u64,
    /// In the output.
    pub offset: u64,
    /// Each with its offset in this section.
    pub members: Vec<(Member, u64)>,
    /// Its index among the section headers. An empty section has none, and borrows a neighbour's.
    pub header: u32,
    /// Whether it is made read-only once it has been relocated.
    pub is_relro: bool,
    /// What its segment allows beyond the section's own flags.
    pub extra_permissions: ProgramFlags,
}

impl OutputSection<'_> {
    /// It grows once its address is known.
    pub fn relro_padding() -> Self {
        Self {
            name: RELRO_PADDING.as_bytes(),
            kind: elf::SHT_NOBITS,
            flags: elf::SHF_ALLOC | elf::SHF_WRITE,
            align: 1,
            size: 1,
            is_relro: true,
            ..Self::default()
        }
    }

    pub fn is_relro_padding(&self) -> bool {
        self.name == RELRO_PADDING.as_bytes() && self.members.is_empty()
    }

    /// Whether control falls from each of its members into the next.
    pub fn falls_through(&self) -> bool {
        matches!(self.name, b".init" | b".fini")
    }

    pub fn is_loaded(&self) -> bool {
        self.flags.contains(elf::SHF_ALLOC)
    }

    /// Such a section has no offset yet, since its size in the output is known only once it is written.
    pub fn is_compressed(&self, cx: Context) -> bool {
        cx.settings.compression.is_some()
            && !self.is_loaded()
            && !self.is_zeros()
            && self.name.starts_with(b".debug_")
    }

    pub fn is_tls(&self) -> bool {
        self.is_loaded() && self.flags.contains(elf::SHF_TLS)
    }

    pub fn is_zeros(&self) -> bool {
        self.kind == elf::SHT_NOBITS
    }

    /// `.tbss` takes none: it only says how much of each thread's block is zeroed.
    pub fn takes_memory(&self) -> bool {
        self.is_loaded() && self.size > 0 && !(self.is_tls() && self.is_zeros())
    }

    pub fn end(&self) -> u64 {
        self.address + self.size
    }

    pub fn permissions(&self) -> ProgramFlags {
        self.extra_permissions
            | match (self.flags.contains(elf::SHF_EXECINSTR), self.flags.contains(elf::SHF_WRITE)) {
                (true, _) => elf::PF_R | elf::PF_X,
                (_, true) => elf::PF_R | elf::PF_W,
                _ => elf::PF_R,
            }
    }

    /// Sections that differ in this cannot share a page.
    pub fn protection(&self) -> (ProgramFlags, bool) {
        (self.permissions(), self.is_relro)
    }
}

/// The permissions of the headers and of constants.
pub fn least_permissions(cx: Context) -> ProgramFlags {
    if cx.settings.is_all_writable {
        elf::PF_R | elf::PF_W | elf::PF_X
    } else if cx.settings.mixes_code_and_constants {
        elf::PF_R | elf::PF_X
    } else {
        elf::PF_R
    }
}
