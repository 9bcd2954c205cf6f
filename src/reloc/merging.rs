//! How what objects say of themselves is combined: program properties and build attributes.

use std::ops::RangeInclusive;

/// How the program properties of some types, each a set of bits, are combined.
#[derive(Clone, Debug)]
pub(crate) struct PropertyRule {
    pub types: RangeInclusive<u32>,
    pub merge: PropertyMerge,
    /// The bits that the output may have. The linker's own code could break the promise of any other.
    pub mask: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PropertyMerge {
    /// The bits that all objects have.
    And,
    /// The bits that any object has.
    Or,
    /// The same, but only if all objects have the property.
    OrAnd,
}

/// Some bits of one program property.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PropertyBits {
    pub kind: u32,
    pub bits: u32,
}

/// What a keyword of `-z` does with a property.
#[derive(Debug)]
pub(crate) struct PropertyKeyword {
    pub name: String,
    pub property: PropertyBits,
    /// Whether the output gets the bits, whatever the objects have.
    pub sets: bool,
    /// Whether each object that lacks one of them is reported.
    pub reports: bool,
}

/// How the values of some build attributes are combined. An object that lacks a number has 0.
#[derive(Debug)]
pub(crate) struct AttributeRule {
    pub vendor: String,
    pub tags: Vec<u64>,
    pub merge: AttributeMerge,
    /// What messages call the attribute.
    pub name: Option<String>,
    /// Values that go with any other.
    pub neutral: Vec<u64>,
    /// Pairs of values that the rule does not cover, each with its result.
    pub exceptions: Vec<([u64; 2], u64)>,
    /// Only objects in which this other attribute is not 0 have a say.
    pub only_with: Option<u64>,
    /// A conflict is only a warning, which this flag silences.
    pub warns_unless: Option<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum AttributeMerge {
    Max,
    Min,
    Or,
    /// The value that comes latest in this list. One that is not in it is later still.
    Order(Vec<u64>),
    /// Different values are a conflict.
    Same,
    /// The number is kept only if all objects have the same.
    Common,
    /// It is a string, taken from an object whose value of this other attribute has won.
    Follows(u64),
    /// It is a RISC-V ISA string. The result has every extension, each in its newest version.
    Isa,
}

impl AttributeRule {
    pub fn is_text(&self) -> bool {
        matches!(self.merge, AttributeMerge::Follows(_) | AttributeMerge::Isa)
    }

    /// The result is `None` if the two numbers conflict.
    pub fn combine(&self, first: u64, second: u64) -> Option<u64> {
        let mut exceptions = self.exceptions.iter();
        if let Some(&(_, result)) =
            exceptions.find(|(pair, _)| [[first, second], [second, first]].contains(pair))
        {
            return Some(result);
        }
        match (self.neutral.contains(&first), self.neutral.contains(&second)) {
            (true, true) => return Some(first.max(second)),
            (true, false) => return Some(second),
            (false, true) => return Some(first),
            (false, false) => {}
        }
        match &self.merge {
            AttributeMerge::Max => Some(first.max(second)),
            AttributeMerge::Min => Some(first.min(second)),
            AttributeMerge::Or => Some(first | second),
            AttributeMerge::Order(order) => [first, second].into_iter().max_by_key(|&value| {
                (order.iter().position(|&known| known == value).unwrap_or(order.len()), value)
            }),
            _ => (first == second).then_some(first),
        }
    }
}
