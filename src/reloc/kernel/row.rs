//! What a kernel is built from: where a record's fields are, and each type's formula and inputs.

use crate::front::formula::{InputName, ParsedFormula};
use crate::ir::Size;
use crate::reloc::condition::Condition;

/// A little-endian integer at a fixed offset in a record or a symbol's entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub at: u32,
    pub size: Size,
    pub signed: bool,
}

impl Field {
    pub const fn unsigned(at: u32, size: Size) -> Self {
        Self { at, size, signed: false }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordLayout {
    pub stride: u32,
    /// The site's offset, in units of `1 << site_shift` bytes.
    pub site: Field,
    pub site_shift: u8,
    /// The type. Without it, every record is of the first row's.
    pub kind: Option<Field>,
    /// The symbol's index, after shifting right by `symbol_shift`, and the size of its entry.
    pub symbol: Option<Field>,
    pub symbol_shift: u8,
    pub symbol_stride: u32,
}

impl RecordLayout {
    /// Records of one type that name no symbol and start with their site's offset.
    pub const fn plain(stride: u32, site: Size) -> Self {
        Self {
            stride,
            site: Field::unsigned(0, site),
            site_shift: 0,
            kind: None,
            symbol: None,
            symbol_shift: 0,
            symbol_stride: 0,
        }
    }
}

/// Where a formula's input comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "elf"), expect(dead_code, reason = "only ELF records name symbols"))]
pub(crate) enum Binding {
    /// The site's address.
    Place,
    Record(Field),
    /// A field of the entry of the record's symbol.
    Symbol(Field),
    /// A field of a second entry, at the offset that `link` of the symbol's entry gives. Most
    /// symbols share one such entry, which keeps their own small. `plus` is added from their own.
    Extra {
        link: Field,
        field: Field,
        plus: Option<Field>,
    },
    /// Fields of the record before this one, and of its symbol.
    PreviousRecord(Field),
    PreviousSymbol(Field),
    /// The site's offset, of the next record that has this type and the same symbol.
    NextSite(u32),
    /// One of a batch's parameters.
    Parameter(usize),
}

/// One type of relocation, or one variant of it.
pub(crate) struct Row<'a> {
    pub name: &'a str,
    pub kind: u32,
    pub guard: Option<Guard<'a>>,
    pub formula: &'a ParsedFormula,
    pub bindings: Vec<(InputName, Binding)>,
    /// Whether the next record is skipped.
    pub consumes: bool,
}

impl<'a> Row<'a> {
    /// The row of a kernel that has no other.
    pub fn only(
        name: &'a str,
        formula: &'a ParsedFormula,
        bindings: Vec<(InputName, Binding)>,
    ) -> Self {
        Self { name, kind: 0, guard: None, formula, bindings, consumes: false }
    }
}

/// A condition that is tested for each record.
#[derive(Clone, Copy)]
pub(crate) struct Guard<'a> {
    pub condition: &'a Condition,
    /// Where the facts about the record's symbol are.
    pub facts: Binding,
    pub addend: Binding,
    /// The size of the whole section. A pattern that would reach outside it does not match.
    pub section_size: Binding,
}
