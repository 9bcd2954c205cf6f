//! The indices that the phases pass to each other.
//!
//! Each kind has a type of its own, and a table is a `PrimaryMap` that only its own kind can index.
//! An `Id` is unique in the link, and an `Index` only within one file. All are 32 bits wide, as
//! is a `PackedOption` of one, because a link's time goes to cache misses in these tables.

use cranelift_entity::entity_impl;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);
        entity_impl!($name);
    )*};
}

ids! {
    /// An input file, in the order of the command line.
    FileId,
    /// An object file or an archive member, whether or not it takes part in the link.
    UnitId,
    /// An object that takes part in the link.
    ObjectId,
    /// A shared library among the inputs.
    LibraryId,
    /// A distinct name. The numbering depends on timing, so nothing may be ordered by it.
    NameId,
    /// A global symbol of the link, in order of first reference.
    GlobalId,
    /// A section among those that were read from an object. This is not its header's index.
    SectionIndex,
    /// An entry of an object's symbol table. One from a relocation is unchecked until the scan.
    SymbolIndex,
    /// A COMDAT group of an object.
    GroupIndex,
    /// A global symbol of a shared library.
    SharedSymbolIndex,
    /// A `--defsym`.
    AssignmentId,
    /// A symbol that the linker defines, such as `_end`.
    LinkerSymbolId,
    /// A symbol of the process into which a program is loaded.
    ProcessSymbolId,
    /// A word of the GOT.
    SlotId,
    /// An output section, in the order of layout. This is not its header's index.
    OutputSectionId,
    /// A pool of merged strings or constants.
    PoolId,
    /// An island of thunks.
    IslandId,
}

impl SymbolIndex {
    /// The null symbol, with which every symbol table starts.
    pub const NULL: Self = Self(0);
}

/// The first slot stands in for a slot that was never allocated, since no formula then reads it.
impl Default for SlotId {
    fn default() -> Self {
        Self(0)
    }
}

/// A symbol of an object. Until the objects are chosen, `O` is [`UnitId`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SymbolId<O = ObjectId> {
    pub object: O,
    pub index: SymbolIndex,
}

/// A section of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SectionId {
    pub object: ObjectId,
    pub index: SectionIndex,
}
